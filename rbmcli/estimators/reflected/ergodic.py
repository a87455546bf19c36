"""Steady-state expectations from time averages, with the bias measured and extrapolated away."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Self

import numpy as np

from rbmcli.arrays import Array
from rbmcli.estimators.base import Evidence, Request, Series
from rbmcli.estimators.extrapolation import Level
from rbmcli.estimators.multilevel import FIRST_LEVELS, Ladder
from rbmcli.estimators.reflected import controls, settling
from rbmcli.estimators.reflected.band import Band
from rbmcli.estimators.reflected.bridging import REFINEMENT, BridgeLevels
from rbmcli.estimators.reflected.schedule import WINDOW, Timetable, parts_by_band
from rbmcli.estimators.reflected.settling import PILOT
from rbmcli.estimators.reflected.simulator import coordinates_read
from rbmcli.estimators.reflected.unseen_bias import SteadyErrors
from rbmcli.estimators.stream import Stream
from rbmcli.estimators.summary import Summary
from rbmcli.formula.measures import Measure, Measures
from rbmcli.inputs.fields import Options
from rbmcli.kernels.lanes import LANES

# Level 0 fits seven controls on each half of its chains, which needs three chains for each. The count halves
# with each level, down to one vector.
_FIRST_CHAINS = 64
# Models share their steps while no time scale differs by more than this factor. It is one level's worth.
_LIKE_SCALES = REFINEMENT
# A bridge step draws a normal and an exponential for each coordinate.
_INPUTS_PER_STEP = 2


class Ergodic(BridgeLevels[Options]):
    """Corrected, controlled and extrapolated time averages. The default in steady state.

    It needs no tuning, and its interval includes the bias. Chains reflect on each coordinate's sampled
    minimum; martingales serve as controls; coupled steps h, h/4, ... measure the bias and its order; chains
    from below and above show when the start is forgotten. The cost is linear in the dimension for structured
    matrices, grows about as 1 / tolerance^2, and does not depend on the units.
    """

    when = "steady"
    version = 3

    @cached_property
    def _timetable(self) -> Timetable:
        skewness = SteadyErrors(self.process, self.influence).skewness
        return Timetable(self.process, self.slowest, skewness, coordinates_read(self.measures))

    @cached_property
    def _parts(self) -> dict[int, dict[int, Measure]]:
        return parts_by_band(self.measures, self._timetable.members)

    @cached_property
    def _bands(self) -> dict[int, Band]:
        dim, numbers = self.measures.dim, self.measures.numbers
        return {
            band: Band(self.simulator, Measures(parts.values(), dim, numbers))
            for band, parts in self._parts.items()
        }

    def pilot(self, evidence: Evidence) -> list[Request]:
        return [] if PILOT.name in evidence else [Request(PILOT, PILOT.first_batch)]

    def first_samples(self, series: Series, level: int) -> int:
        return max(_FIRST_CHAINS >> level, LANES)

    def level(self, summary: Summary) -> Level:
        return Level.of(summary, summary.moments.get("values") or controls.controlled(summary.moments))

    def ladders(self, evidence: Evidence) -> list[Ladder]:
        warm_up = settling.warm_up(evidence, self._timetable.slowest)
        return [self._ladder(evidence, band, warm_up) for band in self._parts]

    def _ladder(self, evidence: Evidence, band: int, warm_up: float) -> Ladder:
        plan, chains = self._timetable.schedule(warm_up, band), self._bands[band]

        def series(level: int) -> Series:
            name, steps = f"band {band} level {level}", plan.steps(level) * chains.dim / self.process.dim
            return self.lane_series(name, steps, band=band, level=level, warm_up=warm_up)

        def unseen_bias(finest: int) -> Array:
            return chains.unseen_bias(evidence[series(0).name], plan.window.step / REFINEMENT**finest)

        return Ladder(
            np.array(list(self._parts[band])), series, unseen_bias, looks=WINDOW, labels={"band": band}
        )

    def simulate(self, series: Series, size: int, stream: Stream) -> Summary:
        if series.name == PILOT.name:
            return settling.meet(self.simulator, size, stream)
        band, level = series.settings["band"], series.settings["level"]
        plan, chains = self._timetable.schedule(series.settings["warm_up"], band), self._bands[band]
        return (
            chains.difference(plan, level, size, stream) if level else chains.first_level(plan, size, stream)
        )

    def pairs_with(self, other: Self) -> bool:
        own, others = self.process.time_scales, other.process.time_scales
        if len(own) != len(others) or not np.array_equal(self.process.links, other.process.links):
            return False
        return bool(np.all((own <= _LIKE_SCALES * others) & (others <= _LIKE_SCALES * own)))

    def share_plan(self, team: Sequence[Self]) -> None:
        self._timetable = team[0]._timetable
        self._timetable.longest_step = min(self._timetable.longest_step, self.process.longest_step)
        for built in ("_parts", "_bands"):
            vars(self).pop(built, None)

    def share_pilot(self, evidence: Evidence, team: Sequence[Evidence]) -> Evidence:
        return settling.longest_meeting(evidence, team)

    def rough_cost(self, samples: int | None, allowed: Callable[[Array], Array]) -> float:
        warm_up = settling.LEAST_WARM_UP * self.process.relaxation_time
        steps = sum(
            self._timetable.schedule(warm_up, b).steps() * band.dim for b, band in self._bands.items()
        )
        first = sum(max(_FIRST_CHAINS >> level, LANES) * REFINEMENT**level for level in range(FIRST_LEVELS))
        return _INPUTS_PER_STEP * steps * ((samples or self.rough_samples(allowed) / WINDOW) + first)

    def facts(self) -> dict[str, str]:
        return {"bands of time scales": str(len(self._parts)), "coordinates simulated": str(self.process.dim)}
