"""Takes a sampler's draws themselves, in the batches and streams that a run would average."""

from __future__ import annotations

import math
import threading
from collections import deque
from collections.abc import Callable, Generator
from concurrent.futures import Future, wait
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

from rbmcli.arrays import Array
from rbmcli.errors import SpecError, listed
from rbmcli.estimators.base import Estimator, Request
from rbmcli.estimators.sample_mean import Draws, Sampler
from rbmcli.kernels.compile_clock import working_clock
from rbmcli.models.base import STEADY
from rbmcli.registry import ESTIMATORS, estimators_for, serves
from rbmcli.runner.batches import Batch, Ledger
from rbmcli.runner.dispatch import Progress
from rbmcli.runner.executors import Executor
from rbmcli.spec.estimators import fit
from rbmcli.spec.experiment import Experiment
from rbmcli.spec.task import Question, Task

_POLL_SECONDS = 0.1
# Batches are taken in order, so enough must be queued that a slow one leaves no worker idle.
_QUEUED_PER_SLOT = 4


def sampling_task(experiment: Experiment) -> Task:
    """The spec's one sampler. If it names no estimator, the least biased sampler that fits."""
    tasks, first = experiment.tasks, experiment.tasks[0]
    samplers = [task for task in tasks if issubclass(task.estimator_type, Sampler)]
    try:
        if len(candidates := samplers or tasks) > 1 and experiment.swept_keys:
            remedy = f"Pin each swept key, as in --set {experiment.swept_keys[0]}=VALUE"
            raise SpecError(f"one file cannot hold the draws of {len(candidates)} tasks", remedy, ("sweep",))
        if len(samplers) > 1:
            remedy = f"Choose one, as in --set estimators={samplers[0].estimator_name}"
            raise SpecError("more than one estimator gives draws", remedy, ("estimators",))
        return samplers[0] if samplers else _with_default_sampler(first, tasks)
    except SpecError as error:
        raise first.locate(error) from None


def _with_default_sampler(task: Task, named: tuple[Task, ...]) -> Task:
    question = task.question
    if not (names := _samplers_for(question)):
        when = "in steady state" if question.time == STEADY else "at a time"
        remedy = "Use `rbm run` for estimates; `rbm list` shows which estimators fit which model"
        raise SpecError(f"no estimator draws the {question.kind} model's state {when}", remedy, ("time",))
    if task.document.get("estimators"):
        problem = f"there are no draws from {listed(other.estimator_name for other in named)}"
        raise SpecError(problem, f"Add --set estimators={names[0]}", ("estimators",))
    found, options = fit(names[0], None, question, Path())
    return replace(task, estimator_name=names[0], estimator_type=found, options=options)


def _samplers_for(question: Question) -> list[str]:
    """Unbiased ones first."""
    model, steady = type(question.model), question.time == STEADY
    biased = {
        name: found.bias != 0
        for name in estimators_for(model, steady)
        for found in ESTIMATORS.classes(name)
        if issubclass(found, Sampler) and serves(found, model, steady)
    }
    return sorted(biased, key=biased.__getitem__)


def draw_batch(estimator: Estimator[Any, Any], batch: Batch, cancelled: Callable[[], bool]) -> Draws:
    stream = batch.stream(cancelled)
    stream.checkpoint()
    return cast("Sampler[Any, Any]", estimator).draw(batch.size, stream)


class Sampling:
    """`count` draws of one task. They come in batch order, so the workers change no digit."""

    def __init__(self, task: Task, seed: int, count: int) -> None:
        self.task, self.count, self.drawn, self.capped = task, count, 0, 0
        self.sampler = cast("Sampler[Any, Any]", task.estimator())
        self._task_id, self._started = task.id(seed), working_clock()
        self._ledger = Ledger(Request(self.sampler.series({}), count, exact=True))

    def batches(
        self, executor: Executor, interrupted: threading.Event, report: Callable[[Progress], None]
    ) -> Generator[Array, None, None]:
        """States of shape (dim, draws), until there are enough or the spec's `max_seconds` is spent."""
        queued: deque[Future[Draws]] = deque()
        ended = threading.Event()
        try:
            while self.drawn < self.count and self._seconds() < (self.task.goal.max_seconds or math.inf):
                if interrupted.is_set():
                    raise KeyboardInterrupt
                while self._ledger.unissued and len(queued) < _QUEUED_PER_SLOT * executor.slots:
                    batch = self._ledger.issue(self._task_id, 1)
                    queued.append(executor.submit(draw_batch, self.sampler, batch, ended.is_set))
                if wait([queued[0]], _POLL_SECONDS).done:
                    yield self._receive(queued.popleft())
                report(self._progress())
        finally:
            ended.set()

    def shortfalls(self) -> list[str]:
        """How the draws differ from what was asked."""
        problems = [self.sampler.cap_message(self.capped, self.drawn)] if self.capped else []
        if self.drawn < self.count:
            problems.append(f"`max_seconds` ran out after {self.drawn:,} of {self.count:,} draws. Raise it.")
        return problems

    def _receive(self, future: Future[Draws]) -> Array:
        try:
            draws = future.result()
        except SpecError as error:
            raise self.task.locate(error) from None
        self.drawn += draws.states.shape[1]
        self.capped += draws.capped
        return draws.states

    def _seconds(self) -> float:
        return working_clock() - self._started

    def _progress(self) -> Progress:
        left = self._seconds() * (self.count / self.drawn - 1) if self.drawn else None
        return Progress(f"{self.drawn:,} of {self.count:,} draws", self.drawn / self.count, left)
