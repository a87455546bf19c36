"""What the recorder must know of a diffusion: its noise and its walls."""

from __future__ import annotations

import functools
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np

from rbmcli.arrays import Array
from rbmcli.formula import shapes
from rbmcli.formula.algebra import ONE, build, is_zero, reads, total
from rbmcli.formula.derivative import derivatives
from rbmcli.formula.trackers import is_tracker
from rbmcli.formula.tree import TIME, Constant, Node, variables
from rbmcli.models.program import Program


@dataclass(frozen=True, eq=False)
class Brownian:
    """Give `volatility`, or else a constant `covariance`. Formulas are primitive, in `t` and `y1`..`yd`."""

    start: Array
    volatility: Mapping[tuple[int, int], Node] = field(default_factory=dict)
    """By coordinate and Brownian motion, both counted from 0."""
    covariance: Array | None = None
    lower: Array | float = -math.inf
    upper: Array | float = math.inf
    absorbing: bool = False
    """Whether a path stays where it is once any coordinate is on a wall."""
    shared: Collection[tuple[int, bool]] = ()
    """The walls, by coordinate and whether upper, at which the stepper samples a bridge of its own."""

    @property
    def dim(self) -> int:
        return len(self.start)

    @functools.cached_property
    def walls(self) -> Array:
        """Shape (2, dim): the lower and the upper."""
        return np.array([np.broadcast_to(side, self.dim) for side in (self.lower, self.upper)], dtype=float)

    def _slopes(self, formula: Node) -> dict[int, Node]:
        (names,) = reads([formula])
        read = (i for i in range(self.dim) if shapes.coordinate(i).name in names)
        slopes = {i: derivatives([formula], {shapes.coordinate(i): ONE})[0] for i in read}
        return {i: slope for i, slope in slopes.items() if not is_zero(slope)}

    def loadings(self, formula: Node) -> dict[int, Node]:
        """How strongly each Brownian motion moves the formula."""
        slopes = self._slopes(formula)
        terms: dict[int, list[Node]] = {}
        for (row, noise), entry in self.volatility.items():
            if row in slopes:
                terms.setdefault(noise, []).append(build("chain", slopes[row], entry))
        return {noise: build("*", total(each), self._alive) for noise, each in terms.items()}

    def variance(self, formula: Node) -> Node:
        """Of the formula's changes, per unit of time."""
        if self.covariance is None:
            return total(build("*", loading, loading) for loading in self.loadings(formula).values())
        slopes, covariance = self._slopes(formula), self.covariance
        numbers = {i: slope.value for i, slope in slopes.items() if isinstance(slope, Constant)}
        if len(numbers) == len(slopes):
            weights, read = np.array(list(numbers.values())), np.array(list(numbers), dtype=int)
            return Constant(max(float(weights @ covariance[np.ix_(read, read)] @ weights), 0.0))
        pulls = {i: total(build("*", covariance[i, j], slopes[j]) for j in slopes) for i in slopes}
        return build("max", total(build("*", slopes[i], pulls[i]) for i in slopes), 0)

    @functools.cached_property
    def _alive(self) -> Node:
        alive: Node = ONE
        for side, i in np.argwhere(np.isfinite(self.walls) & self.absorbing):
            pair = (shapes.coordinate(i), self.walls[side, i])
            alive = build("*", alive, build("<", *(pair if side else pair[::-1])))
        return alive

    def limit(self, node: Node, upward: bool) -> float:
        """The furthest that the walls let a parsed formula go, if it is affine."""
        line = None if any(map(is_tracker, variables(node))) else shapes.affine(node, self.dim)
        if line is None:
            return math.inf if upward else -math.inf
        sides = (w * self.walls[int(upward == (w > 0)), i] for i, w in line.weights.items() if w)
        return line.offset + float(sum(sides))

    def shocks(self, count: int) -> Array:
        """Shape (dim, count): the same typical moves over a unit of time, as the noise is at the start."""
        if self.covariance is not None:
            values, vectors = np.linalg.eigh(self.covariance)
            factor = vectors * np.sqrt(np.maximum(values, 0))
        else:
            factor = np.zeros((self.dim, 1 + max((noise for _, noise in self.volatility), default=0)))
            program = Program(
                list(self.volatility.values()), [TIME, *map(shapes.coordinate, range(self.dim))]
            )
            entries = program(np.array([0.0, *self.start])[:, None])[:, 0]
            for place, entry in zip(self.volatility, entries, strict=True):
                factor[place] = entry
        return factor @ np.random.default_rng(0).standard_normal((factor.shape[1], count))
