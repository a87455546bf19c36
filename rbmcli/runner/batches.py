"""Cuts a series into batches, runs one, and merges their summaries in order."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from rbmcli.estimators.base import Estimator, Request, Series
from rbmcli.estimators.stream import Stream
from rbmcli.estimators.summary import Summary
from rbmcli.kernels.compile_clock import compile_seconds
from rbmcli.spec.task import digest

_BATCHES_PER_DOUBLING = 4


@dataclass(frozen=True)
class Batch:
    task: str
    replication: int
    series: Series
    index: int
    size: int
    noise: str | None = None
    """Stands for the task in the stream's address, where several tasks are to share their noise."""

    @property
    def key(self) -> str:
        """Names the batch within its task and replication."""
        return f"{self.series.name}/{self.index}/{self.size}/{digest(dict(self.series.settings))[:8]}"

    def stream(self, cancelled: Callable[[], bool] = bool) -> Stream:
        """Its random numbers, which depend on its address alone."""
        return Stream((self.noise or self.task, self.replication, self.series.name, self.index), cancelled)


@dataclass(frozen=True)
class Finished:
    summary: Summary
    seconds: float


def run_batch(estimator: Estimator[Any, Any], batch: Batch, cancelled: Callable[[], bool] = bool) -> Finished:
    """Simulate a batch, and time it without compilation."""
    stream = batch.stream(cancelled)
    stream.checkpoint()
    started = time.perf_counter() - compile_seconds()
    summary = estimator.simulate(batch.series, batch.size, stream)
    return Finished(summary, max(time.perf_counter() - compile_seconds() - started, 0.0))


def batch_size(series: Series, index: int) -> int:
    """The samples in the batch with this number, which double up to the series' largest."""
    return min(series.first_batch << min(index // _BATCHES_PER_DOUBLING, 62), series.largest_batch)


class Ledger:
    """One series' account. Merging in batch order makes the digits independent of who finished first."""

    def __init__(self, request: Request) -> None:
        self.request = request
        self.summary: Summary | None = None
        self.seconds = 0.0
        self.issued = self.merged = 0
        self._batches_issued = self._batches_merged = 0
        self._early: dict[int, tuple[int, Finished]] = {}

    @property
    def unissued(self) -> int:
        """The samples that are wanted and not yet handed out."""
        return max(self.request.samples - self.issued, 0)

    def issue(self, task: str, replication: int) -> Batch:
        """Hands out the next batch."""
        size = batch_size(self.request.series, self._batches_issued)
        size = min(size, self.unissued) if self.request.exact else size
        self.issued += size
        self._batches_issued += 1
        return Batch(task, replication, self.request.series, self._batches_issued - 1, size)

    def receive(self, batch: Batch, finished: Finished) -> None:
        """Merges in the order of issue, so a batch that arrives early waits for those before it."""
        self._early[batch.index] = batch.size, finished
        while self._batches_merged in self._early:
            size, ready = self._early.pop(self._batches_merged)
            self.summary = ready.summary if self.summary is None else self.summary.merge(ready.summary)
            self.seconds += ready.seconds
            self.merged += size
            self._batches_merged += 1
