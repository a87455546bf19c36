"""Labels a study's rows by scenario and key, and deals them into its tables."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import pandas as pd

from rbmcli.estimators.joint.design import by_scenario
from rbmcli.estimators.joint.statistics import quantile_level
from rbmcli.formula.direction import preference
from rbmcli.formula.tree import Apply, Node
from rbmcli.spec.task import Task

SCENARIO = "scenario"
TABLES = ("differences", "derivatives")
"""Those with the columns of the estimates."""

_KEY_COLUMNS = ["key", "key_value"]


def times(task: Task) -> list[float]:
    """One for each row."""
    design, rows = task.design, task.question.measures.rows
    last = [design.scenarios[each.scenario].case.time for each in design.outputs] if design else None
    ends = last or [task.question.time] * len(rows)
    return [end if row.time is None else row.time for row, end in zip(rows, ends, strict=True)]


def split(rows: pd.DataFrame, tasks: Sequence[Task]) -> tuple[pd.DataFrame, dict[str, pd.DataFrame]]:
    """The estimates, and the other tables. `rows` holds all the rows of each task in turn."""
    if not any(task.shelved_design for task in tasks):
        return rows, {}
    labels = pd.DataFrame([row for task in tasks for row in _labels(task)])
    rows = rows.assign(**{column: labels[column] for column in ("model", "dim", "estimator", "measure")})
    if labels[SCENARIO].notna().any():
        rows.insert(list(rows).index("replication"), SCENARIO, labels[SCENARIO])
    tables = {name: rows[labels["table"] == name] for name in ("estimates", *TABLES)}
    tables["derivatives"] = tables["derivatives"].join(labels[_KEY_COLUMNS])
    tables = {name: table.reset_index(drop=True) for name, table in tables.items() if len(table)}
    return tables.pop("estimates"), tables


def _labels(task: Task) -> Iterator[dict[str, Any]]:
    question, design = task.question, task.design
    plain: dict[str, Any] = {"table": "estimates", **dict.fromkeys([SCENARIO, *_KEY_COLUMNS])}
    if design is None:
        plain |= {"model": question.kind, "dim": question.model.dimension, "estimator": task.estimator_name}
        yield from (plain | {"measure": row.name} for row in question.measures.rows)
        return
    for output in design.outputs:
        scenario = design.scenarios[output.scenario]
        key = scenario.sensitivities[output.against] if output.table == "derivatives" else None
        yield {
            "table": output.table,
            "model": scenario.kind,
            "dim": scenario.case.model.dimension,
            "estimator": scenario.estimator_name,
            SCENARIO: scenario.name,
            "measure": design.measure(output).name,
            "key": key and key.key,
            "key_value": key and key.value,
        }


def model_tables(task: Task) -> dict[str, list[dict[str, Any]]]:
    """What the task's models say of themselves, such as a network's loads."""
    if (design := task.design) is None:
        return task.seen_cases[0].model.tables()
    seen = zip(design.scenarios, task.seen_cases, strict=True)
    return by_scenario([(scenario.name, case.model.tables()) for scenario, case in seen])


def meanings(tasks: Iterable[Task]) -> dict[str, dict[str, Any]]:
    """What a report needs to know of a study's measures: which way is better, and which are quantiles."""
    found: dict[str, dict[str, Any]] = {}
    quantities: dict[Node, int] = {}
    for case in (case for task in tasks if task.shelved_design for case in task.cases):
        for row in (row for row in case.measures.rows if row.name not in found):
            found[row.name] = {"better": preference(formula := row.formula, case.model.preference)}
            if isinstance(formula, Apply) and formula.operator == "quantile":
                quantity = quantities.setdefault(formula.arguments[0], len(quantities))
                found[row.name] |= {"quantity": quantity, "probability": quantile_level(formula)}
    return found
