"""The comparisons that the console and the page both show, as plain tables."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from rbmcli.report.text import number
from rbmcli.results.tables import Results

# Keys that change how hard a task is tried, and not what it asks.
_EFFORT = ("estimators.", "tolerance", "samples", "max_seconds", "confidence")
# A row has the gravest status of its replications. A wide interval is still right; a doubtful one may not be.
_STATUSES = ("ok", "budget", "interrupted", "doubtful")


def half_widths(rows: pd.DataFrame) -> pd.Series:
    """From each estimate to the farther end of its interval."""
    return np.maximum(rows["ci_high"] - rows["estimate"], rows["estimate"] - rows["ci_low"])


def by_task(results: Results) -> pd.DataFrame:
    """One row per task and measure: means over the replications, with their error, RMSE and coverage."""
    rows = results.estimates
    error = rows["estimate"] - rows["truth"]
    covered = (rows["ci_low"] <= rows["truth"]) & (rows["truth"] <= rows["ci_high"])
    scored = rows.assign(
        error=error,
        mse=error**2,
        coverage=covered.astype(float).where(error.notna()),
        half_width=half_widths(rows),
        gravity=rows["status"]
        .map({status: rank for rank, status in enumerate(_STATUSES)})
        .fillna(1)
        .astype(int),
    )
    groups = scored.groupby(["task", *results.swept_keys, "estimator", "measure"], sort=False, dropna=False)
    averaged = ["estimate", "ci_low", "ci_high", "half_width", "truth", "error", "mse", "coverage"]
    table = groups[[*averaged, "std_error", "bias", "cost", "seconds"]].mean()
    table["rmse"], table["spread"] = np.sqrt(table["mse"]), groups["estimate"].std()
    table["runs"], table["status"] = groups.size(), np.array(_STATUSES)[groups["gravity"].max()]
    return table.reset_index()


def is_numeric(column: pd.Series) -> bool:
    return pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column)


def main_axis(results: Results) -> str | None:
    """The swept key with the most values, preferring one that changes the question."""
    rows = _at_last_times(results.estimates)
    counts = {key: rows[key].nunique() for key in results.swept_keys}
    varying = [key for key, count in counts.items() if count > 1]
    return max(varying, key=lambda key: (not key.startswith(_EFFORT), counts[key]), default=None)


def question_keys(results: Results) -> list[str]:
    """The swept keys that change what is asked, and not only how much work is done."""
    return [key for key in results.swept_keys if not key.startswith(_EFFORT)]


def short_keys(keys: Sequence[str]) -> dict[str, str]:
    """`model.stations.pack.service_mean` as `pack.service_mean`, and the like, while they stay distinct."""
    short = {key: key.removeprefix("model.").removeprefix("stations.") for key in keys}
    short |= {key: key.rpartition(".")[2] for key in keys if key.startswith("estimators.")}
    return short if len(set(short.values())) == len(keys) else {key: key for key in keys}


def label(row: Any, keys: Sequence[str]) -> str:
    """Names a row by its values of the keys, leaving out those that do not apply to it."""
    short = short_keys(keys)
    parts = (
        str(row[key]) if key in ("estimator", "measure") else f"{short[key]} {number(row[key], 6)}"
        for key in keys
        if pd.notna(row[key])
    )
    return ", ".join(parts)


def split(table: pd.DataFrame, keys: Iterable[str]) -> Iterator[tuple[str, pd.DataFrame]]:
    """The groups of rows that agree on the keys, each with its label."""
    if not (keys := list(keys)):
        yield "", table
        return
    for _, rows in table.groupby(keys, sort=False, dropna=False):
        yield label(rows.iloc[0], keys), rows


def log_slope(x: Any, y: Any) -> float | None:
    """The least-squares slope on log scales, given three points that spread over a factor of two."""
    x, y = np.asarray(x, dtype=float), np.asarray(y, dtype=float)
    usable = (x > 0) & (y > 0) & np.isfinite(x) & np.isfinite(y)
    x, y = x[usable], y[usable]
    if len(np.unique(x)) < 3 or x.max() < 2 * x.min():
        return None
    return float(np.polyfit(np.log(x), np.log(y), 1)[0])


def _at_last_times(tasks: pd.DataFrame) -> pd.DataFrame:
    """The times of one task share its cost, so one of them stands for all."""
    return (
        tasks[tasks["time"] == tasks.groupby("task")["time"].transform("last")] if "time" in tasks else tasks
    )


def cost_curves(results: Results, tasks: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Cost against the main axis, one curve for each estimator and setting of the other keys."""
    if (axis := main_axis(results)) is None or not is_numeric(tasks[axis]):
        return {}
    if not 0 < 2 * tasks[axis].min() <= tasks[axis].max():
        return {}
    others = ["estimator", *(key for key in results.swept_keys if key != axis)]
    rows = _at_last_times(tasks).drop_duplicates(["task", *results.swept_keys]).dropna(subset=axis)
    return {name: curve.sort_values(axis) for name, curve in split(rows, others)}


def error_curves(results: Results, tasks: pd.DataFrame) -> tuple[str, dict[str, pd.DataFrame]]:
    """The error's column, and its curves against cost, where a question is tried at several efforts."""
    rows = _at_last_times(tasks[tasks["measure"] == tasks["measure"].iloc[0]])
    # One run's error is mostly luck, unless it is a bias that the half-width leaves out.
    telling = rows["runs"].min() > 1 or rows["bias"].isna().all()
    error = "rmse" if telling and rows["rmse"].notna().all() else "half_width"
    rows = rows[(rows[error] > 0) & (rows["cost"] > 0)]
    curves = split(rows, ["estimator", *question_keys(results)])
    wide = {
        name: c.sort_values("cost") for name, c in curves if len(c) and c["cost"].max() >= 4 * c["cost"].min()
    }
    return error, wide


def slopes(results: Results, tasks: pd.DataFrame) -> list[dict[str, Any]]:
    """Rows of slopes on logarithmic scales: of error against cost, and of cost against the main axis."""
    axis, (error, curves) = main_axis(results), error_curves(results, tasks)
    found = [
        (f"{error.replace('_', '-')} against cost", name, log_slope(rows["cost"], rows[error]))
        for name, rows in curves.items()
    ]
    if axis is not None:
        found += [
            (f"cost against {short_keys([axis])[axis]}", name, log_slope(rows[axis], rows["cost"]))
            for name, rows in cost_curves(results, tasks).items()
        ]
    return [
        {"on log scales": what, "of": name, "slope": f"{s:.2f}"} for what, name, s in found if s is not None
    ]


def spread_out(items: Sequence[Any], most: int) -> list[Any]:
    """At most so many, evenly spaced, with the first and last."""
    return [
        items[i] for i in np.unique(np.linspace(0, len(items) - 1, min(most, len(items))).round().astype(int))
    ]


def first_runs(results: Results, name: str, index: str, most: int) -> dict[str, pd.DataFrame]:
    """From a table such as `levels`: a few tasks' first replication, for the measure that decays least."""
    table = results.tables.get(name)
    if table is None or table.empty:
        return {}
    keys = ["estimator", *(key for key in results.swept_keys if key in table)]
    first = table[table["replication"] == table["replication"].min()]
    chosen = {}
    for _, runs in first.groupby("estimator", sort=False):
        for task in spread_out(runs["task"].unique(), max(most // first["estimator"].nunique(), 1)):
            rows = runs[runs["task"] == task]
            # Tasks that differ only in their goal share an id, so take the last of them.
            rows = list(split(rows, keys))[-1][1]
            if "band" in rows and rows["band"].notna().any():
                rows = rows[rows["band"] == rows["band"].min()]
            rows = rows.drop_duplicates(["measure", index], keep="last")
            last = rows.groupby("measure", sort=False)["variance"]
            measure = (last.last() / last.first()).fillna(0).idxmax()
            rows = rows[rows["measure"] == measure]
            chosen[label(rows.iloc[0], [*keys, "measure"])] = rows
    return chosen
