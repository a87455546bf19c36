"""Weighs the controls for each term by regression on the pilot, so that the runs after it are unbiased."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from rbmcli.arrays import Array

# A quantity that moved in fewer spans than this is too rare to be fitted, or to fit with.
_FEWEST_SPANS = 16
# A control this many standard errors from its known mean of 0 has a tail that the pilot has not met.
_MOST_ERRORS = 4.5
# It keeps controls that repeat each other harmless.
_RIDGE = 1e-3
# A fit that looks perfect still leaves this share of the noise, as a floor under the error.
_LEFT = 0.02


class Fitting:
    """A term of one station uses that station's controls. One of several uses two sums over them: of the
    fitted controls of their numbers, and of their first controls."""

    def __init__(self, stations: Sequence[int], reads: Sequence[Sequence[int]]) -> None:
        places = {station: place for place, station in enumerate(stations)}
        self._terms = len(reads)
        self._groups: dict[tuple[int, ...], list[int]] = {}
        for term, read in enumerate(reads):
            self._groups.setdefault(tuple(places[station] for station in read), []).append(term)

    def fit(self, controls: Array, residuals: Array, numbers: Array) -> Array:
        """A row of weights for each term, and then for each station's number. Spans are the last axis."""
        weights = np.zeros((self._terms + len(controls), controls.shape[1]))
        for place, own in enumerate(controls):
            terms = self._groups.get((place,), [])
            weights[[*terms, self._terms + place]] = regress(
                own, np.vstack([residuals[terms], numbers[place]])
            )
        for places, terms in self._groups.items():
            if len(places) > 1:
                weights[terms, :2] = regress(self._pooled(controls, weights, places), residuals[terms])
        return weights

    def _pooled(self, controls: Array, weights: Array, places: tuple[int, ...]) -> Array:
        own, fitted = controls[list(places)], weights[self._terms :][list(places)]
        return np.array([np.einsum("pk,pks->s", fitted, own), own[:, 0].sum(axis=0)])

    def corrections(self, controls: Array, weights: Array) -> Array:
        """Shape (terms, spans): what to take from each term's totals."""
        found = np.zeros((self._terms, controls.shape[-1]))
        # A model that borrows another's pilot may not have the same terms.
        if weights.shape == (self._terms + len(controls), controls.shape[1]):
            for places, terms in self._groups.items():
                own = controls[places[0]] if len(places) == 1 else self._pooled(controls, weights, places)
                found[terms] = weights[terms, : len(own)] @ own
        return found


def regress(controls: Array, targets: Array) -> Array:
    """Shape (targets, controls). Each fit is shrunk as far as its predictions of spans left out demand."""
    count = controls.shape[1]
    means, spreads = controls.mean(axis=1), controls.std(axis=1)
    usable = _moves(controls) & (abs(means) * np.sqrt(count) < _MOST_ERRORS * spreads)
    scales = np.divide(1, spreads * np.sqrt(count), out=np.zeros_like(spreads), where=usable)[:, None]
    x, y = (controls - means[:, None]) * scales, targets - targets.mean(axis=1, keepdims=True)
    solved = np.linalg.solve(x @ x.T + _RIDGE * np.eye(len(x)), x)
    weights = y @ solved.T
    predicted = y - (y - weights @ x) / (1 - np.minimum((x * solved).sum(axis=0), 0.99))
    shrink = np.clip((y * predicted).sum(axis=1) / (np.square(predicted).sum(axis=1) + 1e-300), 0, 1 - _LEFT)
    return weights * scales.T * (shrink * _moves(targets))[:, None]


def _moves(values: Array) -> Array:
    distances = abs(values - np.median(values, axis=1, keepdims=True))
    return (distances > 1e-3 * distances.max(axis=1, keepdims=True)).sum(axis=1) >= _FEWEST_SPANS
