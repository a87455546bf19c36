"""How a chain spends its time: coordinates are grouped into bands by time scale, slowest first."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from rbmcli.arrays import Array
from rbmcli.estimators.reflected.bridging import Stage, total_steps
from rbmcli.formula import shapes
from rbmcli.formula.measures import Measure, Measures
from rbmcli.formula.tree import apply

_BAND_WIDTH = 16
# In time scales: the step at level 0, the time to settle after the step changes, and the least to average.
_STEP, _SETTLE, WINDOW = 0.5, 4, 8
_LEAST_OBSERVATIONS = 64


@dataclass(frozen=True)
class Schedule:
    """Warm up through `stages`, then average over `window`, observing once per step of level 0."""

    stages: tuple[Stage, ...]
    window: Stage

    def steps(self, level: int = 0) -> int:
        return total_steps([*self.stages, self.window], level)


def bands(time_scales: Array, slowest: float) -> Array:
    """Band b holds the time scales within a factor of 16 below `slowest / 16^b`."""
    ratios = slowest / np.where(time_scales > 0, time_scales, slowest)
    return np.floor(np.log(ratios) / math.log(_BAND_WIDTH) + 1e-6).astype(int)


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


def _covering(duration: float, step: float) -> Stage:
    return Stage(step, math.ceil(duration / step - 1e-6))


def schedule(time_scales: Array, slowest: float, warm_up: float, band: int) -> Schedule:
    """A fast band inherits the slow coordinates from long steps, and pays only for its own short time."""
    members = bands(time_scales, slowest)
    stages = [_covering(warm_up, slowest)]
    for each in range(band + 1):
        scales = time_scales[(members == each) & (time_scales > 0)]
        longest = float(scales.max()) if scales.size else slowest / _BAND_WIDTH**each
        step = _STEP * (float(scales.min()) if scales.size else longest / 4)
        stages.append(_covering(_SETTLE * longest, step))
    window = _covering(
        max(WINDOW * longest, max(1.5 * total_steps(stages), _LEAST_OBSERVATIONS) * step), step
    )
    return Schedule(tuple(stages), window)
