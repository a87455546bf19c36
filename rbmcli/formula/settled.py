"""Finds the rows that the start and the walls settle, such as the lowest point of a path from 0."""

from __future__ import annotations

import numpy as np

from rbmcli.arrays import Array
from rbmcli.formula.algebra import primitive
from rbmcli.formula.functions import Interval
from rbmcli.formula.intervals import enclose_in_box
from rbmcli.formula.shapes import coordinate
from rbmcli.formula.trackers import NEVER, Tracking
from rbmcli.formula.tree import TIME, Node

# Bounds that are this close, as a share of their size, differ only by the allowance for rounding.
_SAME = 1e-12


def settled_values(tracking: Tracking, start: Array, lower: Array | float, upper: Array | float) -> Array:
    """The value of each row that is the same on every path between the walls, and NaN for the others."""
    dim, end = len(start), tracking.times[-1]
    walls = np.array([np.broadcast_to(side, dim) for side in (lower, upper)], dtype=float)
    sides = {TIME: np.array([0.0, end])} | {coordinate(i): walls[:, i] for i in range(dim)}

    spans = np.array([0.0 if tracking.nested else tracking.times[0], end])

    def bounds(nodes: list[Node]) -> list[Interval]:
        formulas = [primitive(node, dim) for node in nodes]
        return enclose_in_box(formulas, lambda name: (sides[name][0], sides[name][1]), np.zeros(()))

    for tracker, (initial,) in zip(tracking.trackers, tracking.initial(start[:, None]), strict=True):
        ((least, most),) = bounds([tracker.argument])
        sides[tracker.variable] = np.array(
            {
                "highest": (initial, most),
                "lowest": (least, initial),
                "integral": ((least * spans).min(), (most * spans).max()),
                "first": (NEVER if most <= 0 else 0.0, initial),
            }[tracker.function]
        )
    least, most = np.array(bounds(tracking.formulas)).T
    settled = np.isfinite(least) & np.isclose(least, most, rtol=_SAME, atol=0)
    return np.where(settled, [float(f"{value:.12g}") for value in least], np.nan)
