"""The thresholds at which a distribution function is estimated.

They are round numbers, and one of them is tested for an atom, so that a wait of 0 or a whole number is
found exactly.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rbmcli.arrays import Array
from rbmcli.formula.tree import Node, apply

CELLS = 12
"""Enough to interpolate in, and few enough that the thresholds cost about what a step of the model does."""
PROBE = 0.0618
"""The share of a cell that is probed beside the atom's point. A law on a lattice has no mass there."""

# Thresholds are moved by this share of a cell, so that rounding cannot put an atom on the wrong side.
_SLACK = 1e-6


@dataclass(frozen=True)
class Grid:
    """The points are `spacing` times the whole numbers from `first`."""

    first: int
    spacing: float
    atom: int
    """The point that is tested for an atom, counted from 0."""
    whole: bool
    """Whether the quantity has taken whole numbers only."""

    @classmethod
    def covering(cls, low: float, high: float, whole: bool) -> Grid:
        least = max((high - low) / CELLS, 1e-12 * max(abs(low), abs(high)), 1.0 if whole else 1e-300)
        decade = 10.0 ** math.floor(math.log10(least))
        spacing = next(float(f"{m * decade:.3g}") for m in (1, 2, 5, 10) if m * decade >= least * (1 - 1e-9))
        first = round((low + high) / 2 / spacing) - CELLS // 2
        points = np.array([_point(first + index, spacing) for index in range(CELLS + 1)])
        inside = np.flatnonzero((points > low) & (points <= high + spacing / 2)).tolist() or [CELLS // 2]
        return cls(first, spacing, max(inside, key=lambda index: _roundness(points[index])), whole)

    @classmethod
    def around(cls, mean: float, deviation: float, probability: float, whole: bool) -> Grid:
        """Where the quantile is likely to be. A later grid reaches further if it is not."""
        odds, deviation = probability / (1 - probability), deviation or abs(mean) or 1.0
        return cls.covering(mean - deviation * _reach(1 / odds), mean + deviation * _reach(odds), whole)

    @cached_property
    def points(self) -> Array:
        return np.array([_point(self.first + index, self.spacing) for index in range(CELLS + 1)])

    def slack(self, point: float) -> float:
        return 0.0 if self.whole or point == 0 else _SLACK * self.spacing

    def events(self, quantity: Node) -> list[Node]:
        """Exceeding each point, reaching the atom's, exceeding the probe, and not being a whole number."""
        atom = self.points[self.atom]
        exceeding = [apply(">", quantity, point + self.slack(point)) for point in self.points]
        probes = (
            apply(">=", quantity, atom - self.slack(atom)),
            apply(">", quantity, atom + PROBE * self.spacing),
        )
        return [*exceeding, *probes, fractional(quantity)]


def fractional(quantity: Node) -> Node:
    """The event that the quantity is not a whole number."""
    return apply(">", quantity, apply("floor", quantity))


def _reach(odds: float) -> float:
    """In standard deviations, to the quantile with these odds of not being passed.

    Cantelli's inequality bounds it, but far out that bound would leave every threshold beyond all the
    samples. There it is taken as half as far again as an exponential's.
    """
    return min(math.sqrt(odds), 3 + 1.5 * math.log1p(odds)) + 0.25


def _point(multiple: int, spacing: float) -> float:
    return float(f"{multiple * spacing:.15g}")


def _roundness(point: float) -> float:
    """The power of ten of the last digit, with a last 5 counting as half a digit."""
    if point == 0:
        return math.inf
    mantissa, exponent = f"{abs(point):.14e}".split("e")
    digits = mantissa.replace(".", "").rstrip("0")
    return int(exponent) - len(digits) + 0.5 * digits.endswith("5")
