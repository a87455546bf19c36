"""Events that need the state to rise far, and a first guess at how it gets there."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rbmcli.arrays import Array
from rbmcli.formula import shapes
from rbmcli.formula.tree import Apply, Node, reduces_coordinates

# Splitting a row costs about as much as plain samples do for this chance.
_RARE = 1e-3
# Keeps the price of plain samples finite.
_SURPRISE_CAP = 700.0
_BISECTIONS = 50


@dataclass(frozen=True)
class Excursion:
    """The event that a row of `weights @ state` exceeds its level, or with `every` that all of them do."""

    weights: Array
    levels: Array
    every: bool = False
    ever: bool = False
    """At any time so far, and not only now."""

    @property
    def forms(self) -> Array:
        """The rows, scaled so that each level is 1."""
        return self.weights / self.levels[:, None]


@dataclass(frozen=True)
class Climb:
    """Rough figures for an excursion. They choose the estimator and start its pilot, and no more."""

    surprise: float
    """Minus the logarithm of its chance."""
    steepness: float
    """How fast that grows with the logarithm of the level."""
    pace: float
    """The time in which noise changes the logarithm of the chance of getting there by about 1."""


def rare_climbs(climbs: Mapping[int, Climb]) -> dict[int, Climb]:
    """The rows that are cheaper to split, each on its own, than to read together from plain samples."""
    ranked = sorted((climb.surprise for climb in climbs.values()), reverse=True)
    # Plain samples serve all rows at the price of the rarest, and each row that is split has its own price.
    prices = [count / _RARE + math.exp(min(rest, _SURPRISE_CAP)) for count, rest in enumerate([*ranked, 0.0])]
    split = ranked[: int(np.argmin(prices))]
    return {row: climb for row, climb in climbs.items() if split and climb.surprise >= split[-1]}


def excursion(node: Node, dim: int) -> Excursion | None:
    """The formula as an event that some weighted sums of coordinates are high, if it plainly is one."""
    if not isinstance(node, Apply):
        return None
    if node.operator == "highest":
        return _ever(excursion(node.arguments[0], dim))
    if node.operator in ("*", "min", "max"):
        return _joined([excursion(term, dim) for term in _terms(node, dim)], every=node.operator != "max")
    event = shapes.threshold(node)
    if event is None or event.relation in ("==", "!="):
        return None
    return _beyond(event.quantity, 1.0 if ">" in event.relation else -1.0, event.level, dim)


def _beyond(quantity: Node, sign: float, level: float, dim: int) -> Excursion | None:
    """The event `sign * (quantity - level) > 0`."""
    if (line := shapes.affine(quantity, dim)) is not None:
        weights, height = np.zeros((1, dim)), sign * (level - line.offset)
        weights[0, list(line.weights)] = sign * np.array(list(line.weights.values()))
        return Excursion(weights, np.array([height])) if height > 0 and weights.max() > 0 else None
    if not isinstance(quantity, Apply):
        return None
    if quantity.operator == ("highest" if sign > 0 else "lowest"):
        return _ever(_beyond(quantity.arguments[0], sign, level, dim))
    if quantity.operator in ("max", "min"):
        parts = [_beyond(term, sign, level, dim) for term in _terms(quantity, dim)]
        return _joined(parts, every=(quantity.operator == "max") != (sign > 0))
    return None


def _terms(node: Apply, dim: int) -> Sequence[Node]:
    if not reduces_coordinates(node) or shapes.STATE not in shapes.free_variables(node.arguments[0]):
        return node.arguments
    return [
        shapes.substitute_free(node.arguments[0], {shapes.STATE: shapes.coordinate(i)}) for i in range(dim)
    ]


def _ever(event: Excursion | None) -> Excursion | None:
    return None if event is None or event.every or event.ever else replace(event, ever=True)


def _joined(parts: Sequence[Excursion | None], every: bool) -> Excursion | None:
    events = [part for part in parts if part and (len(part.levels) == 1 or part.every == every)]
    if len(events) < len(parts):
        return None
    if len(events) == 1:
        return events[0]
    if any(event.ever != events[0].ever or (event.ever and every) for event in events):
        return None
    weights, levels = np.vstack([e.weights for e in events]), np.concatenate([e.levels for e in events])
    return Excursion(weights, levels, every, events[0].ever)


def likeliest(climbs: Sequence[Climb], every: bool) -> Climb | None:
    """For an excursion with these climbs as its rows, which are taken to be independent."""
    if not climbs:
        return None
    surprises = np.array([climb.surprise for climb in climbs])
    if every:
        pace = 1 / sum(1 / climb.pace for climb in climbs)
        return Climb(float(surprises.sum()), sum(climb.steepness for climb in climbs), pace)
    return replace(climbs[int(surprises.argmin())], surprise=-float(np.logaddexp.reduce(-surprises)))


def exponential_climb(means: Array, variance: float) -> Climb:
    """For a sum of independent exponentials to exceed 1, by the saddlepoint approximation.

    `variance` is the rate at which noise moves the sum.
    """
    low, high = 0.0, 1 / means.max()
    for _ in range(_BISECTIONS):
        tilt = (low + high) / 2
        low, high = (tilt, high) if (means / (1 - tilt * means)).sum() < 1 else (low, tilt)
    spread = float(np.hypot.reduce(abs(means) / (1 - tilt * means), initial=0.0))
    surprise = tilt + np.log1p(-tilt * means).sum() + math.log1p(tilt * spread * math.sqrt(2 * math.pi))
    steepness = max(tilt, 1 / spread)
    return Climb(float(surprise), steepness, 1 / (steepness**2 * variance))
