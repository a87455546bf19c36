"""Copies of a network as the walkers of weighted ensembles."""

from __future__ import annotations

import math

import numpy as np

from rbmcli.arrays import Array
from rbmcli.errors import SpecError
from rbmcli.estimators.networks.blueprint import Blueprint
from rbmcli.estimators.networks.runs import engine_of
from rbmcli.estimators.stream import Stream
from rbmcli.kernels.networks import crowd, loop
from rbmcli.kernels.networks import records as r
from rbmcli.kernels.networks.state import State
from rbmcli.models.networks.climbs import Overflow

# Compiled code ignores Ctrl-C, so a call makes about this many visits at the most: a tenth of a second.
_VISITS_PER_CALL = 2**20
# They take a gigabyte.
_MOST_WORDS = 2**27


def _roomy_start(blueprint: Blueprint, jobs: float) -> State:
    """With room for about so many jobs, since it is slow to enlarge every copy later."""
    layout, state = blueprint.layout, blueprint.start(0, blueprint.layout.backlog)
    impatient = any(step.patience for step in layout.steps)
    timed = jobs if impatient else min(jobs, sum(station.most_servers for station in layout.stations))
    while state["clock"]["spare_timers"][0] < timed + loop.TIMERS_PER_EVENT:
        state = state.with_more_timers()
    while len(state["jobs"]) < jobs:
        state = state.with_more_jobs()
    state["clock"]["pause_at"] = np.iinfo(np.int64).max
    return state


class NetworkWalkers:
    """Their state is the number of jobs at each step. They score a total, and what it is a share of."""

    def __init__(
        self,
        blueprint: Blueprint,
        event: Overflow,
        visit_rate: float,
        jobs: float,
        count: int,
        stream: Stream,
    ) -> None:
        self._blueprint, self._event, self._stream = blueprint, event, stream
        self._longest_call, self._keys = _VISITS_PER_CALL / (visit_rate * count), stream.generator()
        self._template = _roomy_start(blueprint, jobs)
        self._engine = engine_of(blueprint, self._template, 1)
        self._house(np.tile(self._template.memory, (count, 1)))
        self._cloned, self._now = np.zeros(count, bool), 0.0
        self.epoch, self.cost = 0.0, 0

    def _house(self, memory: Array) -> None:
        """Each row is laid out like the template. What is not part of a state is shared by all."""
        tallies, self._engine = self._engine.tallies, engine_of(self._blueprint, self._template, 1)
        self._engine.tallies[:] = tallies
        shifts = (
            memory.ctypes.data
            - self._template.memory.ctypes.data
            + memory.strides[0] * np.arange(len(memory))
        )
        self._memory, self._addresses = memory, self._engine.shifted(self._template.parts, shifts)

    def _grow(self, status: int) -> None:
        old = self._template
        if 2 * self._memory.size > _MOST_WORDS:
            raise SpecError(
                "too many jobs are present to keep many copies of the network",
                "Ask about a lower level, or set `estimators` to events",
                ("measures",),
            )
        if status == loop.NEEDS_JOBS:
            self._template = old.with_more_jobs()
            self._house(np.pad(self._memory, ((0, 0), (0, len(self._template.memory) - len(old.memory)))))
            return
        rows = []
        for row in self._memory:
            old.memory = row
            self._template = old.with_more_timers()
            rows.append(self._template.memory)
        self._house(np.array(rows))

    def run(self, duration: float) -> Array:
        """Gives the kernel's readings, with the jobs lost and offered over the whole duration."""
        calls = max(math.ceil(duration / self._longest_call), 1)
        readings = np.empty((4, len(self._blueprint.steps), len(self._memory)))
        flows = np.zeros_like(readings[2:])
        for _ in range(calls):
            self._stream.checkpoint()
            self._now += duration / calls
            self._call(readings)
            flows += readings[2:]
        readings[2:] = flows
        return readings

    def _call(self, readings: Array) -> None:
        done = np.zeros(1, np.intp)
        while True:
            key = self._keys.integers(2**64, dtype=np.uint64)
            status = crowd.advance_all(self._addresses, key, self._now, self._cloned, done, readings)
            supplies = self._engine.supplies
            self.cost += int((supplies["drawn"] + supplies["used"] - r.DRAWS_AHEAD).sum())
            if status == loop.REACHED:
                return
            self._grow(status)

    def advance(self) -> tuple[Array, Array]:
        readings = self.run(self.epoch)
        return readings[:1], self._event.scores(*readings)

    def copy(self, sources: Array, targets: Array) -> None:
        crowd.clone(self._addresses, self._memory, sources, targets)
        self._cloned[targets] = True
