"""Timing and peak memory, for the benchmarks."""

from __future__ import annotations

import os
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any


def timed(
    work: Callable[[], Any], repeats: int = 1, clock: Callable[[], float] = time.perf_counter
) -> tuple[float, Any]:
    """The least time over the repeats, and the last result."""
    times = []
    for _ in range(repeats):
        started = clock()
        result = work()
        times.append(clock() - started)
    return min(times), result


def cpu_timed(work: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """In CPU seconds, which other programs on the machine disturb less than they do the wall time."""
    return timed(work, repeats, time.process_time)


def in_new_process(*arguments: object) -> tuple[float, float]:
    """The wall time and peak megabytes of `python ARGUMENTS`."""
    started = time.perf_counter()
    quiet = subprocess.DEVNULL
    with subprocess.Popen([sys.executable, *map(str, arguments)], stdout=quiet, stderr=quiet) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"python {arguments} failed")
    return time.perf_counter() - started, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
