"""A few whole paths of the model, kept with its results so that the report can show what it does."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from rbmcli.errors import SpecError
from rbmcli.estimators.stream import Cancelled, Stream
from rbmcli.results.tables import Results
from rbmcli.spec.task import Question, Task

_PATHS, _POINTS, _MOST_COORDINATES = 4, 200, 6
# A picture is not worth a longer wait.
_MOST_SECONDS = 5.0


def with_example_paths(results: Results, tasks: Sequence[Task], seed: int) -> Results:
    """Adds the table `paths` for the first task's baseline, if it follows paths."""
    task, deadline = tasks[0].baseline(), time.monotonic() + _MOST_SECONDS
    question = task.question
    if not question.measures.need_paths:
        return results
    task_id = tasks[0].id(seed)
    times, stream = _times(question), Stream((task_id, "paths"), lambda: time.monotonic() > deadline)
    try:
        states = task.estimator().draw_paths(times, _PATHS, stream)
    except (Cancelled, NotImplementedError, SpecError):
        return results
    names = question.model.state_names()
    columns = {
        "experiment": results.name,
        "task": task_id,
        "path": np.repeat(np.arange(1, _PATHS + 1), len(times)),
        "time": np.tile(times, _PATHS),
        **{names[i]: states[i].T.ravel() for i in range(min(len(states), _MOST_COORDINATES))},
    }
    tables = {**results.tables, "paths": pd.DataFrame(columns)}
    return replace(results, tables=tables, manifest={**results.manifest, "tables": list(tables)})


def _times(question: Question) -> list[float]:
    """Evenly spaced, and whole for a model that counts steps."""
    times = np.linspace(0, question.time, _POINTS + 1)[1:]
    try:
        question.model.check_earlier_times(times.tolist())
    except SpecError:
        times = np.unique(np.ceil(times))
    return list(times.tolist())
