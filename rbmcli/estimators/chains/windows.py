"""Averages of the measures over a window of steps, for paths that start ever earlier before it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rbmcli.arrays import Array
from rbmcli.estimators.chains.contraction import horizon
from rbmcli.estimators.chains.paths import ChainPaths, lanes_at_once

# A window looks at the state so many times, and is about so many times as long as the chain's memory.
_LOOKS, _MEMORIES = 32, 4
_FIRST_CHANCE = 1 / 8
# The measures are evaluated at up to so many states in one call, since the far levels have few paths.
_STATES_AT_ONCE = 2**13


@dataclass(frozen=True)
class StartSchedule:
    """Level k starts `back(k)` steps before a window, and a sample reaches it with chance `chance(k)`."""

    rung: int
    decay: float

    @property
    def stride(self) -> int:
        """The steps between looks in the window."""
        return max(1, horizon(self.rung) * _MEMORIES // _LOOKS)

    @property
    def memories(self) -> float:
        """About how many independent states a window meets."""
        return _LOOKS * self.stride / self.back(0)

    def back(self, level: int) -> int:
        return horizon(self.rung + level)

    def cost(self, level: int) -> int:
        """The inputs of a sample that reaches this level, or 0 before the first."""
        return self.back(level) + _LOOKS * self.stride if level >= 0 else 0

    def chance(self, level: int) -> float:
        return _FIRST_CHANCE * 2 ** (-self.decay * (level - 1)) if level else 1.0


def window_means(
    paths: ChainPaths, schedule: StartSchedule, level: int, keys: Array, balanced: bool
) -> tuple[Array, Array]:
    """The measures' averages for each key, and a control with mean 0 in steady state.

    On the chain of a `Balance`, the control is its second account of the heavy part, less that part itself.
    """
    states = paths.replay(paths.start(len(keys)), -schedule.back(level), 0, keys)
    total, control = np.zeros((len(paths.measures), len(keys))), np.zeros(len(keys))
    if balanced:
        states[2] = 0.0
    together = max(lanes_at_once(paths.chain, paths.measures, _STATES_AT_ONCE) // len(keys), 1)
    for first in range(0, _LOOKS, together):
        seen = np.empty((paths.measures.dim, min(together, _LOOKS - first), len(keys)))
        for look in range(first, first + seen.shape[1]):
            paths.replay(states, look * schedule.stride, (look + 1) * schedule.stride, keys)
            seen[:, look - first] = states[: len(seen)]
            if balanced:
                control -= states[1]
        total += paths.values(seen.reshape(len(seen), -1)).reshape(len(total), -1, len(keys)).sum(axis=1)
    if balanced:
        control += states[2] / schedule.stride
    return total / _LOOKS, control / _LOOKS
