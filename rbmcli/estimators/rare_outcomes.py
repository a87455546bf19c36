"""Adds to an estimate what the model knows of outcomes that the samples may have missed."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from rbmcli.arrays import Array
from rbmcli.errors import SpecError, excerpt
from rbmcli.estimators.base import Estimates, Estimator
from rbmcli.estimators.tails import Tails, ordinary_reach
from rbmcli.models.outskirts import RareValues

_NO_VARIANCE = (
    "its tail is so heavy that a few rare samples make up most of its variance, so the interval may be too "
    "narrow. Ask for a probability or a quantile, or cap it with min(...)"
)


def require_means(estimator: Estimator[Any, Any]) -> None:
    """Raise `SpecError` if a measure is known to have no mean."""
    measures = estimator.measures
    for row in np.flatnonzero(estimator.model.moments_end(measures, estimator.time) <= 1)[:1]:
        raise SpecError(
            f"{excerpt(measures.names[row])} grows faster than the state's tail falls, so it has no mean",
            "Ask for the probability that it exceeds some level, or give the model a lighter tail",
        )


class RareOutcomes:
    """Works out once what an estimator and its model know, and applies it to each round's estimates."""

    def __init__(self, estimator: Estimator[Any, Any]) -> None:
        self._values = rare = estimator.rare_values()
        self._bounded = estimator.measures.probabilities.copy()
        self._certain = estimator.measures.constants.copy()
        if rare is not None and rare.complete:
            self._bounded[rare.rows] = True
            self._certain[rare.rows] = np.nanmin(rare.values, axis=1) == np.nanmax(rare.values, axis=1)
        self._doubts = dict.fromkeys(np.flatnonzero(estimator.lacks_variance()).tolist(), _NO_VARIANCE)

    def allow_for(self, estimates: Estimates) -> Estimates:
        """The estimates with the known tails, certainties and doubts added to the estimator's own."""
        tails = estimates.tails or Tails.none(len(estimates.value))
        if self._values is not None:
            tails = tails.widest(known_tails(self._values, estimates))
        doubts = {**self._doubts, **estimates.doubts}
        return replace(estimates, tails=tails, certain=self._certain | estimates.certain, doubts=doubts)

    def suspects(self, estimates: Estimates) -> Array:
        """The rows whose extremes so far look too heavy to trust. More samples may clear them."""
        return (
            np.zeros_like(self._bounded)
            if estimates.tails is None
            else estimates.tails.heavy & ~self._bounded
        )

    def doubts(self, estimates: Estimates) -> dict[int, str]:
        """Every reason to distrust a row at the end of a run."""
        suspects = np.flatnonzero(self.suspects(estimates)).tolist()
        return {**dict.fromkeys(suspects, _NO_VARIANCE), **estimates.doubts}


def known_tails(rare: RareValues, estimates: Estimates) -> Tails:
    """A value that was not seen has at most its own chance, and at most the chance of going unseen.

    The interval multiplies either by 3.7. A value's own chance needs that too: what it adds is then a bias,
    which a margin that is added in squares covers only with room to spare.
    """
    looks = estimates.looks or estimates.samples
    distances = rare.values - estimates.value[rare.rows, None]
    ordinary = ordinary_reach(estimates.std_error[rare.rows, None] * math.sqrt(looks), looks)
    weights = np.minimum(rare.chances, 1 / looks)
    below, above = (
        np.fmax.reduce((side - ordinary) * weights, axis=1, initial=0) for side in (-distances, distances)
    )
    tails = Tails(below, above, np.zeros(len(rare.rows), dtype=bool), rare.complete)
    return tails.placed(rare.rows, len(estimates.value))
