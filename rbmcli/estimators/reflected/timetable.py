"""The coarsest steps of a reflected path, laid so that they meet every time that matters."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rbmcli.arrays import Array
from rbmcli.estimators.reflected.bridging import REFINEMENT, Stage
from rbmcli.models.reflected.process import Process

LEAST_STEPS = 4
"""From time 0 to any time that is read."""
_STAGE_STEPS = 12
# Times this close, as a share of the later one, differ only by rounding.
_SAME_TIME = 1e-9


@dataclass(frozen=True)
class Needs:
    """What one model asks of the steps. Everything is a share of its last time."""

    times: Array
    """At which the state is read."""
    last_steps: Array
    """The longest step that may end at each."""
    longest: float
    jumps: Array
    """Other times that must be the end of a step."""

    @classmethod
    def of(
        cls, process: Process, times: Sequence[float], longest: float = math.inf, jumps: Sequence[float] = ()
    ) -> Needs:
        """The last step before a time resolves the fastest coordinate."""
        end, scales = times[-1], process.local_time_scales(times[-1])
        steps = np.minimum(scales.min(where=scales > 0, initial=end), np.divide(times, LEAST_STEPS))
        longest = min(longest, process.longest_step)
        return cls(np.divide(times, end), steps / end, longest / end, np.divide(jumps, end))

    def fits(self, other: Needs) -> bool:
        """Whether one timetable, stretched, can serve both."""
        same_count = len(self.times) == len(other.times)
        return same_count and np.allclose(self.times, other.times, rtol=_SAME_TIME, atol=0)

    @classmethod
    def common(cls, team: Sequence[Needs]) -> Needs:
        """The strictest of some that fit each other."""
        return cls(
            team[0].times,
            np.min([each.last_steps for each in team], axis=0),
            min(each.longest for each in team),
            np.unique(np.concatenate([each.jumps for each in team])),
        )


def timetable(needs: Needs, end: float) -> list[list[Stage]]:
    """For each time, the stages that lead to it from the time before."""
    legs = []
    for start, stop, step in zip([0.0, *needs.times], needs.times, needs.last_steps, strict=False):
        inside = needs.jumps[
            (needs.jumps > start * (1 + _SAME_TIME)) & (needs.jumps < stop * (1 - _SAME_TIME))
        ]
        spans = np.diff([start, *inside, stop])
        stages = [stage for span in spans for stage in _stages(float(span), float(step), needs.longest)]
        legs.append([replace(stage, step=stage.step * end) for stage in stages])
    return legs


def _stages(span: float, last_step: float, longest: float) -> list[Stage]:
    """Each stage has steps four times as long as the next one's, since old errors are forgotten."""
    stages, step = [], min(last_step, longest)
    while span > 2 * _STAGE_STEPS * step and step * REFINEMENT <= longest:
        stages.append(Stage(step, _STAGE_STEPS))
        span, step = span - _STAGE_STEPS * step, step * REFINEMENT
    steps = math.ceil(span / step * (1 - _SAME_TIME))
    return [Stage(span / steps, steps), *reversed(stages)]
