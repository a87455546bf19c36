"""How slowly the levels may converge where a diffusion jumps or meets a root, and what they cannot show."""

from __future__ import annotations

import math

import numpy as np

from rbmcli.arrays import Array
from rbmcli.estimators.diffusions.dynamics import Dynamics
from rbmcli.estimators.extrapolation import DISTRUST
from rbmcli.formula import shapes
from rbmcli.formula.algebra import primitive
from rbmcli.formula.evaluate import evaluate
from rbmcli.formula.measures import Measures
from rbmcli.formula.tree import JUMPS, Node, calls
from rbmcli.models.diffusions.boundaries import Boundary
from rbmcli.models.diffusions.diffusion import are_smooth

SHUNNED_ROOT = 2.0
"""From this Feller's ratio up, paths come near a square root too seldom for it to slow the levels."""
# The slowest weak orders allowed for near a root: for a measure that jumps, and for one that does not.
_SLOWEST_FOR_JUMPS, _SLOWEST_OTHERWISE = 0.1, 0.3
# Extrapolation between orders 1/2 and 1 already allows for a remainder of this many last differences.
_COVERED = 1 / (math.sqrt(2) - 1)
# Below this, Feller's ratio is zero but for rounding, and the root absorbs.
_NO_DRIFT = 1e-4
_DISTANCES = np.geomspace(1e-12, 1e3, 301)


def distrust(dynamics: Dynamics, measures: Measures) -> Array:
    """For each row, the share of the last level's difference that goes into its bias.

    Where a formula jumps, two orders of error can cancel over several levels, so all of it does. Near a
    square root the weak order can be as low as Feller's ratio, and the sum of the later differences grows.
    """
    diffusion = dynamics.diffusion
    stopped = {end.coordinate for end in dynamics.ends if end.kind == "stop"}
    jumping = {e.row for e in diffusion.coefficients if e.row not in stopped and diffusion.may_jump([e])}
    roots = [end for end in dynamics.ends if end.exponent > 0 and _NO_DRIFT < end.feller < SHUNNED_ROOT]
    shares = np.full(len(measures), DISTRUST)
    for index, row in enumerate(measures.rows):
        upstream = diffusion.upstream(measures.coordinates[index])
        integrands = calls(row.formula, ("average", "integral"))
        if jumping.intersection(upstream) or any(calls(each, JUMPS) for each in integrands):
            shares[index] = 1.0
        for root in (root for root in roots if root.coordinate in upstream):
            shares[index] = max(shares[index], 1 / (2 ** _order(root, row.formula) - 1) - _COVERED)
    return shares


def _order(root: Boundary, formula: Node) -> float:
    """Whether a path has touched the root is hardest to tell where it only just can."""
    touches = root.holds or bool(calls(formula, ("lowest", "highest", "first")))
    order = min(root.feller, abs(1 - root.feller)) if touches else root.feller
    return max(order, _SLOWEST_FOR_JUMPS if calls(formula, JUMPS) else _SLOWEST_OTHERWISE)


class ThinLayers:
    """Bounds what a measure makes of the layer beside a root or a pole, where one step's noise is as large
    as the distance. The law is wrong there on every level, so the levels can agree until the layer is thin
    enough for the measure. The bound is the mean change when the states in it are moved to its edge.
    """

    def __init__(self, dynamics: Dynamics, measures: Measures) -> None:
        self._dynamics, self._measures = dynamics, measures
        self._ends = [end for end in dynamics.ends if end.kind in ("root", "pole")]
        near = {end.coordinate for end in self._ends} - dynamics.geometric
        self.rows = [
            index
            for index, row in enumerate(measures.rows)
            if near.intersection(measures.coordinates[index]) and _is_sharp(row.formula, measures.dim)
        ]
        """Those that may be sensitive to a layer."""

    def changes(self, rows: list[int], time: float, step: float, states: Array) -> Array:
        """For some of `self.rows`, summed over states of shape (dim, paths) that steps of this size gave."""
        moved = states.copy()
        for end in self._ends:
            distance, depth = end.inward * (states[end.coordinate] - end.level), self._depth(end, time, step)
            inside = (distance < depth) & ((distance > 0) | (not end.holds))
            moved[end.coordinate, inside] = end.level + end.inward * depth
        if not (inside := (moved != states).any(axis=0)).any():
            return np.zeros(len(rows))
        changes = [self._value(row, states[:, inside]) - self._value(row, moved[:, inside]) for row in rows]
        return abs(np.nan_to_num(changes, posinf=0, neginf=0)).sum(axis=1)

    def _value(self, row: int, states: Array) -> Array:
        formula = self._measures.rows[row].formula
        return evaluate(formula, lambda name: states if name == "y" else states[int(name[1:]) - 1], 2)

    def _depth(self, end: Boundary, time: float, step: float) -> float:
        diffusion = self._dynamics.diffusion
        distances = _DISTANCES * (abs(diffusion.start[end.coordinate] - end.level) or 1)
        states = np.repeat(diffusion.start[:, None], len(distances), axis=1)
        states[end.coordinate] = end.level + end.inward * distances
        variances = diffusion.variances(diffusion.evaluate(time, states))[end.coordinate]
        return float(distances[np.argmin(step * variances >= distances**2)])


def _is_sharp(formula: Node, dim: int) -> bool:
    """Whether a measure of the state may change abruptly."""
    if shapes.follows_path(formula):
        return False
    return bool(calls(formula, ("/",))) or not are_smooth([primitive(formula, dim)])[0]
