"""All that changes as a network runs, in one block of memory that can be copied, resumed and enlarged."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rbmcli.arrays import Array
from rbmcli.kernels.networks import records
from rbmcli.kernels.networks.loop import TIMERS_PER_EVENT
from rbmcli.kernels.networks.timers import RANK_WIDTH

_WORD = 8
_FIRST_JOBS = 64


class State:
    """The arrays of `Engine` from `clock` to `jobs`. The jobs come last, so unused ones need no copying."""

    def __init__(self, parts: Mapping[str, Array]) -> None:
        self._places, words = {}, 0
        for name, part in parts.items():
            self._places[name] = part.dtype, words, len(part)
            words += part.nbytes // _WORD
        self.memory = np.concatenate([np.ascontiguousarray(part).view(np.int64) for part in parts.values()])

    def __getitem__(self, name: str) -> Any:
        dtype, first, count = self._places[name]
        return self.memory[first : first + count * dtype.itemsize // _WORD].view(dtype)

    @property
    def parts(self) -> dict[str, Array]:
        return {name: self[name] for name in self._places}

    @property
    def used(self) -> Array:
        """The memory without the jobs that have never been needed."""
        jobs = int(self["clock"]["fresh_job"][0]) * records.JOB.itemsize // _WORD
        return self.memory[: self._places["jobs"][1] + jobs]

    @classmethod
    def at_time_zero(
        cls, parts: Mapping[str, Array], lists: int, timers: Sequence[tuple[int, int, int]]
    ) -> State:
        """With so many empty lists of jobs, and timers of (kind, owner, rank) that go off at once."""
        jobs = np.zeros(lists + _FIRST_JOBS, records.JOB)
        jobs["next"] = jobs["previous"] = np.arange(len(jobs))
        clock, due = parts["clock"], np.zeros(len(timers), records.TIMER)
        clock["fresh_job"], clock["stop_at"] = lists, -1
        clock["free_job"] = clock["free_timer"] = records.NONE
        due["kind"], due["owner"], ranks = np.array(timers, dtype=np.int64).reshape(-1, 3).T
        bits = (len(timers) + TIMERS_PER_EVENT).bit_length()
        return cls({**parts, **_timers(clock, due, ranks, bits), "jobs": jobs})

    def with_more_jobs(self) -> State:
        jobs = self["jobs"]
        return State(self.parts | {"jobs": np.concatenate([jobs, np.zeros_like(jobs)], dtype=records.JOB)})

    def with_more_timers(self) -> State:
        parts = self.parts
        clock, timers, bits = parts["clock"].copy(), parts["timers"], int(parts["clock"]["slot_bits"][0])
        ranks = (
            (parts["tree"][len(timers) :] >> bits) - (timers["time"].view(np.int64) >> bits)
        ) // RANK_WIDTH
        return State(parts | {"clock": clock} | _timers(clock, timers, ranks, bits + 1))


def _timers(clock: Array, old: Array, ranks: Array, bits: int) -> dict[str, Array]:
    """2^bits timers and their tree. Those beyond the old ones join the clock's list of free timers."""
    size = 1 << bits
    timers, tree = np.zeros(size, records.TIMER), np.zeros(2 * size, np.int64)
    timers["time"], timers["owner"] = np.inf, np.append(np.arange(1, size), clock["free_timer"])
    timers[: len(old)] = old
    clock["free_timer"], clock["slot_bits"] = len(old), bits
    clock["spare_timers"] += size - len(old)
    ranked = (timers["time"].view(np.int64) >> bits) + RANK_WIDTH * np.pad(ranks, (0, size - len(old)))
    tree[size:] = (ranked << bits) | np.arange(size)
    while size := size // 2:
        tree[size : 2 * size] = tree[2 * size : 4 * size].reshape(size, 2).min(axis=1)
    return {"timers": timers, "tree": tree}
