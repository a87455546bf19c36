"""How a chain spends its time: coordinates are grouped into bands by time scale, slowest first."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from rbmcli.arrays import Array
from rbmcli.estimators.reflected.bridging import REFINEMENT, Stage, total_steps
from rbmcli.formula import shapes
from rbmcli.formula.measures import Measure, Measures
from rbmcli.formula.tree import apply
from rbmcli.models.reflected.process import Process

# A band spans two levels' worth of time scales, so one more level suits its step to its next band.
_BAND_WIDTH = 16
# A band is not worth its own chains unless its steps would be this much shorter than those before it.
_LEAST_REFINEMENT = 2
# In time scales: the step at level 0, the time to settle after the step changes, and the least to average. A
# coordinate forgets at the rate of half its time scale or faster, so settling leaves a seventh of an error.
_STEP, _SETTLE, WINDOW = 0.5, 4, 8
# The window holds this many steps at the least, and this many times as many as come before it.
_LEAST_OBSERVATIONS, _WINDOW_SHARE = 64, 1.5
# Time scales that differ only by rounding go the same way.
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Schedule:
    """Warm up through `stages`, then average over `window`, observing once per step of level 0."""

    stages: tuple[Stage, ...]
    window: Stage

    def steps(self, level: int = 0) -> int:
        return total_steps([*self.stages, self.window], level)


class Timetable:
    """The bands, and the step of each. Band b holds the time scales within 16 times below `slowest / 16^b`.

    Near a product form long steps are nearly right, so a band's step may be up to four times what its
    fastest coordinate would otherwise ask. The third level then still resolves that one.
    """

    def __init__(self, process: Process, slowest: float, skewness: float, read: list[int]) -> None:
        self.scales, self.slowest, self.longest_step = process.time_scales, slowest, process.longest_step
        self._leeway = min(1 / skewness, REFINEMENT) if skewness else REFINEMENT
        self._measured = np.isin(np.arange(process.dim), read)
        ratios = slowest / np.where(self.scales > 0, self.scales, slowest)
        self.members = np.floor(np.log(ratios) / math.log(_BAND_WIDTH) + _ROUNDING).astype(int)
        for band in np.unique(self.members)[1:]:
            own, slower = (self._scales_of(each).min() for each in (band, band - 1))
            if band - 1 in self.members and _LEAST_REFINEMENT * own > slower:
                self.members[self.members == band] = band - 1

    def _scales_of(self, band: int) -> Array:
        """A band with no members bridges the gap between its neighbours."""
        scales = self.scales[(self.members == band) & (self.scales > 0)]
        return scales if scales.size else self.slowest / _BAND_WIDTH**band / np.array([1.0, REFINEMENT])

    def _step(self, band: int) -> float:
        shortest = float(self._scales_of(band).min())
        measured = self.scales[(self.members == band) & self._measured].max(initial=shortest)
        return min(_STEP * min(float(measured), self._leeway * shortest), self.longest_step)

    def schedule(self, warm_up: float, band: int) -> Schedule:
        """A fast band inherits the slow coordinates from long steps, and pays only for its own short time."""
        stages = [covering(warm_up, min(self.slowest, self.longest_step))]
        stages += [
            covering(_SETTLE * self._scales_of(each).max(), self._step(each)) for each in range(band + 1)
        ]
        step, steps = self._step(band), max(_WINDOW_SHARE * total_steps(stages), _LEAST_OBSERVATIONS)
        return Schedule(
            tuple(stages), covering(max(WINDOW * self._scales_of(band).max(), steps * step), step)
        )


def parts_by_band(measures: Measures, members: Array) -> dict[int, dict[int, Measure]]:
    """By band, then by row. A sum is split among the bands; any other measure goes with its slowest."""
    parts: dict[int, dict[int, Measure]] = {}
    for row, (measure, line) in enumerate(zip(measures.rows, measures.lines, strict=True)):
        involved = sorted(set(members[measures.coordinates[row]].tolist())) or [0]
        if line is None or len(involved) == 1:
            parts.setdefault(involved[0], {})[row] = measure
            continue
        for band in involved:
            terms = [
                apply("*", w, shapes.coordinate(i)) for i, w in line.weights.items() if members[i] == band
            ]
            offset = line.offset if band == involved[0] else 0.0
            parts.setdefault(band, {})[row] = Measure(measure.name, apply("sum", offset, *terms))
    return dict(sorted(parts.items()))


def covering(duration: float, step: float) -> Stage:
    """The fewest steps of this length that last so long."""
    return Stage(step, math.ceil(duration / step - _ROUNDING))
