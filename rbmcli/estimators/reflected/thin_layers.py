"""A bound on the bias in a measure that changes within a layer too thin for the step to resolve.

The bridge step errs only where two coordinates are both within a step's noise of their walls. Near such a
corner the true density goes as a power of the distance, `r^-alpha`, and the step's is flat. The mass in the
corner is about right, so what matters is how much the measure varies there on a finer scale. That is read
from the measure itself at trial states, whatever its form.
"""

from __future__ import annotations

import functools
import math

import numpy as np
from scipy.special import exprel

from rbmcli.arrays import Array
from rbmcli.estimators.reflected.unseen_bias import SKEW_SYMMETRIC_SHARE
from rbmcli.formula.evaluate import evaluate
from rbmcli.formula.measures import Measures
from rbmcli.formula.tree import PATH_FUNCTIONS, TIME, Apply, Node, calls
from rbmcli.models.reflected import buffers
from rbmcli.models.reflected.process import Process

# Trial states form a Fibonacci lattice in the logarithms of the two distances, which span so many e-folds.
_TRIALS, _LATTICE_STEP, _DEPTH = 987, 610, 14
# The levels' own differences show what varies over more than this share of a step's noise.
_FINE = 1 / 2
# The share of the gap between the two densities that is allowed for. On Harrison's tandem, over three levels
# and eight layers at faces and in the corner, the extrapolated estimate kept at most this much.
_KEPT = 0.4
# The exponent nears 1 as a coordinate loses its own noise, and the bound would then never fall.
_STEEPEST = 0.75
_TINY = 1e-300


class ThinLayers:
    """`sizes` are the coordinates' rough distances from their walls."""

    def __init__(self, measures: Measures, process: Process, sizes: Array) -> None:
        self._measures, self._process, self._sizes = measures, process, np.maximum(sizes, _TINY)
        self._rows = [
            row
            for row, (read, line) in enumerate(zip(measures.coordinates, measures.lines, strict=True))
            if line is None and (len(read) > 1 or process.pushed[read].any())
        ]
        self._bounds: dict[float, Array] = {}

    def of(self, step: float, values: Array) -> Array:
        """For each measure, given its rough value."""
        if step not in self._bounds:
            bounds = np.zeros(len(values))
            for row in self._rows:
                bounds[row] = sum(self._bound(row, step, top) for top in (False, True))
            self._bounds[step] = bounds
        rarity = np.clip(np.minimum(values, 1 - values), 0, 1)
        return np.minimum(self._bounds[step], np.where(self._measures.probabilities, rarity, abs(values)))

    def _bound(self, row: int, step: float, top: bool) -> float:
        """From the corners of the measure's own walls, at the top or the bottom, with the others' faces."""
        process, read = self._process, np.array(self._measures.coordinates[row])
        if top and not process.bounded[read].any():
            return 0.0
        depths = np.minimum(process.units * math.sqrt(step), np.minimum(self._sizes, process.limits))
        exponents, floors = self._corners(read, top)
        own, other = self._shares(depths, top)[read, None], self._shares(depths, False)
        masses = own * other / np.maximum(np.maximum(own, other), _TINY) ** exponents
        stakes = (masses * (abs(exponents) + floors)).ravel()
        if not stakes.any():
            return 0.0
        distances, weights, draws = _trials()
        corners = np.minimum(np.searchsorted(stakes.cumsum(), draws * stakes.sum()), len(stakes) - 1)
        pairs = np.array([read[corners // process.dim], corners % process.dim])
        exponent, floor = exponents.ravel()[corners], floors.ravel()[corners]
        gap = (abs(distances.max(axis=0) ** -exponent - 1) + floor) / (abs(exponent) + floor)
        near, beyond = (
            self._values(row, pairs, depths[pairs] * each, top)
            for each in (distances, np.maximum(distances, _FINE))
        )
        change = np.nan_to_num(abs(near - beyond), posinf=0.0)
        return _KEPT * stakes.sum() * float(np.mean(weights * gap * change))

    def _shares(self, depths: Array, top: bool) -> Array:
        """The chance that each coordinate is within its depth of the wall."""
        process, shares = self._process, depths / self._sizes
        if process.upper is None:
            return shares
        tilts = buffers.tilts(process.net_drifts, process.units**2, process.upper)
        with np.errstate(all="ignore"):
            between = depths / process.upper / exprel(-tilts if top else tilts)
        return np.where(process.bounded, np.minimum(between, 1), shares * (not top))

    def _corners(self, read: Array, top: bool) -> tuple[Array, Array]:
        """By coordinate read and any other: Varadhan and Williams's alpha, and the least error to allow."""
        process, ratios = self._process, self._process.units[read, None] / self._process.units
        correlations = np.clip(process.covariance[read] / process.units[read, None] / process.units, -1, 1)
        pushed, pushing = -process.reflection[read] / ratios, -process.reflection[:, read].T * ratios
        if top:
            correlations, pushed, pushing = -correlations, -pushed, 0 * pushing
        # The law of a coordinate does not depend on one that only shares its noise, but their joint law does.
        linked = (pushed != 0) | np.isin(np.arange(process.dim), read)
        linked[np.arange(len(read)), read] = False
        wedge = np.maximum(np.arccos(-correlations), 1e-6)
        angles = sum(np.arctan2(np.sin(wedge), np.cos(wedge) - push) for push in (pushed, pushing))
        exponents = np.clip((angles - math.pi) / wedge, -_STEEPEST, _STEEPEST) * linked
        return exponents, SKEW_SYMMETRIC_SHARE * np.minimum(abs(pushed), 1) * linked

    def _values(self, row: int, pairs: Array, distances: Array, top: bool) -> Array:
        """The measure at trial states that have each pair at these distances from their walls."""
        read, limits = np.array(self._measures.coordinates[row]), self._process.limits
        spread = np.random.default_rng(0).exponential(size=(len(read), _TRIALS)) * self._sizes[read, None]
        states = np.minimum(spread, limits[read, None])
        for index, place in zip(
            pairs, (limits[pairs[0]] - distances[0] if top else distances[0], distances[1]), strict=True
        ):
            states = np.where(read[:, None] == index, place, states)
        by_name = {
            "y": states,
            TIME.name: 1.0,
            **{f"y{i + 1}": state for i, state in zip(read, states, strict=True)},
        }
        return evaluate(_at_an_instant(self._measures.rows[row].formula), by_name.__getitem__, 2)


@functools.cache
def _trials() -> tuple[Array, Array, Array]:
    """Pairs of distances within the unit square, their weights, and a uniform each to choose a corner by."""
    index = np.arange(_TRIALS)
    distances = np.exp(-_DEPTH * (np.array([index, index * _LATTICE_STEP % _TRIALS]) + 0.5) / _TRIALS)
    return distances, _DEPTH**2 * distances.prod(axis=0), (index + 0.5) * math.sqrt(2) % 1


def _at_an_instant(node: Node) -> Node:
    """The formula with each function of the path replaced by its argument."""
    if not isinstance(node, Apply) or not calls(node, PATH_FUNCTIONS):
        return node
    arguments = tuple(map(_at_an_instant, node.arguments))
    return arguments[0] if node.operator in PATH_FUNCTIONS else Apply(node.operator, arguments)
