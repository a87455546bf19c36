"""The guide gives each state a height: about the logarithm of its chance of climbing to the event.

Any guide leaves the estimate unbiased, and a good one makes it cheap. Ours is a weighted sum of features,
with the weights fitted to the walkers whose descendants got there.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rbmcli.arrays import Array
from rbmcli.kernels.splitting.heights import Forms
from rbmcli.models.excursions import Excursion

# A pilot finds some hundreds of independent climbs, enough to weigh this many coordinates one by one.
_MOST_SINGLED_OUT = 32
# Work is followed upstream over so many stations. Beyond the second they are grouped in doublings.
_HOPS = (1, 2, 4, 8, 16, 32)
# A term is dropped if it stays below this many units of height while its coordinate is at any likely size.
_NEGLIGIBLE_TERM = 0.01
# The fit is rounded to this many binary digits, so that it is the same with any linear algebra library.
_DIGITS = 6
# Penalties on a weight, per standard deviation of its feature and per independent climb. The first keeps a
# feature out until it is about one standard error from zero. The second keeps a fit from few climbs near the
# last one.
_SPARSITY, _INERTIA = 0.1, 1.0


@dataclass(frozen=True)
class Terrain:
    """What the guide needs to know of a model and an event."""

    event: Excursion
    routing: Array
    """Entry (i, j): how much of a unit at coordinate j goes on to coordinate i."""
    sizes: Array
    """Of the coordinates, roughly."""

    @cached_property
    def forms(self) -> Array:
        """One for each way into the event. Where all rows must be high, there is only one way."""
        forms = self.event.forms
        return forms.mean(axis=0, keepdims=True) if self.event.every else forms

    @cached_property
    def basis(self) -> Array:
        """Shape (features, ways, 2 dim): weights on the coordinates, and then on their square roots.

        The first feature is the event's own sum. The others are the work upstream, which helps a climb, and
        its root, since a station that is already busy helps no more by being fuller.
        """
        reach, groups = np.maximum(self.forms, 0), []
        for first, last in zip((0, *_HOPS), _HOPS, strict=False):
            groups.append(sum((reach := reach @ self.routing) for _ in range(first, last)))
        if len(self.forms) == 1 and len(self.sizes) > 1:
            influence = np.where(self.forms < 0, self.forms, self.forms + sum(groups))[0]
            ranked = np.argsort(-abs(influence) * self.sizes, kind="stable")[:_MOST_SINGLED_OUT]
            singles = [influence * (np.arange(len(influence)) == i)[None] for i in ranked]
            groups = singles + groups * (len(self.sizes) > _MOST_SINGLED_OUT)
        useful = [group for group in groups if np.any(group)]
        linear = [np.hstack([group, 0 * self.forms]) for group in (self.forms, *useful)]
        return np.array(
            linear + [np.hstack([0 * self.forms, group * np.sqrt(self.sizes)]) for group in useful]
        )

    @cached_property
    def _usual(self) -> Array:
        """Shape (features, ways). Features are measured from it, so that the ways can be compared."""
        usual = self.basis @ _with_roots(self.sizes)
        usual[0] = 1
        return usual

    def learned(self, weights: Array) -> tuple[Array, Array]:
        """The matrix and offsets of the heights with these weights on the features."""
        matrix = np.tensordot(weights, self.basis, 1)
        slight = abs(matrix) * _with_roots(self.sizes) < _NEGLIGIBLE_TERM
        matrix[slight & (self.basis[0] == 0)] = 0
        return matrix, -weights @ self._usual

    def features(self, weights: Array, states: Array) -> Array:
        """Shape (features, count), each state's along the way on which it is highest."""
        states, (matrix, offsets) = _with_roots(states), self.learned(weights)
        ways, features = (
            (matrix @ states + offsets[:, None]).argmax(axis=0),
            np.empty((len(weights), states.shape[1])),
        )
        for way in np.unique(ways):
            features[:, ways == way] = self.basis[:, way] @ states[:, ways == way] - self._usual[:, way, None]
        return features

    def guide(self, weights: Array, top: float, steepness: float) -> Forms:
        """Heights less `top`, and never below those of the event's own sum times `steepness`.

        So a climb that the fit has not met is still followed, once it shows in the sum itself.
        """
        matrix, offsets = self.learned(weights)
        if len(weights) == 1 or self.event.every:
            return Forms.of(matrix, offsets - top)
        own = np.full(len(offsets), -steepness - OVERSHOOT)
        return Forms.of(np.vstack([matrix, steepness * self.basis[0]]), np.concatenate([offsets - top, own]))


@dataclass(frozen=True)
class ChartedTerrain(Terrain):
    """The way up is known, as the highest of some forms. Only its steepness is left to fit."""

    matrix: Array
    offsets: Array
    """The forms' heights are those at a steepness of 1."""

    @cached_property
    def basis(self) -> Array:
        return np.hstack([self.forms, 0 * self.forms])[None]

    def learned(self, weights: Array) -> tuple[Array, Array]:
        return weights[0] * self.matrix, weights[0] * self.offsets

    def features(self, weights: Array, states: Array) -> Array:
        return Forms.of(self.matrix, self.offsets).highest(states)[None]


OVERSHOOT = 1.0
"""The top bin starts this far above the event's edge, since a walker deeper inside stays there for longer."""


def _with_roots(states: Array) -> Array:
    return np.concatenate([states, np.sqrt(states)])


def fit(features: Array, weights: Array, fruits: Array, strata: Array, start: Array, climbs: float) -> Array:
    """Weights for the features, such that `weights * exp(height)` predicts the walkers' `fruits`.

    It is a Poisson regression with a free constant in each stratum, so only like walkers are compared. The
    strata are numbered from 0, and each has some fruit. `climbs` is the number of independent ones behind it.
    """
    from scipy.optimize import minimize

    fruits = fruits / fruits.sum()
    totals, counts = np.bincount(strata, fruits), np.bincount(strata)
    centred = features - (np.array([np.bincount(strata, row) for row in features]) / counts)[:, strata]
    spreads = np.sqrt(np.square(centred) @ (totals / counts)[strata])
    spreads[spreads == 0] = 1
    centred, origin = centred / spreads[:, None], start * spreads
    logs = np.log(weights) - (np.bincount(strata, np.log(weights)) / counts)[strata]
    observed, penalties = centred @ fruits, np.full(len(start), _SPARSITY / np.sqrt(climbs))
    penalties[0] = 0

    def loss(scaled: Array) -> tuple[float, Array]:
        expected = np.exp(np.clip(scaled @ centred + logs, -300, 300))
        sums, moved = np.bincount(strata, expected), scaled - origin
        value = (
            totals @ np.log(sums) + (penalties - observed) @ scaled + _INERTIA / climbs * moved @ moved / 2
        )
        slope = (
            centred @ (expected * (totals / sums)[strata]) + penalties - observed + _INERTIA / climbs * moved
        )
        return value, slope

    found = minimize(
        loss, origin, jac=True, method="L-BFGS-B", bounds=[(0, None)] * len(start), options={"maxiter": 60}
    )
    return rounded(found.x / spreads)


def rounded(values: Array | float) -> Array:
    mantissas, exponents = np.frexp(values)
    return np.ldexp(np.round(mantissas * 2**_DIGITS), exponents - _DIGITS)
