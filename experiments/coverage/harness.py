"""Runs a spec over many independent streams, and judges its intervals against the truth."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from rbmcli.runner.executors import open_executor
from rbmcli.runner.experiment import run_experiment
from rbmcli.spec.experiment import load

_LABELS = ("time", "scenario", "key")
# A row that is known exactly may differ from its truth by this share.
_ROUNDING = 1e-9

Truths = Mapping[str | tuple[Any, ...], float]
"""By a measure's name, or by a tuple of that name and any of a row's time, scenario and derivative's key."""


@dataclass(frozen=True)
class Case:
    name: str
    spec: Mapping[str, Any]
    truths: Truths = field(default_factory=dict)
    """For the estimates. A row that is not named here keeps the model's own closed form, if it has one."""
    tables: Mapping[str, Truths] = field(default_factory=dict)
    """For other tables with intervals, such as `differences` and `derivatives`."""


Generator = Callable[[np.random.Generator], Case]
"""Draws a random model, with answers that are worked out without the product."""


def replicate(case: Case, seeds: int, workers: int | None = None) -> pd.DataFrame:
    """The rows that have a truth. Each replication has its own streams, as a new seed would."""
    with open_executor(workers) as executor:
        results = run_experiment(load({"seed": 1, **case.spec, "replications": seeds}), executor, None)
    tables = [_with_truths("estimates", results.estimates, case.truths)]
    tables += [_with_truths(name, results.tables[name], truths) for name, truths in case.tables.items()]
    rows = pd.concat(tables, ignore_index=True)
    if rows["truth"].isna().all():
        raise ValueError(f"{case.name} has no truth to be judged against")
    return rows[rows["truth"].notna()]


def _with_truths(table: str, rows: pd.DataFrame, truths: Truths) -> pd.DataFrame:
    """Adds `row`, a name that a row has in every replication and no other row has."""
    labels = rows[[column for column in _LABELS if column in rows]]
    truth = rows["truth"].astype(float)
    for key, value in truths.items():
        measure, *wanted = key if isinstance(key, tuple) else (key,)
        chosen = rows["measure"] == measure
        for label in wanted:
            chosen &= labels.isin([label, str(label)]).any(axis=1)
        if not chosen.any():
            raise ValueError(f"no row of the {table} is {key}")
        truth = truth.mask(chosen, value)
    name = rows["measure"] if table == "estimates" else f"{table} of " + rows["measure"]
    for column in labels.columns[labels.nunique() > 1]:
        name = name + f", {column} " + labels[column].astype(str)
    repeat = rows.groupby([rows["estimator"], rows["replication"], name]).cumcount()
    return rows.assign(truth=truth, row=name.where(repeat == 0, name + " #" + (repeat + 1).astype(str)))


def judge(rows: pd.DataFrame) -> pd.DataFrame:
    """For each estimator and row: the runs that ended `ok`, how many of those held, and their padding.

    Padding is the mean half-width over the RMSE. A row that never ended `ok` has neither it nor a coverage.
    """
    ok, slack = rows["status"] == "ok", _ROUNDING * abs(rows["truth"])
    scored = rows.assign(
        runs=ok,
        held=ok & (rows["ci_low"] - slack <= rows["truth"]) & (rows["truth"] <= rows["ci_high"] + slack),
        doubtful=rows["status"] == "doubtful",
        unfinished=~ok & (rows["status"] != "doubtful"),
        half_width=((rows["ci_high"] - rows["ci_low"]) / 2).where(ok),
        squared_error=((rows["estimate"] - rows["truth"]) ** 2 + slack**2).where(ok),
    )
    groups = scored.groupby(["estimator", "row"], sort=False)
    counts = groups[["runs", "held", "doubtful", "unfinished"]].sum()
    means = groups[["half_width", "squared_error", "cost"]].mean()
    return counts.assign(
        coverage=counts["held"] / counts["runs"],
        padding=means["half_width"] / np.sqrt(means["squared_error"]),
        cost=means["cost"],
    ).reset_index()
