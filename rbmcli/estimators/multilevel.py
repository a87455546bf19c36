"""Giles's multilevel method for many measures: add levels and samples until bias and noise both fit."""

from __future__ import annotations

import itertools
import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from rbmcli.arrays import Array
from rbmcli.estimators.base import Estimates, Estimator, Evidence, ModelT, OptionsT, Request, Series, Target
from rbmcli.estimators.extrapolation import Extrapolation, Level, allocate
from rbmcli.estimators.stream import Stream
from rbmcli.estimators.summary import Summary

FIRST_LEVELS = 3
# A level is added when the bias clearly takes more than this share of the half-width.
_BIAS_SHARE = 0.35


@dataclass(frozen=True)
class Ladder:
    """Ever finer levels that serve some of the measures."""

    rows: Array
    """Which measures, in the order of its summaries."""
    series: Callable[[int], Series]
    """By level. Each has its own name, and starts with at least one batch."""
    unseen_bias: Callable[[int], Array | float] = lambda finest: 0.0
    """Bias that the level differences cannot show, given the finest level."""


class AdaptiveLevels(Estimator[ModelT, OptionsT]):
    """Subclasses give `ladders` and `simulate`, whose summary holds a level's `moments["values"]`."""

    shrinkage: ClassVar[tuple[float, float]] = (2.0, 4.0)
    """The least and most that the bias shrinks per level: here orders 1/2 and 1, with steps quartered."""
    most_levels: ClassVar[int] = 14

    def pilot(self, evidence: Evidence) -> list[Request]:
        """The pilot's next stage, or nothing once it is done."""
        return []

    @abstractmethod
    def ladders(self, evidence: Evidence) -> list[Ladder]:
        """Every measure is on exactly one."""

    def first_samples(self, series: Series, level: int) -> int:
        """Enough to estimate a level's variance from."""
        return series.first_batch

    def level(self, summary: Summary) -> Level:
        return Level.of(summary)

    def plan(self, evidence: Evidence, samples: int | None, stream: Stream) -> list[Request]:
        if stage := self.pilot(evidence):
            return stage
        ladders = self.ladders(evidence)
        if samples is not None:
            return _share_out(samples, ladders)
        return [self._start(ladder, level) for ladder in ladders for level in range(FIRST_LEVELS)]

    def _start(self, ladder: Ladder, level: int) -> Request:
        return Request(series := ladder.series(level), self.first_samples(series, level))

    def _levels(self, ladder: Ladder, evidence: Evidence) -> list[Level]:
        names = (ladder.series(level).name for level in itertools.count())
        return [self.level(evidence[name]) for name in itertools.takewhile(evidence.__contains__, names)]

    def _extrapolate(self, ladder: Ladder, levels: list[Level]) -> Extrapolation:
        return Extrapolation(
            _guard_variances(levels, self.measures.probabilities[ladder.rows]), self.shrinkage
        )

    def combine(self, evidence: Evidence) -> Estimates | None:
        if self.pilot(evidence):
            return None
        value, std_error, bias, dof = np.empty((4, len(self.measures)))
        samples, table = 0, []
        for ladder in self.ladders(evidence):
            if len(levels := self._levels(ladder, evidence)) < FIRST_LEVELS:
                return None
            limit, rows = self._extrapolate(ladder, levels), ladder.rows
            value[rows], std_error[rows], dof[rows] = limit.value, limit.std_error, limit.dof
            bias[rows] = limit.bias + ladder.unseen_bias(len(levels) - 1)
            samples += sum(level.samples for level in levels)
            table += self._table(levels, [self.measures.names[row] for row in rows])
        value = np.where(self.measures.probabilities, np.clip(value, 0, 1), value)
        return Estimates(value, std_error, bias, samples, dof, tables={"levels": table})

    def _table(self, levels: list[Level], names: list[str]) -> list[dict[str, Any]]:
        return [row for index, level in enumerate(levels) for row in level.rows(index, names)]

    def refine(self, evidence: Evidence, estimates: Estimates, target: Target) -> list[Request]:
        requests = []
        bias = np.broadcast_to(estimates.bias, target.half_width.shape)
        unmet = target.quantile * target.std_error + bias > target.half_width
        for ladder in self.ladders(evidence):
            if unmet[ladder.rows].any():
                requests += self._refine_ladder(ladder, self._levels(ladder, evidence), target, unmet)
        return requests

    def _refine_ladder(
        self, ladder: Ladder, levels: list[Level], target: Target, unmet: Array
    ) -> list[Request]:
        limit, rows = self._extrapolate(ladder, levels), ladder.rows
        allowed, unseen = (
            np.where(unmet, target.half_width, np.inf)[rows],
            ladder.unseen_bias(len(levels) - 1),
        )
        lasting = ladder.unseen_bias(self.most_levels)
        if np.any(lasting >= allowed):
            # No level helps; but the bound may rest on a few paths, which more would put in proportion.
            return [Request(ladder.series(0), 2 * levels[0].samples)]
        clear_bias = np.maximum(limit.bias - 2 * limit.bias_error, 0) + unseen - lasting
        if (clear_bias > _BIAS_SHARE * (allowed - lasting)).any():
            return [self._start(ladder, len(levels))] if len(levels) < self.most_levels else []

        # The part of the bias estimate that is noise will shrink with the standard error.
        noise = np.minimum(limit.bias, 1.5 * limit.bias_error)
        room = np.maximum(allowed - (limit.bias - noise) - unseen, (allowed - lasting) / 2)
        shrink = room / (target.quantile[rows] * target.std_error[rows] + noise + np.finfo(float).tiny)
        with np.errstate(all="ignore"):
            aim = np.where(limit.std_error > 0, shrink * limit.std_error, np.inf)
            wanted = 1.05 * allocate(limit.weighted_variances, limit.costs, aim)
        # A measure that has not varied yet gives no allocation; it needs more of the cheapest samples.
        if (unvaried := unmet[rows] & (limit.std_error == 0)).any():
            wanted[0] = max(wanted[0], limit.samples[0] / min(shrink[unvaried].min(), 0.7))
        if (wanted <= limit.samples).all():
            wanted = 1.2 * limit.samples
        return [Request(ladder.series(level), math.ceil(min(n, 1e18))) for level, n in enumerate(wanted)]


def _guard_variances(levels: list[Level], probabilities: Array) -> list[Level]:
    """A fine level has few samples, and may not yet have met the rare paths that carry its variance."""
    first = levels[0]
    with np.errstate(all="ignore"):
        jump = np.nan_to_num(np.clip(first.variance / np.minimum(first.mean, 1 - first.mean), 0, 1))
    guarded = [first]
    for level in levels[1:]:
        one_more_event = np.where(probabilities, jump**2 / level.samples, 0.0)
        floor = guarded[-1].variance / 16 if len(guarded) > 1 else 0.0
        guarded.append(replace(level, variance=np.maximum(level.variance + one_more_event, floor)))
    return guarded


def _share_out(samples: int, ladders: list[Ladder]) -> list[Request]:
    """A fixed number of samples over all levels. More samples get more levels, so the bias keeps pace."""
    depth = FIRST_LEVELS + max(int(math.log(samples / len(ladders) / 1000, 16)), 0)
    series = [ladder.series(level) for ladder in ladders for level in range(depth)]
    shares = np.tile(3.0 ** -np.arange(depth), len(ladders))
    counts = [max(int(samples * share), 2) for share in shares / shares.sum()]
    counts[0] = max(samples - sum(counts[1:]), 2)
    return [Request(each, count, exact=True) for each, count in zip(series, counts, strict=True)]
