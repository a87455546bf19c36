"""Takes reflected paths through a timetable, and reads every row of a task from them."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from rbmcli.arrays import Array
from rbmcli.errors import SpecError
from rbmcli.estimators.paths.bridge import Bridge
from rbmcli.estimators.paths.brownian import Brownian
from rbmcli.estimators.paths.recorder import Recorder, Recording, Stretch
from rbmcli.estimators.reflected.bridging import REFINEMENT, Stage
from rbmcli.estimators.reflected.timetable import Needs
from rbmcli.estimators.stream import Stream
from rbmcli.formula.measures import Measures
from rbmcli.formula.switches import switches
from rbmcli.formula.tree import TIME
from rbmcli.kernels.reflected.paths import ReflectedPaths, Trace
from rbmcli.models.reflected.process import Process

# A tracked coordinate faster than this share of the time is left to the finer levels and to the bias.
_SHORTEST_STEP = 2.0**-16
# A step of a whole time scale often holds both a push and the path's peak, which its bridge then overstates.
_STEPS_PER_SCALE = 4


class RecordedPaths:
    """Made once for an estimator."""

    def __init__(self, process: Process, time: float, measures: Measures) -> None:
        self._process, self._time = process, time
        # One spread gives both extremes of a step, which suits a coordinate with no top as well.
        sides = list(itertools.product(range(process.dim), (False, True)))
        noise = Brownian(
            process.start, covariance=process.covariance, lower=0.0, upper=process.limits, shared=sides
        )
        self._bridge = Bridge(noise)
        self.recorder = Recorder(measures, time, self._bridge)

    @cached_property
    def needs(self) -> Needs:
        """A function of the path forgets nothing, so all its steps must resolve what it reads."""
        recorder, process = self.recorder, self._process
        if not recorder.tracks:
            return Needs.of(process, recorder.times)
        if (jumps := switches(recorder.formulas, TIME, 0.0, self._time)) is None:
            problem = "a function of the path jumps at too many times to follow"
            raise SpecError(problem, "Let it switch less often in t, or shorten `time`")
        scales = process.local_time_scales(self._time)[recorder.coordinates]
        scales /= _STEPS_PER_SCALE if self._bridge.peaks else 1
        fastest = max(scales.min(where=scales > 0, initial=math.inf), _SHORTEST_STEP * self._time)
        return Needs.of(process, recorder.times, min(recorder.longest_step, fastest), jumps.tolist())

    @cached_property
    def _watched(self) -> list[int]:
        return sorted({*self.recorder.coordinates, *(i for i, _ in self._bridge.shared)})

    def values(
        self, paths: ReflectedPaths, legs: Sequence[Sequence[Stage]], level: int, stream: Stream
    ) -> Array:
        """Shape (rows, chains, paths), for paths at their start."""
        starts = np.broadcast_to(self._process.start[:, None], (self._process.dim, paths.count))
        recording, now = self.recorder.begin(starts, stream, 2 if level else 1), 0.0
        for time, stages in zip(self.recorder.times, legs, strict=True):
            for stage in stages:
                if self.recorder.tracks:
                    self._follow(recording, paths, stage, level, now)
                else:
                    stage.run(paths, level)
                now += stage.step * stage.steps
            recording.read(paths.states())
            now = time
        return recording.values

    def _follow(
        self, recording: Recording, paths: ReflectedPaths, stage: Stage, level: int, now: float
    ) -> None:
        step, ratio = stage.step / REFINEMENT**level, REFINEMENT if level else 1
        peaking = [i for i, upward in self._bridge.shared if upward and (i, False) not in self._bridge.shared]
        for traces in paths.trace(step, stage.steps * REFINEMENT**level, ratio, self._watched, peaking):
            times = now + step * np.arange(traces[0].states.shape[1] + 1)
            recording.follow(*self._stretches(traces, times, ratio))
            now = times[-1]

    def _stretches(self, traces: list[Trace], times: Array, ratio: int) -> Iterator[Stretch]:
        for trace, stride in zip(traces, (1, ratio), strict=False):
            own = dict(zip(self._watched, trace.spreads, strict=True))
            spreads = {side: own[side[0]] for side in self._bridge.shared}
            yield Stretch(
                times[::stride], dict(zip(self._watched, trace.states, strict=True)), spreads=spreads
            )
