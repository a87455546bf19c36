"""Giles's multilevel method for many measures: add levels and samples until bias and noise both fit."""

from __future__ import annotations

import itertools
import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np
from scipy.special import ndtr, ndtri

from rbmcli.arrays import Array
from rbmcli.estimators.base import Estimates, Estimator, Evidence, ModelT, OptionsT, Request, Series, Target
from rbmcli.estimators.extrapolation import DISTRUST, Extrapolation, Level, allocate, satterthwaite
from rbmcli.estimators.stream import Stream
from rbmcli.estimators.summary import Summary
from rbmcli.estimators.tails import tails_of_sum

FIRST_LEVELS = 3
"""Level 0, and the two differences that it takes to measure an order."""
# A level is added when the bias clearly takes more than this share of the half-width. With a cost that goes
# as 1 / (bias * noise^2), the cheapest split gives the bias a third.
_BIAS_SHARE = 0.35
# "Clearly" is by this many of the bias estimate's own standard errors. A level is never taken back. With many
# measures it takes more, so that noise in any one of them is no more likely to add a level.
_CLEARLY = 2.0
# Up to this many of those errors is taken to be noise: the size of a normal is below it 87% of the time.
_NOISY_BIAS = 1.5
# Paths at level 0 that put a bound on the unseen bias in proportion, if it rested on a few.
_MANY_PATHS = 2**14
# Inputs that take a few hundredths of a second.
_SMALL_COST = 2**23
# Where lasting bias puts the tolerance out of reach, work ends at this multiple of it, when doubling the work
# would narrow the interval by under a quarter.
_WORTH_WHILE = 4.0
# A round that must add work adds at least this factor, so that rounds stay few.
_LEAST_GROWTH = 1.2
# A level's variance is taken to be at least this share of the last one's: strong order 1, steps quartered.
_STEEPEST_FALL = 1 / 16
# With `samples`, each level gets this many times fewer than the last: between the factors 2 and 4 that are
# best for variances that fall with the step's first and second powers. A level is added for each 16 times
# more samples beyond the first thousand, which quarters the noise as the level quarters the bias.
_FIXED_FALL, _SAMPLES_PER_LEVEL, _FEW_SAMPLES = 3.0, 16, 1000
# A variance needs two samples.
_FEWEST_SAMPLES = 2
# Samples keep at least this share of the half-width, since a bias that leaves less gets a new level instead.
_LEAST_NOISE_SHARE = 0.5
# A request stays within a 64-bit integer, however hopeless the tolerance.
_MOST_SAMPLES = 1e18


@dataclass(frozen=True)
class Ladder:
    """Ever finer levels that serve some of the measures."""

    rows: Array
    """Which measures, in the order of its summaries."""
    series: Callable[[int], Series]
    """By level. Each has its own name, and starts with at least one batch."""
    unseen_bias: Callable[[int], Array | float] = lambda finest: 0.0
    """Bias that the level differences cannot show, given the finest level."""
    distrust: Array | float = DISTRUST
    """The share of the last difference that goes into the bias, whatever the order seems to be."""
    looks: float = 1.0
    """About how many independent states a sample meets."""
    sighted_level: int = 0
    """An event may be impossible on coarser grids than this level's, and so go unseen however likely."""
    labels: dict[str, Any] = field(default_factory=dict)
    """Further columns for `levels.csv`."""


@dataclass(frozen=True)
class _Climb:
    """A ladder as far as it has been simulated."""

    ladder: Ladder
    levels: list[Level]
    limit: Extrapolation
    unseen: Array | float

    @property
    def bias(self) -> Array:
        return self.limit.bias + self.unseen

    def clear_bias(self, errors: float) -> Array:
        """The part beyond so many standard errors. The distrusted term alone shows sooner than the whole."""
        whole = self.limit.bias - errors * self.limit.bias_error
        distrusted = abs(self.limit.distrusted) - errors * self.limit.distrusted_error
        return np.maximum(np.maximum(whole, distrusted), 0) + self.unseen

    @property
    def blind(self) -> bool:
        """Whether a measure has not varied, on grids that may be too coarse to let it."""
        return len(self.levels) <= self.ladder.sighted_level and bool((self.limit.std_error == 0).any())

    @property
    def looks(self) -> float:
        """Only the levels that could have seen an event vouch for its absence."""
        unvaried = self.ladder.sighted_level and (self.limit.std_error == 0).any()
        return self.ladder.looks * self.levels[-1 if unvaried else 0].samples

    def table(self, names: list[str]) -> list[dict[str, Any]]:
        own = [names[row] for row in self.ladder.rows]
        rows = [row for index, level in enumerate(self.levels) for row in level.rows(index, own)]
        return [row | self.ladder.labels for row in rows]


_SIGNED_TERMS = (lambda climb: climb.limit.order_gap, lambda climb: climb.limit.distrusted)


class AdaptiveLevels(Estimator[ModelT, OptionsT]):
    """Subclasses give `ladders` and `simulate`, whose summary holds a level's `moments["values"]`."""

    most_levels: ClassVar[int] = 14
    """Steps quartered so often are below what single precision can add to a state."""

    @property
    def shrinkage(self) -> tuple[float, float]:
        """The least and most that the bias shrinks per level: here orders 1/2 and 1, with steps quartered."""
        return 2.0, 4.0

    @abstractmethod
    def ladders(self, evidence: Evidence) -> list[Ladder]:
        """A measure on several is the sum of their parts."""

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
        first = [self._start(ladder, level) for ladder in ladders for level in range(FIRST_LEVELS)]
        return first + self._cheap_levels(evidence)

    def series_named(self, name: str, evidence: Evidence) -> Series | None:
        levels = range(self.most_levels)
        known = (ladder.series(level) for ladder in self.ladders(evidence) for level in levels)
        return next((series for series in known if series.name == name), None)

    def _cheap_levels(self, evidence: Evidence) -> list[Request]:
        """Unseen bias is a worst case. Where it outweighs the noise, buy it off if that costs little."""
        budget = max(sum(summary.cost for summary in evidence.values()), _SMALL_COST)
        requests = []
        for climb in self._climbs(evidence) or ():
            request = self._start(climb.ladder, len(climb.levels))
            cost = request.samples * climb.limit.costs[-1] ** 2 / climb.limit.costs[-2]
            outweighs = np.any(climb.unseen - self._lasting_bias(climb) > climb.limit.std_error)
            if climb.blind or (cost <= budget and outweighs):
                requests.append(request)
        return requests

    def _lasting_bias(self, climb: _Climb) -> Array | float:
        """The unseen bias that no further level removes."""
        return climb.ladder.unseen_bias(self.most_levels)

    def _start(self, ladder: Ladder, level: int) -> Request:
        return Request(series := ladder.series(level), self.first_samples(series, level))

    def _levels(self, ladder: Ladder, evidence: Evidence) -> list[Level]:
        names = (ladder.series(level).name for level in itertools.count())
        return [self.level(evidence[name]) for name in itertools.takewhile(evidence.__contains__, names)]

    def _climbs(self, evidence: Evidence) -> list[_Climb] | None:
        climbs = []
        for ladder in self.ladders(evidence):
            if len(levels := self._levels(ladder, evidence)) < FIRST_LEVELS:
                return None
            guarded = _guard_variances(levels, self.measures.probabilities[ladder.rows])
            limit = Extrapolation(guarded, self.shrinkage, ladder.distrust)
            climbs.append(_Climb(ladder, levels, limit, ladder.unseen_bias(len(levels) - 1)))
        return climbs

    def _spread(self, climbs: list[_Climb], of: Callable[[_Climb], Array], fill: float = 0.0) -> Array:
        """Shape (ladders, measures)."""
        table = np.full((len(climbs), len(self.measures)), fill)
        for row, climb in zip(table, climbs, strict=True):
            row[climb.ladder.rows] = of(climb)
        return table

    def combine(self, evidence: Evidence) -> Estimates | None:
        if self.pilot(evidence) or (climbs := self._climbs(evidence)) is None:
            return None
        value = self._spread(climbs, lambda climb: climb.limit.value).sum(axis=0)
        variances = self._spread(climbs, lambda climb: climb.limit.std_error**2)
        names = self.measures.names
        return Estimates(
            np.where(self.measures.probabilities, np.clip(value, 0, 1), value),
            np.sqrt(variances.sum(axis=0)),
            self._spread(climbs, lambda climb: climb.bias).sum(axis=0),
            sum(level.samples for climb in climbs for level in climb.levels),
            satterthwaite(variances, self._spread(climbs, lambda climb: climb.limit.dof, fill=1.0)),
            tables={"levels": [row for climb in climbs for row in climb.table(names)]},
            tails=tails_of_sum([climb.limit.tails.placed(climb.ladder.rows, len(names)) for climb in climbs]),
            looks=min(climb.looks for climb in climbs),
            signed_bias=np.vstack([self._spread(climbs, term) for term in _SIGNED_TERMS]),
        )

    def refine(self, evidence: Evidence, estimates: Estimates, target: Target) -> list[Request]:
        climbs = self._climbs(evidence) or []
        unmet = target.quantile * target.std_error + estimates.bias > target.half_width
        # A measure on several ladders shares its error out: half evenly, and half by present need.
        members = self._spread(climbs, lambda climb: np.ones(1))
        errors = _shares(self._spread(climbs, lambda climb: climb.limit.std_error), members)
        noises = errors * target.quantile * target.std_error
        widths = noises + self._spread(climbs, lambda climb: climb.bias)
        allowed = (
            (_shares(widths, members) + _shares(members, members)) / 2 * np.where(unmet, target.half_width, 0)
        )
        allowed = np.where(unmet & (widths > allowed), allowed, np.inf)
        requests = []
        for climb, room, noise in zip(climbs, allowed, noises, strict=True):
            if np.isfinite(room[climb.ladder.rows]).any():
                requests += self._refine_ladder(climb, room[climb.ladder.rows], noise[climb.ladder.rows])
        return requests

    def _refine_ladder(self, climb: _Climb, allowed: Array, noise: Array) -> list[Request]:
        """`allowed` is infinite for the measures that need nothing; `noise` is what sampling takes of it."""
        ladder, limit, depth = climb.ladder, climb.limit, len(climb.levels)
        lasting = self._lasting_bias(climb)
        # Where no level can bring the bias within the tolerance, get as near as is worth while.
        allowed = np.where(lasting >= allowed, _WORTH_WHILE * lasting, allowed)
        if (noise + climb.bias <= allowed).all():
            # The bound may rest on a few paths, which more would put in proportion.
            first = climb.levels[0].samples
            return [Request(ladder.series(0), 2 * first)] if first < _MANY_PATHS else []
        clearly = -ndtri(ndtr(-_CLEARLY) / np.isfinite(allowed).sum())
        if (climb.clear_bias(clearly) - lasting > _BIAS_SHARE * (allowed - lasting)).any():
            return [self._start(ladder, depth)] if depth < self.most_levels else []

        # The part of the bias estimate that is noise will shrink with the standard error.
        doubt = np.minimum(limit.bias, _NOISY_BIAS * limit.bias_error)
        room = np.maximum(allowed - (climb.bias - doubt), _LEAST_NOISE_SHARE * (allowed - lasting))
        variances = (
            limit.weighted_variances + limit.tail_variances * ~self.measures.probabilities[ladder.rows]
        )
        errors = np.sqrt((variances / limit.samples[:, None]).sum(axis=0))
        with np.errstate(all="ignore"):
            shrink = room / (noise + doubt)
            wanted = allocate(variances, limit.costs, np.where(errors > 0, shrink * errors, np.inf))
        # A measure that has not varied yet gives no allocation. It needs more samples that vouch for it.
        if (unvaried := np.isfinite(allowed) & (errors == 0)).any():
            vouching = slice(None if ladder.sighted_level else 1)
            growth = max(1 / shrink[unvaried].min(), _LEAST_GROWTH**2)
            wanted[vouching] = np.maximum(wanted, growth * limit.samples[vouching][-1])[vouching]
        if (wanted <= limit.samples).all():
            wanted = _LEAST_GROWTH * limit.samples
        return level_requests(ladder.series, wanted)


def level_requests(series: Callable[[int], Series], wanted: Array) -> list[Request]:
    """For so many samples at each level, from 0 up."""
    return [Request(series(level), math.ceil(min(n, _MOST_SAMPLES))) for level, n in enumerate(wanted)]


def _shares(parts: Array, members: Array) -> Array:
    """Each ladder's share of a measure's total; equal among its ladders if the total is zero."""
    parts = np.where(parts.sum(axis=0) > 0, parts, members)
    return parts / parts.sum(axis=0)


def _guard_variances(levels: list[Level], probabilities: Array) -> list[Level]:
    """A level may not yet have met the rare paths that carry its variance, and would then get no samples."""
    first, variances = levels[0], np.array([level.variance for level in levels])
    with np.errstate(all="ignore"):
        jump = np.clip(first.variance / np.minimum(first.mean, 1 - first.mean), 0, 1)
    jump = np.where(first.variance > 0, np.where(jump > 0, jump, 1.0), variances.any(axis=0))
    variances[0] = np.where(first.variance > 0, first.variance, variances.max(axis=0))
    for index, level in enumerate(levels):
        one_more_event = np.where(probabilities, jump**2 / level.samples, 0.0)
        floor = variances[index - 1] * _STEEPEST_FALL if index > 1 else 0.0
        variances[index] = np.maximum(variances[index] + one_more_event, floor)
    return [replace(level, variance=variance) for level, variance in zip(levels, variances, strict=True)]


def _share_out(samples: int, ladders: list[Ladder]) -> list[Request]:
    """A fixed number of samples over all levels. More samples get more levels, so the bias keeps pace."""
    depth = FIRST_LEVELS + max(int(math.log(samples / len(ladders) / _FEW_SAMPLES, _SAMPLES_PER_LEVEL)), 0)
    series = [ladder.series(level) for ladder in ladders for level in range(depth)]
    shares = np.tile(_FIXED_FALL ** -np.arange(depth), len(ladders))
    counts = [max(int(samples * share), _FEWEST_SAMPLES) for share in shares / shares.sum()]
    counts[0] = max(samples - sum(counts[1:]), _FEWEST_SAMPLES)
    return [Request(each, count, exact=True) for each, count in zip(series, counts, strict=True)]
