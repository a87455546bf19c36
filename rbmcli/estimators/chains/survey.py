"""The pilot of `debiased`: how long the chain remembers, and what its samples might miss."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields

import numpy as np

from rbmcli.arrays import Array
from rbmcli.errors import Unstable, listed
from rbmcli.estimators.chains.contraction import Memory, MemorySearch, horizon
from rbmcli.estimators.chains.coupling import independent_while_apart
from rbmcli.estimators.chains.paths import ChainPaths, lanes_at_once
from rbmcli.estimators.chains.regimes import other_regime
from rbmcli.estimators.summary import Summary
from rbmcli.models.base import STEADY
from rbmcli.models.chains.base import ChainModel, slowness
from rbmcli.models.outskirts import RareValues

# A path from a far start has this many memories, and at least so many steps, in which to come back.
_MEMORIES_TO_RETURN, _STEPS_TO_RETURN = 64, 2**12
# States of a user's chain that are searched for rare shocks: a tenth as many as the least pilot's steps.
_WATCHED_STATES = 200_000


@dataclass(frozen=True)
class Survey:
    """Arrays of numbers, so that they travel as the totals of a summary."""

    rung: Array
    """Of the first start, as in `Memory`."""
    modes: Array
    """The rows on which paths must agree before they share their inputs."""
    stuck: Array
    """The coordinates that never changed, though that would matter."""
    regimes: Array
    """Levels about which the chain also settles."""
    outliers: Array
    """Shape (measures, any number): the farthest values met."""
    chances: Array
    """About how often a value lies as far out as each of those."""

    @classmethod
    def of(cls, paths: ChainPaths, model: ChainModel, max_steps: int) -> Survey:
        """Raises `Unstable` if the chain does not forget its start."""
        memory, modes = _memory(paths, model, max_steps)
        level, outliers, chances = None, np.zeros((len(paths.measures), 0)), np.zeros(0)
        if model.opaque:
            shocks = _shocks(paths, memory.states)
            outliers, chances = shocks.values, shocks.chances
        if model.opaque and len(memory.states) == 1:
            steps = max(_MEMORIES_TO_RETURN * horizon(memory.rung), _STEPS_TO_RETURN)
            level = other_regime(paths, memory.states, min(steps, max_steps))
        stuck, regimes = np.flatnonzero(memory.stuck[: model.dimension]), [] if level is None else [level]
        # The paths may not have met a jolt, but they will take this long to forget one.
        jolt = model.jolt(STEADY)
        rung = max(memory.rung, int(math.log2(min(jolt.steps, max_steps))) if jolt else 0)
        found = (rung, modes, stuck, regimes, outliers, chances)
        return cls(*(np.array(part, dtype=float) for part in found))

    @classmethod
    def read(cls, pilot: Summary) -> Survey:
        return cls(*(pilot.totals[field.name] for field in fields(cls)))

    @property
    def doubt(self) -> str:
        """Why the long run may hold a regime that no path has reached, if it may."""
        if len(self.regimes):
            return (
                f"the chain also settles near y = {self.regimes[0]:.3g} when it starts there, and no path "
                "was seen to cross between the two. Set `time` to the number of steps that you care about"
            )
        if names := [f"y{row + 1:.0f}" for row in self.stuck]:
            return (
                f"{listed(names, 3)} never changed in the pilot, though a change would last and would "
                "matter. Move a constant into `params`, or set `time` to a number of steps"
            )
        return ""


def _memory(paths: ChainPaths, model: ChainModel, max_steps: int) -> tuple[Memory, list[int]]:
    search, modes = MemorySearch(paths, model), []
    if (memory := search.run(max_steps, unlocked=False)) is None and (modes := search.locked):
        paths.chain = independent_while_apart(paths.chain, modes)
        memory = MemorySearch(paths, model).run(max_steps, unlocked=True)
    if memory is None:
        raise Unstable(
            f"after {max_steps:,} steps the chain still depends on its start, "
            "so it has no steady state that debiased can reach",
            "Set `time` to a step, or raise `estimators.debiased.max_steps` if it is only slow",
            ("model",),
        )
    return memory, modes


def _shocks(paths: ChainPaths, states: Array) -> RareValues:
    """The outliers among the measures at every step of steady paths."""
    watched = lanes_at_once(paths.chain, paths.measures, int(_WATCHED_STATES / slowness(paths.chain)))
    values = paths.values(paths.trace(states.copy(), 0, max(watched // states.shape[1], 1)))
    return RareValues.among(np.arange(len(values)), values.reshape(len(values), -1))
