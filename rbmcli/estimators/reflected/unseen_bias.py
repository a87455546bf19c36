"""Bounds on the bias that level differences cannot show, because every level so far shares it."""

from __future__ import annotations

import numpy as np

from rbmcli.arrays import Array
from rbmcli.formula import shapes
from rbmcli.formula.measures import Measures
from rbmcli.formula.tree import Apply, Node, walk
from rbmcli.models.reflected.process import Process

ROUNDING = 2.0**-22
"""The relative error that float32 leaves in a rate, with room to spare."""


def unresolved(step: Array | float, sizes: Array, time_scales: Array) -> Array:
    """How wrong a coordinate may be at a step that is too long for it.

    Far above a coordinate's time scale every level gives it the same wrong law, so their differences are
    zero. Below an eighth of it, the differences show the error.
    """
    with np.errstate(all="ignore"):
        excess = np.clip(np.nan_to_num(step / time_scales, nan=1.0) * 8 - 1, 0, 7) / 7
    return sizes * excess**2 / 2


class Sensitivity:
    """Turns an error in each coordinate into a bound on the error in each measure."""

    def __init__(self, measures: Measures, sizes: Array) -> None:
        self._measures, self._sizes = measures, np.where(sizes > 0, sizes, np.inf)
        events = [shapes.threshold(row.formula) for row in measures.rows]
        lines = [
            shapes.affine(event.quantity, measures.dim) if event else line
            for line, event in zip(measures.lines, events, strict=True)
        ]
        self._weights = [
            abs(np.array([line.weights.get(i, 0.0) for i in read])) if line else None
            for line, read in zip(lines, measures.coordinates, strict=True)
        ]

    def of(self, errors: Array, values: Array) -> Array:
        """`values` are the measures' rough values."""
        measures, bounds = self._measures, np.zeros(len(values))
        for row, (read, weights) in enumerate(zip(measures.coordinates, self._weights, strict=True)):
            if weights is None:
                bounds[row] = (errors[read] / self._sizes[read]).max(initial=0.0)
            elif measures.lines[row]:
                bounds[row] = weights @ errors[read]
            elif size := weights @ np.nan_to_num(self._sizes[read], posinf=0.0):
                bounds[row] = weights @ errors[read] / size
        # A relative error e in the state moves a second moment by 2 e, and a tail p by p e log(1/p).
        rarity = np.clip(np.minimum(values, 1 - values), 1e-300, 1)
        scale = np.where(measures.probabilities, rarity * (1 - np.log(rarity)), 2 * abs(values))
        return bounds * np.where([line is not None for line in measures.lines], 1.0, scale)


class ThinLayers:
    """Events such as `y2 < 0.01`, which live in a layer that a step must be short enough to see."""

    def __init__(self, measures: Measures, process: Process, sizes: Array) -> None:
        self._process, self._sizes, self._probabilities = process, sizes, measures.probabilities
        self._layers = [
            (row, *layer)
            for row, measure in enumerate(measures.rows)
            for node in walk(measure.formula)
            if (layer := self._layer(node))
        ]

    def _layer(self, node: Node) -> tuple[float, float] | None:
        """The time to cross an event's layer, and roughly its probability."""
        if (event := shapes.threshold(node)) is None:
            return None
        quantity, depth, dim = event.quantity, event.level, self._process.dim
        read = shapes.coordinates(quantity, dim)
        if len(read) < 2 and not self._process.pushed[read].any():
            return None
        if line := shapes.affine(quantity, dim):
            weights, depth = np.array([line.weights.get(i, 0.0) for i in read]), depth - line.offset
        elif quantity == shapes.STATE or (
            isinstance(quantity, Apply) and quantity.operator in ("min", "max")
        ):
            weights = np.full(len(read), 1 / len(read) ** 0.5)
        else:
            return None
        if (weights * depth <= 0).any():
            return None
        variance, size = weights**2 @ self._process.units[read] ** 2, abs(weights) @ self._sizes[read]
        return depth**2 / variance, min(2 * len(read) * abs(depth) / size, 1.0) if size else 0.0

    def of(self, step: float, values: Array) -> Array:
        scales = np.where(self._probabilities, np.clip(np.minimum(values, 1 - values), 0, 1), abs(values))
        bounds = np.zeros(len(values))
        for row, crossing, chance in self._layers:
            at_stake = min(scales[row], chance) if self._probabilities[row] else scales[row] * chance
            bounds[row] = max(bounds[row], float(unresolved(step, np.array(at_stake), np.array(crossing))))
        return bounds
