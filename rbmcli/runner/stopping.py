"""Intervals, and whether they meet the tolerance. Every estimator stops by this one rule."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import gammaincinv, stdtrit

from rbmcli.arrays import Array
from rbmcli.estimators.base import Estimates, Target
from rbmcli.estimators.tails import Tails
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
    value, tail = estimates.value, (1 - goal.confidence) / 2
    dof = estimates.samples - 1 if estimates.dof is None else estimates.dof
    if goal.samples is None:
        # Stopping once the interval is short favours runs whose variance came out low. Counting half the
        # degrees of freedom makes up for that when samples are few, and costs nothing when they are many.
        dof = np.minimum(dof, np.divide(dof, 2) + 1)
    quantile = np.broadcast_to(stdtrit(np.maximum(dof, 1), 1 - tail), value.shape)
    bias = np.nan_to_num(np.broadcast_to(estimates.bias, value.shape), posinf=np.inf)
    bias, constant = np.where(measures.constants, 0.0, bias), measures.constants | estimates.certain
    unvaried = (estimates.std_error == 0) & ~constant

    below = above = np.where(unvaried, np.nan, quantile * estimates.std_error)
    if estimates.tails is not None:
        open_ended = ~measures.probabilities & ~constant
        below, above = np.where(open_ended, _with_tails(below, estimates.tails, tail), below)
    if (events := measures.probabilities & ~constant).any():
        rare = _rare_event_margin(np.minimum(value, 1 - value), estimates, tail)
        below = np.where(events & ((value > 0.5) | unvaried), np.fmax(below, rare), below)
        above = np.where(events & ((value <= 0.5) | unvaried), np.fmax(above, rare), above)
    low, high = value - below - bias, value + above + bias
    low, high = (np.where(measures.probabilities, np.clip(end, 0, 1), end) for end in (low, high))

    noise = np.maximum(below, above)
    allowed = goal.allowed(value)
    met = noise + bias <= allowed
    near_zero = goal.relative & ~met & (abs(value) <= noise + bias)

    # Where the tolerance gives nothing to aim at, halve the interval and look again.
    blind = np.isnan(noise)
    noise = np.where(blind, 1.0, noise)
    aim = np.where(near_zero | blind, np.maximum((noise + bias) / 2, allowed * ~unvaried), allowed)
    target = Target(np.where(constant & met, np.inf, aim), quantile, noise / quantile)
    unvaried &= blind | events
    return Assessment(low, high, np.maximum(below, above) + bias, allowed, met, unvaried, near_zero, target)


def _with_tails(margin: Array, tails: Tails, tail: float) -> Array:
    """The margins below and above, allowing for as many samples as could be expected and yet not seen."""
    margin = np.nan_to_num(margin) if tails.complete else margin
    return np.hypot(margin, -np.log(tail) * np.array([tails.below, tails.above]))


def _rare_event_margin(probability: Array, estimates: Estimates, tail: float) -> Array:
    """How far above its estimate a probability may lie, by Poisson's exact limit.

    A normal interval is too short on that side when few events were seen. Their effective number is
    (probability / std_error)^2, which also holds for weighted and time-averaged samples.
    """
    error = estimates.std_error
    with np.errstate(all="ignore"):
        events = np.clip(np.square(np.maximum(probability, 0) / error), 1, 1e8)
    margin = error * (gammaincinv(events + 1, 1 - tail) - events) / np.sqrt(events)
    return np.where(error == 0, -np.log(tail) / min(estimates.samples, estimates.looks or np.inf), margin)
