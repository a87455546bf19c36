"""The distribution of the deepest level in Rhee and Glynn's estimator, fitted to a pilot."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rbmcli.arrays import Array
from rbmcli.estimators.summary import Moments

# The chance of reaching a level falls like 2^(-decay * level) in the end, while its cost doubles. The cost is
# finite above 1. The variance is finite below the levels' own rate, and at rate 2 the fourth moment, on which
# the standard error rests, is finite below 4/3.
_LEAST_DECAY, _MOST_DECAY = 1.1, 1.3
_FIRST_FITTED_LEVEL = 2
_ROUNDING = 1e-24


@dataclass(frozen=True)
class LevelLaw:
    onward: list[float]
    """The chance of going on from each level to the next. The last holds for all deeper levels."""
    rates: Array
    """For each measure, the power of the step at which its levels' mean squares fall."""


def fit(levels: Sequence[Moments], most_rates: Array) -> LevelLaw:
    """`most_rates` are those that theory allows, since a short pilot can see too few rare differences."""
    variances = np.array([level.variance for level in levels])
    squares = variances + np.array([level.mean for level in levels]) ** 2
    squares[squares <= _ROUNDING * squares[0]] = 0
    rates = np.minimum([_rate(column[_FIRST_FITTED_LEVEL:]) for column in squares.T], most_rates)
    decay = np.clip((1 + rates.min()) / 2, _LEAST_DECAY, _MOST_DECAY)

    # Cost times variance is least when a level's chance goes as the root of its mean square over its cost.
    scale = np.maximum(variances[0], squares[1:].max(axis=0))
    shares = (squares / np.where(scale > 0, scale, 1)).max(axis=1)
    shares[0] = 1
    chances = np.sqrt(shares / 2.0 ** np.arange(len(levels)))
    # A level whose differences the pilot missed must not become too rare, nor any rarer than a deeper one.
    chances = np.maximum(chances, 0.02 * 2.0 ** (-1.5 * np.arange(len(levels))))
    chances = np.maximum.accumulate(chances[::-1])[::-1]
    return LevelLaw([*(chances[1:] / chances[:-1]).tolist(), float(2**-decay)], rates)


def _rate(squares: Array) -> float:
    """Infinite where the differences have vanished."""
    seen = np.flatnonzero(squares)
    return -np.polyfit(seen, np.log2(squares[seen]), 1)[0] if len(seen) > 2 else np.inf
