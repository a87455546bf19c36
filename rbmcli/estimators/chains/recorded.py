"""A chain that remembers the rows of a task along its way, so that they are all read from its last state."""

from __future__ import annotations

import bisect
import functools
from collections.abc import Callable, Sequence

import numpy as np

from rbmcli.arrays import Array
from rbmcli.estimators.chains.aftermath import place_state
from rbmcli.estimators.chains.walks import ArrivalWalk, StepWalk, Walk
from rbmcli.estimators.paths.recorder import Recorder, Stretch
from rbmcli.estimators.paths.rules import Steps
from rbmcli.estimators.paths.slides import Cuts, Slides
from rbmcli.formula.measures import Measures
from rbmcli.models.chains.base import Chain, ChainModel
from rbmcli.models.chains.mtgi1 import Mtgi1

# The time that one tracker adds to a step, in the units of `Chain.effort`.
_TRACKER_EFFORT = 1.0


class Readout(Measures):
    """The rows as the first coordinates of a recorded chain, which its model's own then follow."""

    def __init__(self, measures: Measures) -> None:
        super().__init__(measures.rows, len(measures) + measures.dim)

    def evaluate(self, states: Array) -> Array:
        return states[: len(self)]


class RecordedChain:
    """Its state holds the rows read so far, the model's own state, and what the recorder carries.

    It is a Markov chain like any other, so an estimator for the state at a step serves it unchanged.
    """

    def __init__(self, model: ChainModel, time: float, measures: Measures) -> None:
        self._model, self._time, self._steps = model, time, model.steps(time)
        self._recorder = Recorder(
            measures, time, Slides() if isinstance(model, Mtgi1) else Steps(measures.dim)
        )
        self.measures = Readout(measures)
        self._cuts = (
            Cuts(self._recorder.tracking, model.service.expectation) if isinstance(model, Mtgi1) else None
        )

    def chain(self) -> Chain:
        """For one batch."""
        own, recorder = self._model.chain(self._time), self._recorder
        carried = recorder.initial(own.start[: self._model.dimension, None])[:, 0]
        walk = self._walk(own, recorder.times, recorder.tracks)
        effort = walk.effort + _TRACKER_EFFORT * len(recorder.tracking.trackers)
        start = np.concatenate([np.zeros(len(self.measures)), own.start, carried])
        return Chain(start, functools.partial(self._advance, walk, len(own.start)), own.slots, effort)

    def _walk(self, own: Chain, times: list[float], tracks: bool) -> Walk:
        if isinstance(self._model, Mtgi1) and self._cuts and (tracks or any(time % 1 for time in times)):
            return ArrivalWalk(self._model, self._time, self._cuts)
        return StepWalk(own, self._model.dimension, self._time / self._steps)

    def _advance(
        self, walk: Walk, rows: int, states: Array, first: int, steps: int, keys: Array, *_: Array | None
    ) -> None:
        recorder, tracking = self._recorder, self._recorder.tracking
        values, own, carried = np.split(states, [len(self.measures), len(self.measures) + rows])
        follow = functools.partial(recorder.advance, carried) if recorder.tracks else None
        now, end = self._time_of(first), self._time_of(first + steps)
        for index in range(bisect.bisect(tracking.times, now), bisect.bisect(tracking.times, end)):
            walk.move(own, now, now := tracking.times[index], keys, follow)
            values[tracking.rows_at[index]] = tracking.values(index, own[: self._model.dimension], carried)
        if now < end:
            walk.move(own, now, end, keys, follow)

    def place(self, states: Array, visited: Array, step: int) -> None:
        """A `Place`, which the trackers see as a move that takes no time."""
        first = len(self.measures)
        own, carried = np.split(states[first:], [len(self._model.chain(self._time).start)])
        place_state(own, visited, step)
        if self._recorder.tracks:
            self._recorder.advance(
                carried, Stretch(np.full(2, self._time_of(step)), own[: len(visited), None])
            )

    def _time_of(self, step: int) -> float:
        return self._time if step == self._steps else step * (self._time / self._steps)

    def draw(self, times: Sequence[float], keys: Array, checkpoint: Callable[[], None]) -> Array:
        """The model's state at each time: shape (dim, times, paths)."""
        own = self._model.chain(self._time)
        walk, states = (
            self._walk(own, [*times, self._time], False),
            np.repeat(own.start[:, None], len(keys), 1),
        )
        paths = np.empty((self._model.dimension, len(times), len(keys)))
        for index, (now, time) in enumerate(zip([0.0, *times], times, strict=False)):
            checkpoint()
            walk.move(states, now, time, keys, None)
            paths[:, index] = states[: len(paths)]
        return paths
