"""Simulates candidates on shared noise, each only until it is decided."""

from __future__ import annotations

import math
import statistics
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rbmcli.arrays import Array
from rbmcli.errors import SpecError, Unstable
from rbmcli.estimators.base import Estimates
from rbmcli.results.outcome import Outcome
from rbmcli.runner.batches import Batch
from rbmcli.runner.dispatch import Dispatcher, Progress
from rbmcli.runner.experiment import Run
from rbmcli.runner.job import Job
from rbmcli.runner.stopping import Assessment
from rbmcli.search.verdicts import Verdict
from rbmcli.spec.optimise import Point, Problem
from rbmcli.spec.schema import DEFAULT_MAX_SECONDS
from rbmcli.spec.task import Task

# `rbm run` counts replications from 1, so the search and its confirmations never share its batches.
_SEARCH_REPLICATION = 0
# A candidate on the edge of stability can take for ever. One that has no estimate after this many times the
# usual candidate's work, and at least so many seconds, is passed over.
_PATIENCE, _LEAST_PATIENCE_SECONDS = 30, 3.0


class OutOfTime(Exception):
    """The budget has ended, or the user has pressed Ctrl-C."""


@dataclass(frozen=True)
class Trial:
    point: Point
    precision: float
    """The multiple of the tolerance to which it was simulated, unless it was decided sooner."""
    verdict: Verdict | None = None
    refusal: SpecError | None = None
    cost: int = 0
    seconds: float = 0.0

    @property
    def status(self) -> str:
        if self.refusal:
            return "unstable" if isinstance(self.refusal, Unstable) else "invalid"
        if self.verdict is not None and self.verdict.fails:
            return "fails"
        return "meets" if self.verdict is not None and self.verdict.meets else "undecided"

    @property
    def rank(self) -> tuple[float, ...]:
        """Less is better: those that meet the requirements by their objective, and then the nearest."""
        if self.verdict is None:
            return (2,)
        objective = float(self.verdict.objective[0])
        return (0, objective) if self.status == "meets" else (1, self.verdict.shortfall, objective)


@dataclass(frozen=True)
class _Aim:
    """How far to take a candidate."""

    precision: float
    bar: float | None
    """The objective to beat."""
    noise: str | None
    """The shared address of its streams. None in a confirmation, which takes every row to the tolerance."""
    patience: float = math.inf


class _Race(Job):
    def __init__(self, job: tuple[Task, str, int], judge: Callable[..., Verdict], aim: _Aim) -> None:
        self._judge, self._aim = judge, aim
        super().__init__(*job)

    def next_batch(self) -> Batch | None:
        batch = super().next_batch()
        return batch and replace(batch, noise=self._aim.noise)

    def spend(self, seconds: float) -> None:
        super().spend(seconds)
        if self._assessment is None and not self.ended() and self._spent > self._aim.patience:
            self.status = "budget"

    def _still_wanted(self, estimates: Estimates) -> Assessment:
        usual = super()._still_wanted(estimates)
        verdict, least = (
            self._judge(estimates.value, usual.low, usual.high),
            self._aim.precision * usual.allowed,
        )
        racing = verdict.open_rows(self._aim.bar) & (verdict.half_width > least)
        # Halving, since the verdict may come long before the tolerance.
        aim = np.where(racing, np.maximum(least, verdict.half_width / 2), np.inf)
        if self._aim.noise is None:
            aim, racing = np.minimum(aim, usual.target.half_width), racing | ~usual.met
        return replace(usual, met=~racing, target=replace(usual.target, half_width=aim))


class Trials:
    """Every candidate tried so far."""

    def __init__(self, problem: Problem, run: Run, report: Callable[[Progress], None]) -> None:
        self.problem, self._run, self._report = problem, run, report
        self.tried: dict[Point, Trial] = {}
        self.progress = 0.0
        self._names = problem.experiment.tasks[0].question.measures.names
        self._budget = problem.experiment.tasks[0].goal.max_seconds or DEFAULT_MAX_SECONDS
        self._started, self._confirmations = time.monotonic(), 0

    @property
    def best(self) -> Trial:
        return min(self.tried.values(), key=lambda trial: trial.rank)

    def task(self, point: Point) -> Task | None:
        """None for a candidate that cannot be simulated, which is then on record."""
        if point in self.tried and self.tried[point].refusal:
            return None
        try:
            task = self.problem.space.task(point)
            if len(task.question.measures) != len(self._names):
                raise SpecError("its measures have other rows than the first candidate's", "Name single rows")
        except SpecError as error:
            self.tried[point] = Trial(point, 0.0, refusal=error)
            return None
        return task

    def is_settled(self, point: Point, precision: float) -> bool:
        """Whether more work up to this precision could not make it the best, or change its verdict."""
        if (trial := self.tried.get(point)) is None:
            return False
        if trial.verdict is None or trial.precision <= precision:
            return True
        return not trial.verdict.open_rows(self._bar()).any()

    def _bar(self) -> float | None:
        best = self.best if self.tried else None
        known = best and best.status == "meets" and self.problem.objective.rows
        return best.rank[1] if best and known else None

    def run(self, points: Iterable[Point], precision: float) -> None:
        """A candidate that was tried before is taken up where it stopped."""
        tasks = {p: task for p in points if not self.is_settled(p, precision) and (task := self.task(p))}
        usual = statistics.median(
            [trial.seconds for trial in self.tried.values() if trial.verdict] or [math.inf]
        )
        aim = _Aim(
            precision,
            self._bar(),
            f"search {self._run.seed}",
            max(_PATIENCE * usual, _LEAST_PATIENCE_SECONDS),
        )
        try:
            self._simulate(tasks, aim, _SEARCH_REPLICATION, self._budget - (time.monotonic() - self._started))
        except SpecError as error:
            # The fault came to light in a batch. Find whose it is.
            for point in tasks:
                if len(tasks) > 1:
                    self.run([point], precision)
                else:
                    self.tried[point] = Trial(point, 0.0, refusal=error)

    def confirm(self, point: Point, precision: float) -> tuple[Outcome, Verdict | None]:
        """On random numbers that played no part in choosing it."""
        self._confirmations += 1
        aim, tasks = _Aim(precision, None, None), {point: self.problem.space.task(point)}
        [(outcome, trial)] = self._dispatch(tasks, aim, -self._confirmations, None)
        return replace(outcome, replication=1), trial.verdict

    def _simulate(self, tasks: dict[Point, Task], aim: _Aim, replication: int, seconds: float) -> None:
        if tasks and seconds <= 0:
            raise OutOfTime
        for _, trial in self._dispatch(tasks, aim, replication, seconds) if tasks else ():
            self.tried[trial.point] = trial

    def _dispatch(
        self, tasks: dict[Point, Task], aim: _Aim, replication: int, seconds: float | None
    ) -> list[tuple[Outcome, Trial]]:
        run, points = self._run, {}
        for point, task in tasks.items():
            task = task if seconds is None else replace(task, goal=replace(task.goal, max_seconds=seconds))
            points[id(task)] = point, task

        def race(*job: Any) -> Job:
            return _Race(
                (job[0], job[1], job[2]), lambda *rows: self._verdict(*points[id(job[0])], *rows), aim
            )

        jobs = [(task, task.id(run.seed), replication) for _, task in points.values()]
        dispatcher = Dispatcher(jobs, run.executor, run.journal, run.interrupted, race)
        dispatcher.run(
            lambda _: self._report(Progress(f"{len(self.tried):,} candidates tried", self.progress, None))
        )
        if run.interrupted.is_set():
            raise OutOfTime
        return [
            (outcome, self._trial(points[id(outcome.task)][0], outcome, aim))
            for outcome in dispatcher.outcomes()
        ]

    def _verdict(self, point: Point, task: Task, value: Array, low: Array, high: Array) -> Verdict:
        return Verdict(
            self.problem, self.problem.space.settings(point), value, low, high, task.goal.allowed(value)
        )

    def _trial(self, point: Point, outcome: Outcome, aim: _Aim) -> Trial:
        trial, estimates = (
            Trial(point, aim.precision, cost=outcome.cost, seconds=outcome.seconds),
            outcome.estimates,
        )
        if estimates is not None and estimates.shortfall:
            return replace(trial, refusal=Unstable(estimates.shortfall.rstrip(".")))
        if estimates is None or outcome.interval is None:
            return trial
        return replace(trial, verdict=self._verdict(point, outcome.task, estimates.value, *outcome.interval))
