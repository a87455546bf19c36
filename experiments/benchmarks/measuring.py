"""Timing and peak memory, for the benchmarks."""

from __future__ import annotations

import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple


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


def both_timed(work: Callable[[], Any]) -> tuple[str, Any]:
    """The wall time and the CPU time of all threads, in words, and the result."""
    wall, (cpu, result) = timed(lambda: cpu_timed(work))
    return f"{wall:.2f} s, {cpu:.2f} CPU s", result


class Usage(NamedTuple):
    seconds: float
    cpu_seconds: float
    megabytes: float
    """At the peak."""


def in_new_process(*arguments: object, folder: Path | None = None, **environment: str) -> Usage:
    """What `python ARGUMENTS` takes, when run in the folder."""
    command, quiet = [sys.executable, *map(str, arguments)], subprocess.DEVNULL
    started = time.perf_counter()
    with subprocess.Popen(
        command, stdout=quiet, stderr=quiet, cwd=folder, env=os.environ | environment
    ) as run:
        _, status, usage = os.wait4(run.pid, 0)
    if status:
        raise RuntimeError(f"python {arguments} failed")
    megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return Usage(time.perf_counter() - started, usage.ru_utime + usage.ru_stime, megabytes)
