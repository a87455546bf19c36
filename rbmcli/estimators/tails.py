"""What a sample more extreme than any so far would do to a mean.

A skewed measure stops early and low, because the runs that have not met its tail also have the smallest
variance. The chance of exceeding every one of n samples may be as high as 3.7 / n, at 95%, so the stopping
rule widens each side of an interval by 3.7 times the weight that one such sample would have.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rbmcli.arrays import Array
from rbmcli.estimators.summary import KEPT_EXTREMES, Moments

# Hill's estimator reads at most this share of the samples, since it is for the tail and not the body.
_TAIL_SHARE = 1 / 16
# A Pareto tail has no mean from shape 1, and an estimate from 32 samples is good only to a sixth of itself.
_STEEPEST_SHAPE = 0.9
# Vehtari and others find sample means unreliable above this shape. The second is for the top quarter alone,
# which tells a power law from a gap between two kinds of outcome.
_HEAVY_SHAPE, _HEAVY_TOP_SHAPE = 0.7, 0.5
# The largest of n exponentials lies log(n) standard deviations out, and their plain interval holds. So only
# what lies beyond this multiple of that counts, and light tails cost no more.
_ORDINARY_REACH = 1.5


@dataclass(frozen=True)
class Tails:
    """Arrays with an entry per measure."""

    below: Array
    above: Array
    """How far one unseen sample would move the mean down, and up."""
    heavy: Array
    """The extremes seen follow a power law too heavy for any interval."""
    complete: Array | bool = False
    """Where they come from every value that the measure can take, and so hold with no sample varying."""
    for_events: Array | bool = False
    """Where they hold for a probability too, whose count of events is otherwise allowance enough."""

    @classmethod
    def none(cls, measures: int) -> Tails:
        """No allowance, for so many measures."""
        return cls(np.zeros(measures), np.zeros(measures), np.zeros(measures, dtype=bool))

    @classmethod
    def of(cls, values: Moments) -> Tails:
        """From a Pareto tail fitted to the extremes on each side."""
        if values.extremes is None or values.count < 3:
            return cls.none(len(values.mean))
        used = min(max(int(values.count * _TAIL_SHARE), 2) + 1, values.extremes.shape[-1])
        # The side below is stored negated, so both are distances outward from the mean, largest first.
        distances = values.extremes[..., :used] - np.stack([-values.mean, values.mean], axis=-1)[..., None]
        shapes, nearest, count = _hill(distances)
        # A shape read from a few samples is mostly noise, so it is shrunk by the ratio of standard errors.
        capped = np.minimum(shapes, _STEEPEST_SHAPE) * np.sqrt(count / (KEPT_EXTREMES - 1))
        farthest = np.maximum(distances[..., 0], nearest * count**capped)
        ordinary = ordinary_reach(np.sqrt(values.variance), values.count)[:, None]
        below, above = (np.maximum(farthest / (1 - capped) - ordinary, 0) / values.count).T
        power_law = (shapes > _HEAVY_SHAPE) & (_hill(distances[..., : used // 4 + 1])[0] > _HEAVY_TOP_SHAPE)
        heavy = power_law & (count == KEPT_EXTREMES - 1) & (farthest > ordinary)
        return cls(below, above, heavy.any(axis=-1))

    def scaled(self, factor: Array | float) -> Tails:
        """Of the measures times `factor`."""
        below, above = self.below * abs(factor), self.above * abs(factor)
        flipped = np.less(factor, 0)
        return replace(self, below=np.where(flipped, above, below), above=np.where(flipped, below, above))

    def widest(self, other: Tails) -> Tails:
        """Of two accounts of the same samples."""
        return Tails(
            np.maximum(self.below, other.below),
            np.maximum(self.above, other.above),
            self.heavy | other.heavy,
            self.complete | other.complete,
            self.for_events | other.for_events,
        )

    def placed(self, rows: Array, measures: int) -> Tails:
        """As these `rows` of a longer list of measures."""
        whole, complete = Tails.none(measures), np.zeros(measures, dtype=bool)
        whole.below[rows], whole.above[rows], whole.heavy[rows] = self.below, self.above, self.heavy
        complete[rows] = self.complete
        return replace(whole, complete=complete)


def tails_of_sum(parts: Sequence[Tails]) -> Tails:
    """Of a sum of independent means, which are unlikely all to be hiding a tail."""
    below, above = np.hypot.reduce([(part.below, part.above) for part in parts])
    return Tails(below, above, np.any([part.heavy for part in parts], axis=0))


def ordinary_reach(deviation: Array, samples: float) -> Array:
    """How far from their mean so many samples may lie and still need no allowance."""
    return _ORDINARY_REACH * math.log(max(samples, 1)) * deviation


def _hill(distances: Array) -> tuple[Array, Array, Array]:
    """The shape of a Pareto tail through the positive distances, where it begins, and how many lie beyond."""
    positive = distances > 0
    nearest = np.min(distances, axis=-1, where=positive, initial=np.inf)
    nearest[np.isinf(nearest)] = 0
    count = np.maximum(positive.sum(axis=-1) - 1, 1)
    with np.errstate(all="ignore"):
        logs = np.where(positive, np.log(distances / nearest[..., None]), 0.0)
    return logs.sum(axis=-1) / count, nearest, count
