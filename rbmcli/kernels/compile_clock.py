"""Counts the time spent compiling, so that timings and budgets can leave it out."""

from __future__ import annotations

import threading
import time
from typing import Any

from numba.core import event


class _Clock(event.Listener):
    """Listens to numba's compiler lock, which also covers loading from the cache and waiting for it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._depth: dict[int | None, int] = {}
        self._since: dict[int | None, float] = {}
        self._total: dict[int | None, float] = {}

    def on_start(self, _: Any) -> None:
        self._move(+1)

    def on_end(self, _: Any) -> None:
        self._move(-1)

    def _move(self, step: int) -> None:
        with self._lock:
            now = time.perf_counter()
            for owner in (threading.get_ident(), None):
                self._total[owner] = self._read(owner, now)
                self._since[owner] = now
                self._depth[owner] = self._depth.get(owner, 0) + step

    def _read(self, owner: int | None, now: float) -> float:
        return self._total.get(owner, 0.0) + (now - self._since[owner] if self._depth.get(owner) else 0.0)

    def seconds(self, owner: int | None) -> float:
        with self._lock:
            return self._read(owner, time.perf_counter())


_CLOCK = _Clock()
event.register("numba:compiler_lock", _CLOCK)


def compile_seconds() -> float:
    """How long this thread has spent compiling."""
    return _CLOCK.seconds(threading.get_ident())


def working_clock() -> float:
    """A wall clock that stands still while any thread compiles."""
    return time.perf_counter() - _CLOCK.seconds(None)
