"""How a chain spends its time: coordinates are grouped into bands by time scale, slowest first."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from rbmcli.arrays import Array
from rbmcli.estimators.reflected.bridging import Stage, total_steps

_BAND_WIDTH = 16
# In time scales: the step at level 0, the time to settle after the step changes, and the least to average.
_STEP, _SETTLE, _WINDOW = 0.5, 4, 8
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
        max(_WINDOW * longest, max(1.5 * total_steps(stages), _LEAST_OBSERVATIONS) * step), step
    )
    return Schedule(tuple(stages), window)
