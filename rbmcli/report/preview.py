"""What an experiment will do, without running it."""

from __future__ import annotations

import logging
import math
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

from rich.console import Console
from rich.table import Table

from rbmcli.report.text import console, plain_table, printable
from rbmcli.spec.experiment import Experiment
from rbmcli.spec.optimise import Problem
from rbmcli.spec.task import Task

T = TypeVar("T")
_log = logging.getLogger(__name__)
_MOST_ROWS, _MOST_MODELS, _MOST_TASKS = 120, 4, 12


def show_preview(spec: Experiment | Problem) -> None:
    """A search is shown through one of its candidates."""
    experiment = spec.experiment if isinstance(spec, Problem) else spec
    out, tasks = console(), experiment.tasks
    repeats = f", each run {experiment.replications:,} times" if experiment.replications > 1 else ""
    unit = f", times in {name}" if (name := experiment.resolved.get("unit")) else ""
    count = f"{len(tasks):,} task{'s' if len(tasks) > 1 else ''}"
    out.print(printable(f"{experiment.name}: valid, {count}{repeats}{unit}"), style="bold")
    if isinstance(spec, Problem):
        shown = spec.space.describe(spec.stable)
        out.print(printable(f"A search among {math.prod(spec.space.shape):,} candidates, such as {shown}."))
    by_question = {task.question.digest: task for task in reversed(tasks)}
    for task in _ends(list(by_question.values())[::-1], _MOST_MODELS):
        _show_model(out, task)
    out.print()
    out.print(plain_table(_task_row(task) for task in _ends(tasks, _MOST_TASKS)))
    if len(tasks) > _MOST_TASKS or len(by_question) > _MOST_MODELS:
        out.print("Only the first and last of the sweep are shown.")
    out.print("Cost is a rough count of random inputs; a core draws 1e8 to 1e9 a second.\n")


def _ends(items: Sequence[T], most: int) -> list[T]:
    return list(items) if len(items) <= most else [*items[: most // 2], *items[-most // 2 :]]


def _show_model(out: Console, task: Task) -> None:
    question, measures = task.question, task.cases[0].measures
    description = question.model.describe(question.time)
    swept = {key: value for key, value in task.swept.items() if not key.startswith("estimators")}
    count = f"{len(measures):,} measure{'s' if len(measures) > 1 else ''}"
    summary = f"{question.kind}, dimension {question.model.dimension}, {count}"
    out.print()
    out.print(_pairs({"model": summary, **swept, **description.facts}))
    if description.rows and (len(description.rows) <= 12 or "station" in description.rows[0]):
        out.print(plain_table(_ends(description.rows, _MOST_ROWS)))
    seen = task.seen_cases[0]
    for note in seen.model.notes(seen.measures):
        out.print(printable(note))
    for warning in question.model.warnings():
        _log.warning("%s", warning)


def _pairs(facts: Mapping[str, Any]) -> Table:
    grid = Table.grid(padding=(0, 2))
    grid.add_column(style="dim", overflow="fold")
    grid.add_column(overflow="fold")
    for label, text in facts.items():
        grid.add_row(printable(label), printable(text))
    return grid


def _task_row(task: Task) -> dict[str, Any]:
    estimator, goal = task.estimator(), task.goal
    tolerances = " or ".join(
        list(dict.fromkeys(str(each) for each in goal.tolerances if math.isfinite(each.size)))[:3]
    )
    aim = (
        f"{goal.samples:,} samples" if goal.samples else "fixed" if estimator.fixed_work else f"±{tolerances}"
    )
    cost = estimator.rough_cost(goal.samples, goal.allowed)
    return {
        "task": task.label,
        "goal": aim,
        "cost": "set by a pilot" if cost is None else f"{cost:.1e}",
        "plan": "; ".join(f"{label} {text}" for label, text in estimator.facts().items()),
    }
