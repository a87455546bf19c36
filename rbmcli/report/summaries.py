"""Chooses and formats the tables that summarise an experiment, for the console and the page alike."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import pandas as pd

from rbmcli.report import comparisons
from rbmcli.report.text import Formatted, number, to_precision
from rbmcli.results.tables import Results

Row = dict[str, Any]


@dataclass(frozen=True)
class Listing:
    title: str
    rows: list[Row]
    footnote: str = ""


@dataclass(frozen=True)
class Room:
    """How much a medium can show."""

    measures: int
    rows: int
    scenarios: int


def approximate_tasks(results: Results) -> set[str]:
    """Those that simulated a network's Brownian model, where that is not the same as the network."""
    stations = results.tables.get("stations", pd.DataFrame(columns=["task", "accuracy"]))
    return set(stations.loc[stations["accuracy"].isin(["approximate", "weak"]), "task"])


def headline(results: Results) -> str:
    """What all the rows have in common."""
    rows = results.estimates
    shared = {column: rows[column].iloc[0] for column in rows if rows[column].nunique() == 1}
    parts = [str(shared["model"])] if "model" in shared else []
    parts += [f"dimension {shared['dim']}"] if "dim" in shared else []
    if "time" in shared:
        parts.append("steady state" if shared["time"] == "steady" else f"time {number(shared['time'], 10)}")
    parts += [f"times in {unit}"] if (unit := results.manifest.get("spec", {}).get("unit")) else []
    parts += [str(shared["estimator"])] if "estimator" in shared else []
    parts += ["Brownian approximation"] if rows["task"].isin(approximate_tasks(results)).all() else []
    if (replications := rows["replication"].nunique()) > 1:
        parts.append(f"{replications:,} replications")
    if isinstance(confidence := results.manifest.get("spec", {}).get("confidence"), float):
        parts += [] if "confidence" in rows else [f"{100 * confidence:g}% intervals"]
    return ", ".join(parts)


def interval(row: Any) -> Formatted:
    """`[low, high]`, to the digits that its width deserves."""
    if pd.isna(row["ci_low"]):
        return Formatted("")
    low, high = (to_precision(row[end], row["half_width"]) for end in ("ci_low", "ci_high"))
    return Formatted(f"[{low}, {high}]")


def plus_minus(row: Any) -> Formatted:
    """The estimate and its half-width, to the digits that they deserve."""
    value, half_width = (
        to_precision(row[column], row["half_width"]) for column in ("estimate", "half_width")
    )
    return Formatted(f"{value} ± {half_width}" if half_width else value)


def _trimmed(tasks: pd.DataFrame, keys: list[str], room: Room) -> tuple[pd.DataFrame, str]:
    """The first and last measures of each task, with some doubtful ones, and the ends of a long sweep."""
    groups = tasks.groupby(["task", *keys], sort=False, dropna=False)
    measures = max(min(room.measures, room.rows // groups.ngroups), 2)
    ends = (groups.cumcount() < measures - measures // 2) | (groups.cumcount(ascending=False) < measures // 2)
    doubtful = tasks["status"] == "doubtful"
    shown = tasks[ends | doubtful & (doubtful.cumsum() <= measures)]
    if len(shown) > room.rows:
        shown = pd.concat([shown.head(room.rows // 2), shown.tail(room.rows // 2)])
    if len(shown) == len(tasks):
        return shown, ""
    return shown, f"{len(shown):,} of {len(tasks):,} rows are shown; estimates.csv has them all."


def estimates_listing(results: Results, tasks: pd.DataFrame, room: Room) -> Listing:
    """The main table, with only the columns that tell its rows apart or have something to say."""
    keys = results.swept_keys
    shown, footnote = _trimmed(tasks, keys, room)
    names = comparisons.short_keys(keys)
    several, replicated = tasks["estimator"].nunique() > 1, tasks["runs"].max() > 1
    known, unfinished = tasks["truth"].notna().any(), (tasks["status"] != "ok").any()
    rows, last_task, approximate = [], None, approximate_tasks(results)
    for row in shown.to_dict("records"):
        cells = (
            {names[key]: _swept(row[key]) for key in keys}
            if len(keys) < 3
            else {"task": comparisons.label(row, keys)}
        )
        mark = " (approximation)" * (row["task"] in approximate)
        cells |= {"estimator": row["estimator"] + mark} if several else {}
        cells["measure"] = row["measure"]
        cells |= _over_replications(row, known) if replicated else _one_run(row, known)
        # Cost and time belong to the task, so they stand on its first row only.
        this_task = row["task"], comparisons.label(row, keys)
        repeated, last_task = this_task == last_task, this_task
        cells["cost"] = Formatted("" if repeated else number(float(row["cost"]), 2))
        if unfinished:
            cells["status"] = row["status"]
        elif not replicated:
            cells["secs"] = Formatted(
                "" if repeated else f"{row['seconds']:.{2 if row['seconds'] < 10 else 0}f}"
            )
        rows.append(cells)
    return Listing("Over replications" if replicated else "Estimates", rows, footnote)


def _swept(value: Any) -> Any:
    return value if isinstance(value, str) else Formatted(number(value, 8))


def _one_run(row: Row, known: bool) -> Row:
    cells = {
        "estimate": Formatted(to_precision(row["estimate"], row["half_width"])),
        "interval": interval(row),
    }
    return cells | ({"truth": Formatted(number(row["truth"], 5))} if known else {})


def _over_replications(row: Row, known: bool) -> Row:
    mean = Formatted(to_precision(row["estimate"], 2 * row["spread"] / row["runs"] ** 0.5))
    if not known:
        return {
            "mean": mean,
            **{c.replace("_", "-"): Formatted(number(row[c], 2)) for c in ("spread", "half_width")},
        }
    return {
        "mean": mean,
        "bias": Formatted(number(row["error"], 2)),
        "RMSE": Formatted(number(row["rmse"], 2)),
        "coverage": Formatted("" if pd.isna(row["coverage"]) else f"{row['coverage']:.0%}"),
    }


def effort_listing(results: Results, tasks: pd.DataFrame, room: Room) -> Listing:
    """Each task's cost and seconds."""
    keys = ["estimator", *(key for key in results.swept_keys if key not in ("time", "scenario"))]
    rows = [
        {"task": comparisons.label(row, keys), "random inputs": row["cost"], "seconds": row["seconds"]}
        for row in tasks.drop_duplicates(["task", *keys]).to_dict("records")
    ]
    return Listing("Effort", comparisons.spread_out(rows, room.rows))


def slope_listings(results: Results, tasks: pd.DataFrame) -> list[Listing]:
    rows = [{**row, "slope": Formatted(row["slope"])} for row in comparisons.slopes(results, tasks)]
    return [Listing("Fitted slopes", comparisons.spread_out(rows, 20))] if rows else []


def level_listings(results: Results) -> list[Listing]:
    columns = ["level", "samples", "mean", "variance", "cost"]
    return [
        Listing(f"Levels of {name}", rows[columns].to_dict("records"))
        for name, rows in comparisons.first_runs(results, "levels", "level", 3).items()
    ]


def profile_listings(results: Results) -> list[Listing]:
    return [
        Listing(
            f"Variance profile of {name}",
            comparisons.spread_out(rows[["steps_back", "variance"]].to_dict("records"), 8),
            "The variance that is due to inputs further back than this many steps.",
        )
        for name, rows in comparisons.first_runs(results, "profile", "steps_back", 1).items()
    ]


def remarks(results: Results) -> list[str]:
    """The notes to print under the tables, and a caution for each estimator that cannot tell its bias."""
    rows = results.estimates
    blind = rows.loc[rows["bias"].isna() & rows["estimate"].notna(), "estimator"].unique()
    notes = list(results.manifest.get("notes", ()))
    if len(notes) > 8:
        notes = [*notes[:6], f"{len(notes) - 6:,} more notes are in manifest.json."]
    return [
        f"{name}: the interval covers sampling error only, not the method's bias." for name in blind
    ] + notes
