"""The pilot: it runs ensembles, sees which walkers bore fruit, and improves the guide and the timing."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import astuple, dataclass, replace
from typing import Any

import numpy as np

from rbmcli.arrays import Array
from rbmcli.estimators.splitting import guides
from rbmcli.estimators.splitting.ensembles import BIN_WIDTH, Course, Epoch, Walkers, epochs
from rbmcli.estimators.splitting.guides import OVERSHOOT, Terrain, rounded
from rbmcli.estimators.stream import Stream
from rbmcli.kernels.lanes import LANES
from rbmcli.kernels.splitting.heights import Forms
from rbmcli.models.excursions import Climb

# With fewer walkers in a bin, an ensemble's result is too skewed for a few of them to give an interval.
_WALKERS_PER_BIN = 6
_FEWEST_BINS, _MOST_BINS = 8, 400
# A climb in one dimension takes two epochs for each unit of height. The first lead allows twice that.
_EPOCHS_PER_HEIGHT = 4
# The lead is the mean age of a climb plus this many standard deviations. If ages are exponential, the window
# then misses e^-4 of a quarter of a lead.
_AGE_DEVIATIONS = 3
# The pilot's window in leads, its ensembles, and the most rounds.
_WINDOW, _ENSEMBLES, _MOST_ROUNDS = 2, 12, 8
# States are kept at so many epochs, and a fit uses about so many of them.
_SNAPSHOTS, _FITTED_STATES = 48, 30_000
# Walkers are compared with those in the same span of heights, which is wide enough to show the slope.
_STRATUM_HEIGHT = 3.0
# The guide is final once a round moves heights within a stratum by less than this, and the timing by less
# than this factor.
_SETTLED_HEIGHT, _SETTLED_FACTOR = 0.5, 1.5
# One round changes the timing by at most this factor.
_MOST_FACTOR = 4.0

Start = Callable[[Course, int, Stream], Walkers]
"""Makes so many walkers, and runs them through the plain part of a course."""


@dataclass(frozen=True)
class Tuning:
    """What the pilot settles. It travels as a list of numbers."""

    epoch: float
    lead: float
    """Longer than nearly every climb."""
    span: float
    """From the mean height to the top."""
    top: float
    steepness: float
    """The slope of heights along the event's own sum."""
    weights: tuple[float, ...]

    @classmethod
    def guessed(cls, climb: Climb, terrain: Terrain) -> Tuning:
        span, weights = max(climb.surprise, 1.0), np.zeros(len(terrain.basis))
        weights[0] = climb.steepness
        lead = _EPOCHS_PER_HEIGHT * span * climb.pace
        return cls.of(rounded(np.array([climb.pace, lead, span, OVERSHOOT, climb.steepness, *weights])))

    @classmethod
    def of(cls, numbers: Iterable[Any]) -> Tuning:
        epoch, lead, span, top, steepness, *weights = map(float, numbers)
        return cls(epoch, lead, span, top, steepness, tuple(weights))

    def numbers(self) -> list[float]:
        return [*astuple(self)[:-1], *self.weights]

    @property
    def population(self) -> int:
        """Of one ensemble, in whole vectors."""
        bins = min(max(self.span / BIN_WIDTH, _FEWEST_BINS), _MOST_BINS)
        return LANES * math.ceil(_WALKERS_PER_BIN * (bins + 2) / LANES)

    def guide(self, terrain: Terrain) -> Forms:
        return terrain.guide(np.array(self.weights), self.top, self.steepness)


def tune(terrain: Terrain, climb: Climb, time: float, start: Start, stream: Stream) -> tuple[Tuning, int]:
    """The tuning, and the cost of finding it."""
    tuning, cost = Tuning.guessed(climb, terrain), 0
    for number in range(_MOST_ROUNDS):
        course = Course.of(time, terrain.event.ever, tuning.epoch, tuning.lead, _WINDOW)
        shape, own = (_ENSEMBLES, tuning.population), stream.child(number)
        walkers = start(course, math.prod(shape), own)
        history = _History(epochs(walkers, tuning.guide(terrain), course, shape, own), course)
        cost += walkers.cost
        if not history.results.any():
            # The guess was too hopeful. Steeper heights put more bins on the way.
            steeper = tuple(2 * weight for weight in tuning.weights)
            tuning = Tuning(
                tuning.epoch / 2, 2 * tuning.lead, 2 * tuning.span, tuning.top, 2 * tuning.steepness, steeper
            )
            if number >= 2:
                break
            continue
        tuning, settled = history.improved(tuning, terrain)
        if settled:
            break
    return tuning, cost


class _History:
    """A pilot's round. A walker's fruit is what its descendants gained before they fell to the bottom."""

    def __init__(self, run: Iterable[Epoch], course: Course) -> None:
        self._course, stride = course, math.ceil(course.epochs / _SNAPSHOTS)
        self._kept = list(range(course.epochs - 2, -1, -stride))
        wanted = {*self._kept, *(index + 1 for index in self._kept)}
        self._epochs: dict[int, Epoch] = {}
        lineage, self._ages = [], np.zeros(3)
        for index, epoch in enumerate(run):
            if index in wanted:
                self._epochs[index] = epoch
            hits = np.flatnonzero(epoch.gains[0])
            gains = epoch.gains[0, hits]
            lineage.append((epoch.parents.astype(np.uint16), epoch.ages > 1, hits, gains))
            self._ages += epoch.ages[hits] ** np.arange(3.0)[:, None] @ gains
        self._fruits: dict[int, Array] = {}
        fruits, gained = np.zeros((2, len(epoch.weights)))
        for index, (parents, climbing, hits, gains) in reversed(list(enumerate(lineage))):
            fruits[:] = np.bincount(parents, fruits, len(fruits))
            if index in self._epochs:
                self._fruits[index] = fruits.copy()
            fruits[hits] += gains
            gained[hits] += gains
            fruits *= climbing
        self.results = gained.reshape(_ENSEMBLES, -1).sum(axis=1)

    def improved(self, tuning: Tuning, terrain: Terrain) -> tuple[Tuning, bool]:
        """A better tuning, and whether it is much like the last."""
        course = self._course
        mean, square = self._ages[1:] / self._ages[0]
        lead = course.epoch * (mean + _AGE_DEVIATIONS * math.sqrt(max(square - mean**2, 0)))
        weights, moved = self._fitted(tuning, terrain)
        learned = Forms.of(*terrain.learned(weights))
        heights = {index: learned.highest(epoch.states) for index, epoch in self._epochs.items()}

        gains = np.concatenate([epoch.gains[0] for epoch in self._epochs.values()])
        if not gains.any():
            return replace(tuning, lead=2 * tuning.lead), False
        everywhere = np.concatenate(list(heights.values()))
        edge = np.average(everywhere, weights=gains)
        top = edge + math.sqrt(np.average((everywhere - edge) ** 2, weights=gains)) + OVERSHOOT / 2
        own, masses = (
            Forms.of(terrain.basis[0], -np.ones(len(terrain.forms))),
            _joined(self._epochs, "weights"),
        )
        rise = max(edge - np.average(everywhere, weights=masses), 1.0)
        distance = -np.average(own.highest(_joined(self._epochs, "states")), weights=masses)
        moves = np.concatenate([heights[i + 1] - heights[i][self._epochs[i].parents] for i in self._kept])
        change = float(np.clip(1 / (np.mean(moves**2) + 1e-9), 1 / _MOST_FACTOR, _MOST_FACTOR))
        steepness = rise / max(distance, 1 / _MOST_BINS)

        better = Tuning.of(
            rounded(np.array([course.epoch * change, lead, rise + top - edge, top, steepness, *weights]))
        )
        factor = max(change, 1 / change, lead / tuning.lead if course.before else 1)
        return better, moved < _SETTLED_HEIGHT and factor < _SETTLED_FACTOR

    def _steep_enough(self, weights: Array, terrain: Terrain) -> Array:
        """A fit follows the slope where climbs linger, which is low. But the whole rise is known."""
        gains = np.concatenate([epoch.gains[0] for epoch in self._epochs.values()])
        if not gains.any():
            return weights
        heights = Forms.of(*terrain.learned(weights)).highest(_joined(self._epochs, "states"))
        rise = np.average(heights, weights=gains) - np.average(
            heights, weights=_joined(self._epochs, "weights")
        )
        surprise = -math.log(self.results.mean() / self._course.scored)
        return rounded(weights * np.clip((surprise - OVERSHOOT) / max(rise, 1.0), 1, _MOST_FACTOR))

    def _fitted(self, tuning: Tuning, terrain: Terrain) -> tuple[Array, float]:
        """The guide's weights, and how far they move the heights that matter."""
        course, guide, start = self._course, tuning.guide(terrain), np.array(tuning.weights)
        # Near the end of a steady run, a low walker has no time left to bear fruit.
        last = course.scored if course.averaged else course.epochs
        parts, stratum_count = [], 0
        for index in (i for i in self._kept if i <= last):
            epoch, fruits = self._epochs[index], self._fruits[index]
            heights = guide.highest(epoch.states)
            below_the_top = np.flatnonzero(heights < -OVERSHOOT)
            strata = (-heights[below_the_top] // _STRATUM_HEIGHT).astype(int)
            fruitful = np.bincount(strata, fruits[below_the_top])[strata] > 0
            chosen, (numbers, strata) = (
                below_the_top[fruitful],
                np.unique(strata[fruitful], return_inverse=True),
            )
            parts.append(
                (epoch.states[:, chosen], epoch.weights[chosen], fruits[chosen], strata + stratum_count)
            )
            stratum_count += len(numbers)
        if not stratum_count:
            return start, 0.0
        states, masses, fruits, strata = (np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))
        # Barren walkers are many and alike, so a few stand for them all.
        stride = math.ceil(len(masses) / _FITTED_STATES)
        chosen = (fruits > 0) | (np.arange(len(masses)) % stride == 0)
        masses = np.where(fruits > 0, masses, masses * stride)
        features, strata = terrain.features(start, states[:, chosen]), strata[chosen]
        climbs = fruits.sum() ** 2 / np.square(fruits).sum()
        weights = guides.fit(features, masses[chosen], fruits[chosen], strata, start, climbs)
        if not weights.any():
            return start, 0.0
        weights = self._steep_enough(weights, terrain)
        shifts, shares = (weights - start) @ features, fruits[chosen] / fruits.sum()
        shifts -= (np.bincount(strata, shifts * shares) / np.bincount(strata, shares))[strata]
        return weights, math.sqrt(shares @ shifts**2)


def _joined(kept: dict[int, Epoch], field: str) -> Array:
    return np.concatenate([getattr(epoch, field) for epoch in kept.values()], axis=-1)
