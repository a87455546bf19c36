"""Whether the intervals meet the tolerance. Every estimator stops by this one rule."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from rbmcli.arrays import Array
from rbmcli.estimators.base import Estimates, Target
from rbmcli.estimators.intervals import margins
from rbmcli.formula.measures import Measures
from rbmcli.spec.task import Goal


@dataclass(frozen=True)
class Assessment:
    """Arrays with an entry per measure."""

    low: Array
    high: Array
    half_width: Array
    allowed: Array
    met: Array
    unvaried: Array
    """Every sample gave the same value, which proves nothing about rare ones."""
    near_zero: Array
    """The tolerance is relative and the interval holds zero, so no amount of work may meet it."""
    target: Target

    @property
    def excess(self) -> Array:
        """How many times too wide each interval is: 0 if it is met, and 1 if that cannot be said."""
        with np.errstate(all="ignore"):
            return np.nan_to_num(np.where(self.met, 0, self.half_width / self.allowed), posinf=1.0, nan=1.0)

    @property
    def may_never_finish(self) -> bool:
        """Whether all that is unmet may stay so, however much work is done."""
        return bool((self.met | self.unvaried | self.near_zero).all())

    def excusing(self, rows: Array) -> Assessment:
        """Asks nothing more of these rows."""
        target = replace(self.target, half_width=np.where(rows, np.inf, self.target.half_width))
        return replace(self, met=self.met | rows, target=target)

    def insisting_on(self, rows: Array) -> Assessment:
        """Asks for half the sampling error in these rows, if they had met their tolerance."""
        halved = self.half_width - self.target.quantile * self.target.std_error / 2
        target = replace(self.target, half_width=np.where(rows & self.met, halved, self.target.half_width))
        return replace(self, met=self.met & ~rows, target=target)


def assess(estimates: Estimates, measures: Measures, goal: Goal) -> Assessment:
    """The intervals, which of them meet the goal, and what to aim at next."""
    value, reach = estimates.value, margins(estimates, measures, goal.confidence, goal.samples is None)
    bias, noise = reach.bias, np.maximum(reach.below, reach.above)
    low, high = value - reach.below - bias, value + reach.above + bias
    low, high = (np.where(measures.probabilities, np.clip(end, 0, 1), end) for end in (low, high))

    scale = abs(value) if estimates.scale is None else estimates.scale
    half_width, allowed = noise + bias, goal.allowed(scale)
    met = (half_width <= allowed) | np.isinf(allowed)
    near_zero = goal.relative & ~met & (scale <= half_width)

    # Where the tolerance gives nothing to aim at, halve the interval and look again.
    blind = np.isnan(noise)
    noise = np.where(blind, 1.0, noise)
    aim = np.where(
        near_zero | blind, np.fmax((noise + bias) / 2, np.where(reach.unvaried | blind, 0, allowed)), allowed
    )
    settled = met & (reach.constant | np.isinf(allowed))
    target = Target(np.where(settled, np.inf, aim), reach.quantile, noise / reach.quantile)
    return Assessment(low, high, half_width, allowed, met, reach.unvaried, near_zero, target)
