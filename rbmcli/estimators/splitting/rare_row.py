"""What the estimators of one rare row share: the pilot, batches of ensembles, and when to doubt them."""

from __future__ import annotations

import json
import math
from abc import abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from rbmcli.arrays import Array
from rbmcli.estimators.base import Estimates, Estimator, Evidence, ModelT, Request, Series
from rbmcli.estimators.splitting.ensembles import Course, Walkers, epochs, totals
from rbmcli.estimators.splitting.guides import Terrain
from rbmcli.estimators.splitting.tuning import Start, Tuning, tune
from rbmcli.estimators.stream import Stream
from rbmcli.estimators.summary import Moments, Summary
from rbmcli.models.excursions import Climb

TUNING = Series("tuning", 1, 1)

# In leads. The lead is then a quarter of the work, and a longer window would only make the samples fewer.
_WINDOW = 3
# A batch has enough walkers to hide Python's part of an epoch, and few enough to stay in the cache and to
# take under a second where one ensemble does.
_BATCH_WALKERS, _BATCH_VALUES, _BATCH_MOVES = 2**13, 2**16, 2**25
# The variance is the square of the estimate's size, and must not underflow.
_SMALLEST = 1e-150

_NEVER_REACHED = (
    "no walker reached the event, so it may be impossible or far rarer than it looked. Check the level, or "
    "ask about a lower one"
)
_TOO_SMALL = f"it is below {_SMALLEST:g}, where the interval is lost to rounding. Ask about a lower level"


class RareRow(Estimator[ModelT, Any]):
    """`options` is the row's `Climb`. A sample is one ensemble."""

    options: Climb

    @cached_property
    @abstractmethod
    def terrain(self) -> Terrain: ...

    def pilot(self, evidence: Evidence) -> list[Request]:
        return [] if TUNING.name in evidence else [Request(TUNING, 1)]

    def tune(self, start: Start, stream: Stream, **found: float) -> Summary:
        """The pilot's batch. It also holds whatever else the family has `found`."""
        tuning, cost = tune(self.terrain, self.options, self.time, start, stream)
        numbers = {"tuning": tuning.numbers(), **found}
        return Summary(1, cost, maxima={name: np.array(each) for name, each in numbers.items()})

    def settings(self, evidence: Evidence) -> dict[str, Any]:
        """What the pilot found, as plain values."""
        return {name: numbers.tolist() for name, numbers in evidence[TUNING.name].maxima.items()}

    def course(self, tuning: Tuning) -> Course:
        return Course.of(self.time, self.terrain.event.ever, tuning.epoch, tuning.lead, _WINDOW)

    def ensemble_series(self, name: str, settings: dict[str, Any], moves: float, first: int) -> Series:
        """Each walker makes so many `moves` of a coordinate in an epoch. `first` ensembles come first."""
        tuning = Tuning.of(settings["tuning"])
        walkers = min(
            _BATCH_WALKERS,
            _BATCH_VALUES / len(self.terrain.sizes),
            _BATCH_MOVES / (moves * self.course(tuning).epochs),
        )
        largest = 2 ** int(math.log2(max(walkers / tuning.population, 1)))
        return Series(name, min(largest, first), largest, settings)

    def run(self, start: Start, series: Series, size: int, stream: Stream) -> Summary:
        """A batch of ensembles."""
        tuning = Tuning.of(series.settings["tuning"])
        # Scenarios whose ensembles differ in size or length would give one sample's noise to another.
        stream = stream.child(json.dumps(series.settings, sort_keys=True))
        course, shape = self.course(tuning), (size, tuning.population)
        walkers: Walkers = start(course, math.prod(shape), stream)
        scores, late = totals(
            epochs(walkers, tuning.guide(self.terrain), course, shape, stream), course, size
        )
        return Summary(size, walkers.cost, self.moments(scores), {"late": np.array([late])})

    @abstractmethod
    def moments(self, scores: Array) -> dict[str, Moments]:
        """From the ensembles' totals of each kind of score."""

    def judged(self, estimates: Estimates) -> Estimates:
        """With a doubt if the ensembles found nothing."""
        if estimates.value[0] >= _SMALLEST:
            return estimates
        return replace(estimates, doubts={0: _TOO_SMALL if estimates.value[0] else _NEVER_REACHED})

    def pairs_with(self, other: Any) -> bool:
        """Resampling soon parts two models' walkers, but no ensemble ever meets another's noise."""
        return True
