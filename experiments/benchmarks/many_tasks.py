"""The cost per task of a sweep of 10,000 small tasks, beside that of a sweep of 1,000.

Each sweep runs in a process of its own, after a sweep of ten that pays for imports and compilation.
"""

from __future__ import annotations

import contextlib
import io
import multiprocessing
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor

SIZES = (1_000, 10_000)


def _sweep(tasks: int, out: str) -> float:
    """CPU seconds for the whole command: reading the spec, running or replaying, exporting and printing."""
    from rbmcli.cli.main import app

    settings = [
        f"name=sweep{tasks}",
        "model.dim=2",
        "estimators={euler: {step: 0.1}}",
        "time=1",
        "samples=64",
    ]
    axis = f"model.beta={{from: {1 / tasks}, to: 1, step: {1 / tasks}}}"
    arguments = ["sweep", "--over", axis, "--seed=1", "--workers=1", f"--out={out}"]
    started = time.process_time()
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        status = app([*arguments, *(f"--set={setting}" for setting in settings)], standalone_mode=False)
    if status:
        raise RuntimeError(f"the sweep ended with status {status}")
    return time.process_time() - started


def _peak_kilobytes() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def per_task(tasks: int) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as out:
        _sweep(10, out)
        before = _peak_kilobytes()
        seconds = _sweep(tasks, out)
        memory = _peak_kilobytes() - before
        totals = {
            "ms to run": 1e3 * seconds,
            "ms to resume": 1e3 * _sweep(tasks, out),
            "kB of memory": memory,
        }
    return {name: total / tasks for name, total in totals.items()}


def main() -> None:
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        # The first fills the compile cache, as compiling would raise the peak of memory.
        _, small, large = pool.map(per_task, (10, *SIZES))
    print(f"{'per task':<14}{SIZES[0]:>10,}{SIZES[1]:>10,}{'ratio':>8}")
    for name in small:
        print(f"{name:<14}{small[name]:>10.2f}{large[name]:>10.2f}{large[name] / small[name]:>8.2f}")


if __name__ == "__main__":
    main()
