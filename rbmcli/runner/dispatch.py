"""Keeps the workers busy with the batches of a sequence of jobs."""

from __future__ import annotations

import contextlib
import queue
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from dataclasses import dataclass

from rbmcli.errors import SpecError
from rbmcli.kernels.compile_clock import working_clock
from rbmcli.results.outcome import Outcome
from rbmcli.runner.batches import Batch, Finished, run_batch
from rbmcli.runner.job import Job
from rbmcli.runner.journal import Journal
from rbmcli.runner.work import Executor, Work
from rbmcli.spec.task import Task

_POLL_SECONDS = 0.1


@dataclass(frozen=True)
class Progress:
    label: str
    fraction: float
    seconds_left: float | None


@contextlib.contextmanager
def _locating(task: Task) -> Iterator[None]:
    try:
        yield
    except SpecError as error:
        raise task.locate(error) from None


class Dispatcher:
    """Earlier jobs come first; a later one starts only when a worker would otherwise stand idle.

    Each job is a task, its id and a replication. `job_type` makes one, and `work` runs its batches.
    """

    def __init__(
        self,
        jobs: Sequence[tuple[Task, str, int]],
        executor: Executor,
        journal: Journal | None,
        interrupted: threading.Event,
        job_type: Callable[[Task, str, int], Job] = Job,
        work: Work[Finished] = run_batch,
    ) -> None:
        self._job_type, self._work = job_type, work
        self._total, self._unstarted = len(jobs), enumerate(jobs)
        self._executor, self._journal, self._interrupted = executor, journal, interrupted
        self._active: dict[Job, int] = {}
        self._running: dict[Future[Finished], tuple[Job, Batch]] = {}
        self._arrivals: queue.SimpleQueue[Future[Finished]] = queue.SimpleQueue()
        self._outcomes: dict[int, Outcome] = {}
        self._seconds_done, self._room = 0.0, 0
        self._charged_until = working_clock()

    def run(self, report: Callable[[Progress], None]) -> None:
        while not self._interrupted.is_set():
            self._fill()
            if not self._active:
                return
            self._wait()
            for job in list(self._active):
                self._retire(job)
            report(self._progress())

    def outcomes(self) -> list[Outcome]:
        """In the spec's order. After an early stop, with whatever the journal holds of the other jobs."""
        for position, (task, task_id, replication) in self._unstarted:
            if self._journal and self._journal.has(task_id, replication):
                with contextlib.suppress(SpecError):
                    self._next_new_batch(self._start(position, task, task_id, replication))
        for job in self._active:
            job.status = job.status or "interrupted"
        for job in list(self._active):
            with contextlib.suppress(SpecError):
                self._retire(job)
        return [self._outcomes[position] for position in sorted(self._outcomes)]

    def _start(self, position: int, task: Task, task_id: str, replication: int) -> Job:
        with _locating(task):
            job = self._job_type(task, task_id, replication)
        self._active[job] = position
        return job

    def _fill(self) -> None:
        self._room = self._executor.slots - sum(not job.ended() for job, _ in self._running.values())
        for job in list(self._active):
            self._feed(job)
        while self._room > 0 and not self._interrupted.is_set() and (entry := next(self._unstarted, None)):
            self._feed(self._start(entry[0], *entry[1]))

    def _feed(self, job: Job) -> None:
        while self._room > 0 and (batch := self._next_new_batch(job)):
            future = self._executor.submit(self._work, job.estimator, batch, job.ended)
            self._running[future] = job, batch
            self._room -= 1
            future.add_done_callback(self._arrivals.put)
        self._retire(job)

    def _next_new_batch(self, job: Job) -> Batch | None:
        with _locating(job.task):
            while (batch := job.next_batch()) and self._journal and (stored := self._journal.read(batch)):
                job.receive(batch, stored)
                self._charged_until = working_clock()
        return batch

    def _wait(self) -> None:
        """Take in what has arrived. A job's budget stands still while it replays, or waits for its turn."""
        working = {job for job, _ in self._running.values()}
        with contextlib.suppress(queue.Empty):
            self._collect(self._arrivals.get(timeout=_POLL_SECONDS))
            while True:
                self._collect(self._arrivals.get_nowait())
        since, self._charged_until = self._charged_until, working_clock()
        for job in working:
            job.spend(self._charged_until - since)

    def _collect(self, future: Future[Finished]) -> None:
        job, batch = self._running.pop(future)
        if job.ended() and (future.cancelled() or future.exception()):
            return
        with _locating(job.task):
            finished = job.wall_share(future.result())
            if self._journal:
                self._journal.append(batch, finished)
            if not job.ended():
                job.receive(batch, finished)

    def _retire(self, job: Job) -> None:
        if job.ended():
            position = self._active.pop(job)
            with _locating(job.task):
                self._outcomes[position] = job.outcome()
            self._seconds_done += job.seconds

    def _progress(self) -> Progress:
        done, job = len(self._outcomes), next(iter(self._active), None)
        if job is None:
            return Progress("", done / self._total, None)
        label = f"{job.task.estimator_name}, task {min(done + 1, self._total)} of {self._total}"
        left = job.seconds_left()
        share = job.seconds / (job.seconds + left) if left else 0.0
        if left is None and not done:
            return Progress(label, 0.0, None)
        typical = (self._seconds_done + job.seconds + (left or 0.0)) / (done + 1)
        return Progress(
            label, (done + share) / self._total, (left or 0.0) + typical * (self._total - done - 1)
        )
