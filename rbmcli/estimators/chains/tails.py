"""Warns where a heavy tail leaves a measure without a mean or a variance."""

from __future__ import annotations

import numpy as np

from rbmcli.arrays import Array
from rbmcli.errors import SpecError, excerpt, listed
from rbmcli.formula.measures import Measures
from rbmcli.formula.tree import Node
from rbmcli.models.chains.closed_forms import scalar_values

_FAR, _FARTHER = 1e10, 1e15


def growth_powers(measures: Measures) -> Array:
    """The power of a scalar state that each measure grows like: 0 if bounded, infinite if exponential."""
    return np.array([_growth_power(row.formula) for row in measures.rows])


def _growth_power(formula: Node) -> float:
    near, far = np.abs(scalar_values(formula, np.array([_FAR, _FARTHER])))
    if np.isinf(far):
        return np.inf
    return round(np.log(far / near) / np.log(_FARTHER / _FAR), 2) if far > near > 0 else 0.0


def require_means(measures: Measures, tail_index: float) -> None:
    if tail_index == np.inf:
        return
    for name, power in zip(measures.names, growth_powers(measures), strict=True):
        if power >= tail_index:
            raise SpecError(
                f"{excerpt(name)} has an infinite mean: the state's moments end at power {tail_index:.3g}",
                "Ask for a probability such as y > 10, or give the model a lighter tail",
            )


def variance_notes(measures: Measures, tail_index: float) -> tuple[str, ...]:
    if tail_index == np.inf:
        return ()
    heavy = np.array(measures.names)[2 * growth_powers(measures) >= tail_index]
    if not len(heavy):
        return ()
    return (
        f"A heavy tail gives the estimate of {listed(heavy)} an infinite variance: "
        "its interval is too narrow, and the estimate is more often low than high.",
    )
