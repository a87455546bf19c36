"""Adds up a ladder of level differences, extrapolates past the finest, and bounds what is left."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rbmcli.arrays import Array
from rbmcli.estimators.summary import Moments, Summary
from rbmcli.estimators.tails import Tails, tails_of_sum

DISTRUST = 0.1
"""The share of the last difference that is never trusted, since terms of two orders can cancel by chance."""
# An unseen tail widens an interval by 3.7 times its size, and a standard error by 1.96 times.
_TAIL_AS_ERROR = 1.9
# Ask for this much more than seems needed, so that a variance a little too low costs no further round.
_MARGIN = 1.05


@dataclass(frozen=True)
class Level:
    """Level 0 holds a scheme's values; each later level, its difference from the level before."""

    samples: int
    mean: Array
    variance: Array
    cost: float
    """Of one sample."""
    tails: Tails | None = None
    spread: Array | float = np.inf
    """From its least sample to its largest."""

    @classmethod
    def of(cls, summary: Summary, values: Moments | None = None) -> Level:
        values = values or summary.moments["values"]
        spread = np.inf if values.extremes is None else values.extremes[..., 0].sum(axis=-1)
        cost = summary.cost / summary.samples
        return cls(values.count, values.mean, values.variance, cost, Tails.of(values), spread)

    def rows(self, level: int, names: Sequence[str]) -> list[dict[str, Any]]:
        """For `levels.csv`."""
        return [
            {
                "level": level,
                "measure": n,
                "samples": self.samples,
                "mean": m,
                "variance": v,
                "cost": self.cost,
            }
            for n, m, v in zip(names, self.mean, self.variance, strict=True)
        ]


class Extrapolation:
    """The limit of at least three levels whose bias shrinks by a factor in `shrinkage` per level.

    Two extrapolations bracket the limit. One takes the faster factor alone; the other fits a term of each
    factor to the last two differences. They agree when the faster one is the true order, and part as the
    measured order falls. The estimate is their midpoint and the bias half their distance. Both are linear
    in the level means, so the standard errors need no approximation.
    """

    def __init__(
        self, levels: Sequence[Level], shrinkage: tuple[float, float], distrust: Array | float = DISTRUST
    ) -> None:
        slow, fast = shrinkage
        self.samples = np.array([level.samples for level in levels])
        self.costs = np.array([max(level.cost, 1.0) for level in levels])
        means = np.array([level.mean for level in levels])
        variances = np.array([level.variance for level in levels])

        half_distance = np.zeros(len(levels))
        half_distance[-2:] = np.array([-1, fast]) / (2 * (slow - 1) * (fast - 1))
        weights = 1 + half_distance
        weights[-1] += 1 / (fast - 1)

        self.value = _weighted(weights, means)
        self.weighted_variances = weights[:, None] ** 2 * variances
        shares = self.weighted_variances / self.samples[:, None]
        self.std_error = np.sqrt(shares.sum(axis=0))
        self.order_gap, self.distrusted = _weighted(half_distance, means), distrust * means[-1]
        self.bias = abs(self.order_gap) + abs(self.distrusted)
        self.distrusted_error = distrust * np.sqrt(variances[-1] / self.samples[-1])
        earlier = _weighted(half_distance[:-1] ** 2 / self.samples[:-1], variances[:-1])
        self.bias_error = np.sqrt(
            earlier + (half_distance[-1] + distrust) ** 2 * variances[-1] / self.samples[-1]
        )

        tails = [part.scaled(weight) for part, weight in zip(_tails(levels), weights, strict=True)]
        # A difference is mostly tiny and now and then large, which looks like a power law and is not one.
        self.tails = replace(tails_of_sum(tails), heavy=tails[0].heavy)
        widest = np.array([np.maximum(part.below, part.above) for part in tails])
        self.tail_variances = np.square(_TAIL_AS_ERROR * widest) * self.samples[:, None]
        """What each level's variance would have to gain to widen the interval as much as its tails do."""
        self.dof = satterthwaite(shares, self.samples[:, None] - 1)


def _tails(levels: Sequence[Level]) -> list[Tails]:
    """Two versions of a path differ by no more than paths differ from each other, whatever a fit suggests.

    That is relied on only while the differences seen are within the spread of level 0.
    """
    first, *later = (level.tails or Tails.none(len(level.mean)) for level in levels)
    widest, tails = levels[0].spread + (first.below + first.above) * levels[0].samples, [first]
    for level, own in zip(levels[1:], later, strict=True):
        most = np.where(
            (level.spread >= 0) & (level.spread < levels[0].spread), widest / level.samples, np.inf
        )
        tails.append(replace(own, below=np.minimum(own.below, most), above=np.minimum(own.above, most)))
    return tails


def allocate(variances: Array, costs: Array, std_error: Array) -> Array:
    """Giles's cheapest samples per level for each measure, and of those the largest at each level."""
    spreads, roots = np.sqrt(variances), np.sqrt(costs)
    return _MARGIN * (spreads / roots[:, None] * _weighted(roots, spreads) / std_error**2).max(axis=1)


def _weighted(weights: Array, rows: Array) -> Array:
    return (weights[:, None] * rows).sum(axis=0)


def satterthwaite(shares: Array, dofs: Array) -> Array:
    """The degrees of freedom of a sum of independent variance estimates, given along the first axis."""
    with np.errstate(all="ignore"):
        dof = 1 / (np.square(shares / shares.sum(axis=0)) / dofs).sum(axis=0)
    return np.where(np.isfinite(dof), dof, dofs.sum(axis=0))
