"""The tidy tables: one row per task, replication and measure."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rbmcli.errors import listed
from rbmcli.models.base import STEADY
from rbmcli.results import studies
from rbmcli.results.outcome import Outcome
from rbmcli.spec.experiment import Experiment
from rbmcli.spec.task import Task

TASK_COLUMNS = ("experiment", "task", "model", "dim", "time", "estimator")
VALUE_COLUMNS = ("estimate", "std_error", "bias", "ci_low", "ci_high", "truth")
ROW_COLUMNS = ("replication", "measure", *VALUE_COLUMNS, "samples", "cost", "seconds", "status")
_LEVEL_COLUMNS = ("level", "measure", "samples", "mean", "variance", "cost")
_EXACT_INTEGERS = 2**53


@dataclass(frozen=True)
class Results:
    """One experiment's results, as they are stored."""

    name: str
    estimates: pd.DataFrame
    tables: Mapping[str, pd.DataFrame]
    """The other tables by name, such as `levels`."""
    manifest: Mapping[str, Any]

    @property
    def all_ok(self) -> bool:
        """Whether every estimate, difference and derivative is what was asked, and a search succeeded."""
        tables = [self.estimates, *(self.tables[name] for name in studies.TABLES if name in self.tables)]
        search = self.manifest.get("search", {"found": True, "finished": True})
        return search["found"] and search["finished"] and all((t["status"] == "ok").all() for t in tables)

    @property
    def swept_keys(self) -> list[str]:
        """The columns that tell the tasks of one estimator apart."""
        named = [column for column in self.estimates if column not in (*TASK_COLUMNS, *ROW_COLUMNS)]
        swept = self.manifest.get("spec", {}).get("sweep") or {}
        varying = ["time"] if self.estimates["time"].nunique() > 1 else []
        return varying + (["samples"] if "samples" in swept else []) + named


def cell(value: Any) -> Any:
    """A spec's value as a table cell. A spreadsheet would round a very large whole number."""
    if isinstance(value, dict | list):
        return json.dumps(value, ensure_ascii=False).replace('"', "")
    return str(value) if isinstance(value, int) and abs(value) > _EXACT_INTEGERS else value


def tabulate(experiment: Experiment, outcomes: Sequence[Outcome], manifest: Mapping[str, Any]) -> Results:
    """The tables of the outcomes, with their truths, and the manifest with their notes and warnings."""
    swept = [key for key in experiment.swept_keys if key not in (*TASK_COLUMNS, *ROW_COLUMNS, "estimators")]
    labels = _labels(experiment.name, outcomes, swept)
    tasks = {outcome.task.question.digest: outcome.task for outcome in outcomes}
    truths = {key: task.truths() for key, task in tasks.items()}
    blocks = [_block(outcome, truths[outcome.task.question.digest]) for outcome in outcomes]
    columns: dict[str, Any] = {
        c: np.concatenate([block[c] for block in blocks]) if blocks else [] for c in ROW_COLUMNS[1:]
    }
    estimates = _labelled(labels, [len(block["measure"]) for block in blocks], pd.DataFrame(columns))
    if any(task.shelved_design or task.question.measures.times for task in tasks.values()):
        estimates["time"] = _uniform([_time(time) for o in outcomes for time in studies.times(o.task)])
    estimates, tables = studies.split(estimates, [outcome.task for outcome in outcomes])

    # An estimator may see only an approximation of the model, which then speaks for itself.
    views = {_view(outcome.task): outcome.task for outcome in outcomes}
    model_tables = {key: studies.model_tables(task) for key, task in views.items()}
    extras = [
        {
            **(model_tables[_view(outcome.task)] if outcome.replication == 1 else {}),
            **(outcome.estimates.tables if outcome.estimates else {}),
        }
        for outcome in outcomes
    ]
    for name in dict.fromkeys(name for extra in extras for name in extra):
        rows = pd.DataFrame([row for extra in extras for row in extra.get(name, ())])
        tables[name] = _labelled(labels, [len(extra.get(name, ())) for extra in extras], rows)
    tables.setdefault("levels", pd.DataFrame(columns=[*labels, *_LEVEL_COLUMNS]))

    notes = [
        note
        for task in views.values()
        for case in task.seen_cases
        for note in case.model.notes(case.measures)
    ]
    notes += _grouped((outcome, outcome.estimates.notes) for outcome in outcomes if outcome.estimates)
    remarks = {
        "notes": list(dict.fromkeys(notes)),
        "warnings": _grouped((outcome, outcome.warnings) for outcome in outcomes),
        "tables": list(tables),
        **({"measures": meanings} if (meanings := studies.meanings(tasks.values())) else {}),
    }
    return Results(experiment.name, estimates, tables, {**manifest, **remarks})


def _view(task: Task) -> tuple[str, Any]:
    return task.question.digest, task.estimator_type.needs


def _grouped(remarks: Iterable[tuple[Outcome, Sequence[str]]]) -> list[str]:
    """Each distinct remark once, behind the tasks it is about."""
    about: dict[str, dict[str, None]] = {}
    for outcome, texts in remarks:
        for text in texts:
            about.setdefault(text, {})[outcome.task.label] = None
    return [f"{listed(labels, 2)}: {text}" for text, labels in about.items()]


def _labels(name: str, outcomes: Sequence[Outcome], swept: list[str]) -> pd.DataFrame:
    tasks = [outcome.task for outcome in outcomes]
    columns = {
        "experiment": [name] * len(tasks),
        "task": [outcome.task_id for outcome in outcomes],
        "model": [task.question.kind for task in tasks],
        "dim": [task.question.model.dimension for task in tasks],
        "time": _uniform([_time(task.question.time) for task in tasks]),
        "estimator": [task.estimator_name for task in tasks],
        **{key: _uniform([cell(task.swept.get(key)) for task in tasks]) for key in swept},
        "replication": [outcome.replication for outcome in outcomes],
    }
    return pd.DataFrame(columns)


def _time(time: float) -> Any:
    return "steady" if time == STEADY else cell(int(time)) if time.is_integer() and time < 1e15 else time


def _uniform(values: list[Any]) -> list[Any]:
    """A column holds numbers or text, never both."""
    if any(isinstance(value, str) for value in values):
        return [None if value is None else str(value) for value in values]
    return values


def _labelled(labels: pd.DataFrame, counts: list[int], rows: pd.DataFrame) -> pd.DataFrame:
    repeated = labels.iloc[np.repeat(np.arange(len(labels)), np.array(counts, dtype=int))]
    return pd.concat([repeated.reset_index(drop=True), rows], axis=1)


def _block(outcome: Outcome, truths: Any) -> dict[str, Any]:
    names, estimates = [row.name for row in outcome.task.question.measures.rows], outcome.estimates
    values: tuple[Any, ...] = (np.nan,) * 5
    if estimates is not None and outcome.interval is not None:
        values = (estimates.value, estimates.std_error, estimates.bias, *outcome.interval)
    block: dict[str, Any] = {
        "measure": np.array(names, dtype=object),
        **{c: np.asarray(v, dtype=float) for c, v in zip(VALUE_COLUMNS, (*values, truths), strict=True)},
        "samples": int(estimates.samples) if estimates else 0,
        "cost": int(outcome.cost),
        "seconds": outcome.seconds,
        "status": np.where(outcome.doubtful, "doubtful", outcome.status).astype(object),
    }
    return {column: np.broadcast_to(value, len(names)) for column, value in block.items()}
