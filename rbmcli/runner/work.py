"""What the dispatcher asks of the place where batches run, be it threads or a cluster."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, Protocol, TypeVar

from rbmcli.estimators.base import Estimator
from rbmcli.runner.batches import Batch

T = TypeVar("T")
Work = Callable[[Estimator[Any, Any], Batch, Callable[[], bool]], T]
"""A module-level function of an estimator, a batch, and a test for whether the batch is still wanted."""


class Executor(Protocol):
    @property
    def slots(self) -> int:
        """How many batches to keep submitted."""

    def submit(
        self, work: Work[T], estimator: Estimator[Any, Any], batch: Batch, cancelled: Callable[[], bool]
    ) -> Future[T]:
        """Start the work on one batch."""
