"""Giles's multilevel method for a reflected Brownian motion at a time."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from rbmcli.arrays import Array
from rbmcli.estimators.base import Estimates, Evidence, Series
from rbmcli.estimators.multilevel import FIRST_LEVELS, Ladder
from rbmcli.estimators.reflected.bridging import REFINEMENT, BridgeLevels, Stage, total_steps
from rbmcli.estimators.reflected.recorded import RecordedPaths
from rbmcli.estimators.reflected.simulator import Simulator
from rbmcli.estimators.reflected.timetable import Needs, timetable
from rbmcli.estimators.reflected.transient_bias import TransientBias
from rbmcli.estimators.stream import Stream
from rbmcli.estimators.summary import Moments, Summary
from rbmcli.formula.measures import Measures
from rbmcli.formula.settled import settled_values
from rbmcli.inputs.fields import Options
from rbmcli.models.reflected.base import ReflectedModel

# Paths that are drawn for their own sake take the steps of this level.
_DRAWN_LEVEL = 3


class AdaptiveMlmc(BridgeLevels[Options]):
    """Giles's multilevel method, to a tolerance that includes the bias. The default at a time.

    Paths reflect on each coordinate's sampled minimum, which is exact in one dimension and has order 1/2
    to 1 otherwise. Steps shrink towards the end, so a time far beyond the model's own scales costs only its
    logarithm. The cost grows as log(tolerance)^2 / tolerance^2 at worst for a Lipschitz measure.
    """

    when = "time"
    follows_paths = approximate_paths = True
    version = 4

    def __init__(self, model: ReflectedModel, time: float, measures: Measures, options: Options) -> None:
        super().__init__(model, time, measures, options)
        self._whole = model

    @cached_property
    def _recorded(self) -> RecordedPaths:
        return RecordedPaths(self.process, self.time, self.measures)

    @cached_property
    def legs(self) -> list[list[Stage]]:
        """For each time, the coarsest steps that lead to it from the time before."""
        return timetable(self._recorded.needs, self.time)

    @cached_property
    def stages(self) -> list[Stage]:
        return [stage for leg in self.legs for stage in leg]

    def check(self) -> None:
        super().check()
        self._recorded.needs  # noqa: B018

    def pairs_with(self, other: Self) -> bool:
        return super().pairs_with(other) and self._recorded.needs.fits(other._recorded.needs)

    def share_plan(self, team: Sequence[Self]) -> None:
        self.legs = timetable(Needs.common([each._recorded.needs for each in team]), self.time)

    def _series(self, level: int) -> Series:
        return self.lane_series(f"level {level}", total_steps(self.stages, level), level=level)

    def first_samples(self, series: Series, level: int) -> int:
        return max(1024 >> level, 256)

    def ladders(self, evidence: Evidence) -> list[Ladder]:
        return [
            Ladder(np.arange(len(self.measures)), self._series, functools.partial(self._unseen, evidence))
        ]

    @cached_property
    def _biases(self) -> list[tuple[list[int], TransientBias]]:
        """For the rows of each time."""
        recorder, biases, longest = self._recorded.recorder, [], 0.0
        for time, rows, leg in zip(recorder.times, recorder.tracking.rows_at, self.legs, strict=True):
            longest = max(longest, *(stage.step for stage in leg))
            steps = (longest if recorder.tracks else leg[-1].step), longest
            biases.append((rows, TransientBias(self.simulator, time, self.measures.select(rows), *steps)))
        return biases

    def _unseen(self, evidence: Evidence, finest: int) -> Array:
        values, bounds = evidence["level 0"].moments["values"].mean, np.zeros(len(self.measures))
        for rows, bias in self._biases:
            bounds[rows] = bias.of(finest, values[rows])
        return bounds

    def simulate(self, series: Series, size: int, stream: Stream) -> Summary:
        level = series.settings["level"]
        paths = self.coupled_paths(self.process.start, level, size, stream)
        values = self._recorded.values(paths, self.legs, level, stream.child("recorder"))
        differences = values[:, 0] - values[:, 1] if level else values[:, 0]
        return Summary(size, paths.cost, {"values": Moments.of(differences)})

    @cached_property
    def _settled(self) -> Array:
        tracking = self._recorded.recorder.tracking
        return np.isfinite(settled_values(tracking, self.process.start, 0.0, self.process.limits))

    def combine(self, evidence: Evidence) -> Estimates | None:
        if (estimates := super().combine(evidence)) is None or (estimates.std_error > 0).all():
            return estimates
        settled = self._settled & (estimates.std_error == 0)
        return replace(
            estimates, certain=estimates.certain | settled, bias=np.where(settled, 0, estimates.bias)
        )

    def draw_paths(self, times: Sequence[float], size: int, stream: Stream) -> Array:
        process = self._whole.buffered_process()
        paths = Simulator(process, times[-1]).paths(size, stream, process.start)
        states = np.empty((process.dim, len(times), size))
        for index, leg in enumerate(timetable(Needs.of(process, times), times[-1])):
            for stage in leg:
                paths.bridge(stage.step / REFINEMENT**_DRAWN_LEVEL, stage.steps * REFINEMENT**_DRAWN_LEVEL)
            states[:, index] = paths.states()[0]
        return states

    def rough_cost(self, samples: int | None, allowed: Callable[[Array], Array]) -> float:
        first = 256 * total_steps(self.stages, FIRST_LEVELS - 1)
        later = (samples or 4 * self.rough_samples(allowed)) * total_steps(self.stages)
        return 2 * self.model.dimension * (first + 3 * later)

    def facts(self) -> dict[str, str]:
        return {"coarsest steps": str(total_steps(self.stages))}
