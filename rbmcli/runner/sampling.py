"""Takes a sampler's draws themselves, in the batches and streams that a run would average."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np

from rbmcli.arrays import Array
from rbmcli.errors import SpecError, listed
from rbmcli.estimators.base import Estimator, Request, Series
from rbmcli.estimators.sample_mean import Draws, Sampler
from rbmcli.estimators.summary import Summary
from rbmcli.kernels.compile_clock import compile_seconds
from rbmcli.models.base import STEADY
from rbmcli.registry import ESTIMATORS, estimators_for, serves
from rbmcli.results.draws import UnfinishedDraws, write_draws, write_paths
from rbmcli.results.outcome import Outcome
from rbmcli.runner.batches import Batch, Finished, Ledger
from rbmcli.runner.dispatch import Dispatcher, Progress
from rbmcli.runner.experiment import draw_seed
from rbmcli.runner.interrupts import deferred_interrupts
from rbmcli.runner.job import Job
from rbmcli.runner.journal import Journal
from rbmcli.runner.work import Executor
from rbmcli.spec.estimators import fit
from rbmcli.spec.experiment import Experiment
from rbmcli.spec.task import Question, Task

_STATES, _CAPPED = "states", "capped"
# A batch of paths holds at most so many values, which keeps the journal's lines short.
_PATH_VALUES, _FIRST_PATHS, _MOST_PATHS = 2**17, 64, 2048


def sampling_task(experiment: Experiment) -> Task:
    """The spec's one sampler. If it names no estimator, the least biased sampler that fits.

    Where the spec asks about paths, its estimators all follow them, and so all can draw them.
    """
    tasks = tuple(task.baseline() for task in experiment.tasks)
    first = tasks[0]
    samplers = [
        task
        for task in tasks
        if issubclass(task.estimator_type, Sampler) or task.question.measures.need_paths
    ]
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
    chosen = _first_that_fits(task, names)
    if not task.document.get("estimators"):
        return chosen
    if (
        len(named) == 1
        and task.estimator_type.follows_paths
        and not issubclass(chosen.estimator_type, Sampler)
    ):
        return task
    problem = f"there are no draws from {listed(other.estimator_name for other in named)}"
    raise SpecError(problem, f"Add --set estimators={chosen.estimator_name}", ("estimators",))


def _first_that_fits(task: Task, names: list[str]) -> Task:
    refusals = []
    for name in names:
        try:
            found, options = fit(name, None, task.question, Path())
        except SpecError as error:
            refusals.append(error)
        else:
            return replace(task, estimator_name=name, estimator_type=found, options=options)
    raise refusals[0]


def _samplers_for(question: Question) -> list[str]:
    """Unbiased ones first. Last come those that can only give the ends of their paths."""
    model, steady = type(question.model), question.time == STEADY
    ranks = {
        name: int(found.bias != 0) if issubclass(found, Sampler) else 2
        for name in estimators_for(model, steady)
        for found in ESTIMATORS.classes(name)
        if serves(found, model, steady)
        and (issubclass(found, Sampler) or (found.follows_paths and not steady))
    }
    return sorted(ranks, key=ranks.__getitem__)


def draw_batch(estimator: Estimator[Any, Any], batch: Batch, cancelled: Callable[[], bool]) -> Finished:
    """Like `run_batch`, but the summary carries the draws themselves to the journal."""
    stream, started = batch.stream(cancelled), time.perf_counter() - compile_seconds()
    stream.checkpoint()
    if times := _path_times(estimator):
        draws = Draws(estimator.draw_paths(times, batch.size, stream), cost=0)
    else:
        draws = cast("Sampler[Any, Any]", estimator).draw(batch.size, stream)
    summary = Summary(batch.size, draws.cost, totals={_STATES: draws.states, _CAPPED: np.array(draws.capped)})
    return Finished(summary, max(time.perf_counter() - compile_seconds() - started, 0.0))


def _path_times(estimator: Estimator[Any, Any]) -> list[float]:
    """Empty if the draws come from `Sampler.draw`."""
    if isinstance(estimator, Sampler) and not estimator.measures.need_paths:
        return []
    return estimator.measures.times or [estimator.time]


def _all_draws(task: Task) -> Request:
    estimator = task.estimator()
    if times := _path_times(estimator):
        fitting = _PATH_VALUES // (len(times) * task.question.model.dimension)
        largest = max(min(fitting, _MOST_PATHS), 1)
        series = Series("paths", min(_FIRST_PATHS, largest), largest)
    else:
        series = cast("Sampler[Any, Any]", estimator).series({})
    return Request(series, task.goal.samples or 0, exact=True)


class _DrawingJob(Job):
    """Asks for the goal's `samples` and estimates nothing. Its draws stay in the journal, not in memory."""

    def _advance(self) -> None:
        self._wanted = [_all_draws(self.task)]
        if not self._request(self._wanted):
            self.status = "ok"

    def receive(self, batch: Batch, finished: Finished) -> None:
        super().receive(batch, replace(finished, summary=replace(finished.summary, totals={})))

    def outcome(self) -> Outcome:
        status = self.status or "interrupted"
        return Outcome(self.task, self.task_id, self.replication, None, None, 0, self.seconds, status, ())


class Sampling:
    """`count` draws of one task. They are read back in batch order, so the workers change no digit."""

    def __init__(self, task: Task, seed: int, count: int, journal: Journal) -> None:
        self.task = replace(task, goal=replace(task.goal, samples=count))
        self.seed, self.count, self.drawn, self.capped = seed, count, 0, 0
        self.sampler = cast("Sampler[Any, Any]", task.estimator())
        self.times = _path_times(self.sampler)
        self.approximate = self.sampler.approximate_paths if self.times else self.sampler.bias != 0
        self._task_id, self._journal = task.id(seed), journal

    def draw(self, executor: Executor, report: Callable[[Progress], None]) -> None:
        """Fill the journal until it has enough, the spec's `max_seconds` is spent, or Ctrl-C is pressed."""
        label, job = f"{self.count:,} draws by {self.task.estimator_name}", (self.task, self._task_id, 1)
        with deferred_interrupts() as interrupted:
            dispatcher = Dispatcher([job], executor, self._journal, interrupted, _DrawingJob, draw_batch)
            try:
                dispatcher.run(lambda progress: report(replace(progress, label=label)))
            finally:
                dispatcher.outcomes()  # Withdraws the batches that are still running.
        if interrupted.is_set():
            raise KeyboardInterrupt

    def batches(self) -> Iterator[Array]:
        """Shape (dim, draws), or (dim, times, draws), up to the first batch that the journal lacks."""
        ledger, self.drawn, self.capped = Ledger(_all_draws(self.task)), 0, 0
        while ledger.unissued and (stored := self._journal.read(ledger.issue(self._task_id, 1))):
            self.drawn += stored.summary.samples
            self.capped += int(stored.summary.totals[_CAPPED])
            yield stored.summary.totals[_STATES].astype(float, copy=False)

    def shortfalls(self) -> list[str]:
        """How the draws that were read back differ from what was asked."""
        problems = [self.sampler.cap_message(self.capped, self.drawn)] if self.capped else []
        if self.drawn < self.count:
            problem = f"`max_seconds` ran out after {self.drawn:,} of {self.count:,} draws"
            problems.append(f"{problem}. Raise it, or run the same command again to go on.")
        return problems

    def warnings(self) -> list[str]:
        inexact = f"The draws of {self.task.estimator_name} follow the model's law only approximately."
        return [inexact] * self.approximate + self.shortfalls()


def sample_to_file(
    task: Task, count: int, to: Path, executor: Executor, fresh: bool, report: Callable[[Progress], None]
) -> Sampling:
    """Draw, or resume drawing, and write the file. Unfinished work waits in a folder beside it."""
    with UnfinishedDraws.open(to, fresh) as unfinished:
        seed = unfinished.seed(draw_seed()) if task.seed is None else task.seed
        with contextlib.closing(Journal(unfinished.journal_path)) as journal:
            sampling = Sampling(task, seed, count, journal)
            sampling.draw(executor, report)
            names = task.question.model.state_names()
            if task.question.measures.need_paths:
                write_paths(to, names, sampling.times, sampling.batches())
            else:
                write_draws(to, names, (batch.reshape(len(names), -1) for batch in sampling.batches()))
        unfinished.complete = sampling.drawn == count
    return sampling
