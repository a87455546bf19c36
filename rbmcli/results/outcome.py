"""What one replication of one task came to."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from rbmcli.arrays import Array
from rbmcli.estimators.base import Estimates
from rbmcli.spec.task import Task

Status = Literal["ok", "budget", "interrupted"]


@dataclass(frozen=True)
class Outcome:
    task: Task
    task_id: str
    replication: int
    estimates: Estimates | None
    interval: tuple[Array, Array] | None
    cost: int
    seconds: float
    status: Status
    warnings: tuple[str, ...]
    doubtful: Array | bool = False
    """The rows whose interval the run has reason to distrust."""
