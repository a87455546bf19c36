"""Where batches run."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from threadpoolctl import threadpool_limits

from rbmcli.estimators.base import Estimator
from rbmcli.runner.batches import Batch
from rbmcli.runner.cluster import open_cluster
from rbmcli.runner.work import Executor, T, Work


class Threads:
    """Kernels release the GIL, so threads use every core with nothing to copy."""

    def __init__(self, pool: ThreadPoolExecutor, workers: int) -> None:
        self._pool, self.slots = pool, workers

    def submit(
        self, work: Work[T], estimator: Estimator[Any, Any], batch: Batch, cancelled: Callable[[], bool]
    ) -> Future[T]:
        return self._pool.submit(work, estimator, batch, cancelled)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextlib.contextmanager
def open_executor(workers: int | None, scheduler: Any = None) -> Iterator[Executor]:
    """Threads, unless `scheduler` is a Dask scheduler's address or a client of one."""
    # BLAS's own threads would compete with ours, and their number can change the last digits.
    with threadpool_limits(1, "blas"), contextlib.ExitStack() as stack:
        if scheduler is None:
            pool = ThreadPoolExecutor(workers := workers or usable_cores(), "rbm")
            stack.callback(pool.shutdown, wait=False, cancel_futures=True)
            yield Threads(pool, workers)
        else:
            yield stack.enter_context(open_cluster(scheduler))
