"""Far tails of a reflected Brownian motion, from weighted ensembles of coupled bridge paths."""

from __future__ import annotations

import functools
import math
from functools import cached_property
from typing import Any

import numpy as np

from rbmcli.arrays import Array
from rbmcli.estimators.base import Estimates, Evidence, Series
from rbmcli.estimators.multilevel import Ladder
from rbmcli.estimators.reflected import settling
from rbmcli.estimators.reflected.adaptive_mlmc import AdaptiveMlmc
from rbmcli.estimators.reflected.bridging import REFINEMENT, BridgeLevels, Stage
from rbmcli.estimators.reflected.ergodic import Ergodic
from rbmcli.estimators.reflected.retracing import way_up
from rbmcli.estimators.reflected.schedule import Schedule, Timetable, covering
from rbmcli.estimators.reflected.simulator import coordinates_read
from rbmcli.estimators.reflected.timetable import Needs, timetable
from rbmcli.estimators.reflected.unseen_bias import ROUNDING, SteadyErrors, unresolved
from rbmcli.estimators.reflected.walkers import CrossingWalkers, PathWalkers
from rbmcli.estimators.splitting.beside import Part, Splitting
from rbmcli.estimators.splitting.ensembles import Course, Walkers
from rbmcli.estimators.splitting.guides import ChartedTerrain, Terrain
from rbmcli.estimators.splitting.rare_row import TUNING, RareRow
from rbmcli.estimators.splitting.tuning import Tuning
from rbmcli.estimators.stream import Stream
from rbmcli.estimators.summary import Moments, Summary
from rbmcli.formula.measures import Measures
from rbmcli.inputs.fields import Options
from rbmcli.models.excursions import Climb, excursion
from rbmcli.models.reflected.base import ReflectedModel
from rbmcli.models.reflected.climbs import climbs

# Ensembles at level 0, quartered with each level down to the least that gives a variance.
_FIRST_ENSEMBLES, _FEWEST_ENSEMBLES = 32, 8
# From this many coordinates on, the way up to one of them bends too much for a single fitted form.
_LEAST_CHARTED = 3
# A maximum has a way up for each coordinate. With more than these, heights cost more than steps do.
_MOST_CHARTED = 8


def _ensembles(level: int) -> int:
    return max(_FIRST_ENSEMBLES // REFINEMENT**level, _FEWEST_ENSEMBLES)


class ReflectedSplitting(Splitting[ReflectedModel]):
    """Weighted ensembles for rare events. The default for a probability below about 1e-3.

    It serves the chance that a coordinate, a weighted sum or a maximum is high: in steady state, at a time,
    or by a time with `highest`. A pilot learns which states lead there, and coupled steps h, h/4, ... measure
    the bias. The cost grows as a power of log(1/p). Other measures go to `ergodic` or `adaptive-mlmc`. The
    ensembles are Huber and Kim's (1996).
    """

    needs = ReflectedModel
    when = "any"
    follows_paths = True
    approximate_paths = True
    # It runs their batches, so it changes whenever they do.
    version = 1 + Ergodic.version + AdaptiveMlmc.version
    example = "y1 > 10"

    def climbs(self) -> dict[int, Climb]:
        return climbs(self.model.buffered_process(), self.time, self.measures)

    def rare_part(self, measure: Measures, climb: Climb) -> Part:
        return _RareLevels(self.model, measure.rows[0].time or self.time, measure, climb)

    def ordinary_part(self, measures: Measures) -> Part:
        return (Ergodic if self.steady else AdaptiveMlmc)(self.model, self.time, measures, Options())


class _RareLevels(RareRow[ReflectedModel], BridgeLevels[Any]):
    @cached_property
    def terrain(self) -> Terrain:
        process, event = self.process, excursion(self.measures.rows[0].formula, self.process.dim)
        assert event is not None
        sizes = process.typical_sizes if self.steady else process.local_sizes(self.time)
        routing, (ways, read) = np.eye(process.dim) - process.reflection, np.nonzero(event.forms)
        plain = self.steady and process.upper is None and (sizes > 0).all() and not event.every
        bends = process.dim >= _LEAST_CHARTED or len(ways) > 1
        if not (plain and bends and len(ways) == len(event.forms) <= _MOST_CHARTED):
            return Terrain(event, routing, sizes)
        levels = 1 / event.forms[ways, read]
        matrices, offsets = zip(
            *(way_up(process, *way) for way in zip(read.tolist(), levels, strict=True)), strict=True
        )
        steepness = max((levels / sizes[read]).min(), 1.0)
        return ChartedTerrain(
            event, routing, sizes, np.vstack(matrices) / steepness, np.concatenate(offsets) / steepness
        )

    @property
    def shrinkage(self) -> tuple[float, float]:
        """Orders below 1 come from a density that is infinite at corners, which a product form's is not."""
        slow, fast = super().shrinkage
        return fast if self.process.has_product_form(list(range(self.process.dim))) else slow, fast

    @cached_property
    def _errors(self) -> SteadyErrors:
        return SteadyErrors(self.process, self.influence)

    def _schedule(self, course: Course, warm_up: float) -> Schedule:
        """The plain stages, and then one epoch as the window."""
        process, read = self.process, coordinates_read(self.measures)
        if self.steady:
            bands = Timetable(process, self.slowest, self._errors.skewness, read)
            plain = bands.schedule(warm_up, int(bands.members[read].min()))
            stages, longest = plain.stages, plain.window.step
        else:
            legs = timetable(Needs.of(process, [course.before]), course.before) if course.before else []
            stages = tuple(stage for leg in legs for stage in leg)
            longest = min(
                float(process.local_time_scales(self.time)[read].max()) or self.time, process.longest_step
            )
        steps = covering(course.epoch, longest).steps or 1
        return Schedule(stages, Stage(course.epoch / steps, steps))

    def _walkers(self, warm_up: float, level: int, course: Course, count: int, stream: Stream) -> Walkers:
        plan, event = self._schedule(course, warm_up), self.terrain.event
        paths = self.coupled_paths(self.process.start * (not self.steady), level, count, stream)
        for stage in plan.stages:
            stage.run(paths, level)
        if event.ever:
            return CrossingWalkers(paths, event, plan.window, level, self.process.covariance)
        return PathWalkers(paths, event, plan.window, level)

    def simulate(self, series: Series, size: int, stream: Stream) -> Summary:
        if series.name != TUNING.name:
            start = functools.partial(self._walkers, series.settings["warm_up"], series.settings["level"])
            return self.run(start, series, size, stream)
        warm_up = 0.0
        if self.steady:
            met = settling.meet(self.simulator, settling.PILOT.first_batch, stream)
            warm_up = settling.warm_up({settling.PILOT.name: met}, self.slowest)
        return self.tune(functools.partial(self._walkers, warm_up, 0), stream, warm_up=warm_up)

    def moments(self, scores: Array) -> dict[str, Moments]:
        """Of the fine chain's score, less the coarse one's above level 0."""
        return {"values": Moments.of(scores[:1] - scores[1:].sum(axis=0))}

    def first_samples(self, series: Series, level: int) -> int:
        return _ensembles(level)

    def ladders(self, evidence: Evidence) -> list[Ladder]:
        settings = self.settings(evidence)
        tuning = Tuning.of(settings["tuning"])
        epoch = self._schedule(self.course(tuning), settings["warm_up"]).window

        def series(level: int) -> Series:
            moves = epoch.steps * REFINEMENT**level * self.process.dim
            return self.ensemble_series(
                f"level {level}", settings | {"level": level}, moves, _ensembles(level)
            )

        def unseen_bias(finest: int) -> Array:
            first = evidence[series(0).name]
            # An error in a coordinate shifts the level, and the chance changes by the steepness times that.
            shift = (abs(self.terrain.event.forms) @ self._step_errors(epoch.step / REFINEMENT**finest)).max()
            share = math.expm1(min(tuning.steepness * (shift + ROUNDING), 1.0))
            return share * first.moments["values"].mean + first.totals["late"] / first.samples

        return [Ladder(np.arange(1), series, unseen_bias)]

    def _step_errors(self, step: float) -> Array:
        """In each coordinate, from those that are too fast for the finest step."""
        if self.steady:
            return self._errors.at(step)
        process, scales = self.process, self.process.local_time_scales(self.time)
        return process.pushed * (
            self.influence @ unresolved(step, np.sqrt(process.variances * scales) / 2, scales)
        )

    def combine(self, evidence: Evidence) -> Estimates | None:
        estimates = super().combine(evidence)
        return self.judged(estimates) if estimates and np.isfinite(estimates.std_error).all() else None
