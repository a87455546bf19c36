"""Differences, derivatives and searches as tables and in words, for the console and the page alike."""

from __future__ import annotations

import math
from typing import Any

import pandas as pd

from rbmcli.errors import listed
from rbmcli.report import comparisons
from rbmcli.report.summaries import Listing, Room, Row, interval, plus_minus
from rbmcli.report.text import Formatted, number, to_precision
from rbmcli.results.studies import SCENARIO
from rbmcli.results.tables import Results

_MOST_SENTENCES, _MOST_CANDIDATES = 8, 8
UNTOLD = "cannot be told apart"


def first_rows(results: Results, table: str) -> pd.DataFrame:
    """The first replication's rows that have an estimate, with their half-widths."""
    rows = results.tables.get(table)
    if rows is None or rows.empty:
        return pd.DataFrame()
    rows = rows[(rows["replication"] == rows["replication"].min()) & rows["estimate"].notna()]
    return rows.assign(half_width=comparisons.half_widths(rows), measure=rows["measure"].astype(str))


def context_keys(results: Results, rows: pd.DataFrame) -> list[str]:
    """The columns that vary among the rows, apart from the scenario, the measure and the key."""
    keys = [key for key in ("estimator", *results.swept_keys) if key != SCENARIO and key in rows]
    return [key for key in keys if rows[key].nunique(dropna=False) > 1]


def baseline(results: Results) -> str:
    """The name of the first scenario."""
    return str(results.estimates[SCENARIO].iloc[0])


def differences(results: Results) -> pd.DataFrame:
    """With each one's `share` of the baseline's value, and a `verdict` such as better or lower."""
    if (rows := first_rows(results, "differences")).empty:
        return rows
    estimates = results.estimates[results.estimates[SCENARIO].astype(str) == baseline(results)]
    keys = ["task", "replication", "measure", *(["time"] if estimates["time"].nunique() > 1 else [])]
    base = estimates.astype({"measure": str}).drop_duplicates(keys)[[*keys, "estimate"]]
    rows = rows.merge(base.rename(columns={"estimate": "baseline"}), how="left", on=keys)
    meanings = results.manifest.get("measures", {})
    verdicts = [
        _verdict(row, meanings.get(row["measure"], {}).get("better", 0)) for row in rows.to_dict("records")
    ]
    return rows.assign(share=rows["estimate"] / rows["baseline"].abs(), verdict=verdicts)


def _verdict(row: Any, better: int) -> str:
    sign = int(row["ci_low"] > 0) - int(row["ci_high"] < 0)
    if row["status"] == "doubtful":
        return "doubtful"
    if not sign:
        return UNTOLD
    return ("better" if sign == better else "worse") if better else ("higher" if sign > 0 else "lower")


def _percent(share: float) -> Formatted:
    return Formatted(f"{100 * share:+.{1 if abs(share) < 1 else 0}f}%" if math.isfinite(share) else "")


def _context(row: Any, keys: list[str]) -> Row:
    short = comparisons.short_keys(keys)
    return {short[key]: Formatted(number(row[key], 8)) for key in keys}


def _cut(title: str, rows: list[Row], room: Room, file: str, footnote: str = "") -> list[Listing]:
    if len(rows) > room.rows:
        footnote += f" {room.rows} of {len(rows):,} rows are shown; {file}.csv has them all."
    return [Listing(title, rows[: room.rows], footnote.strip())] if rows else []


def _difference_listings(results: Results, room: Room) -> list[Listing]:
    if (rows := differences(results)).empty:
        return []
    keys = context_keys(results, rows)
    cells = [
        {
            **_context(row, keys),
            "scenario": str(row[SCENARIO]),
            "measure": row["measure"],
            "difference": Formatted(to_precision(row["estimate"], row["half_width"])),
            "interval": interval(row),
            "change": _percent(row["share"]),
            "verdict": row["verdict"].replace(UNTOLD, "not clear"),
        }
        for row in rows.to_dict("records")
    ]
    return _cut(f"Differences from {baseline(results)}", cells, room, "differences")


def _comparison(name: str, base: str, rows: pd.DataFrame) -> str:
    clear = rows[~rows["verdict"].isin([UNTOLD, "doubtful"])]
    if clear.empty:
        unsure = " with confidence" if (rows["verdict"] == "doubtful").any() else ""
        return f"{name} and {base} {UNTOLD}{unsure} on {listed(rows['measure'].unique(), 3)}."
    verdicts = [(verdict, listed(same["measure"].unique(), 3)) for verdict, same in clear.groupby("verdict")]
    parts = [f"{verdict} than {base} on {measures}" for verdict, measures in verdicts]
    top = clear.loc[clear["share"].abs().fillna(0).idxmax()]
    size = plus_minus({"estimate": abs(top["estimate"]), "half_width": top["half_width"]})
    at = f" at time {number(top['time'])}" if rows["time"].nunique() > 1 else ""
    most = f"{top['measure']}{at} is {'higher' if top['estimate'] > 0 else 'lower'} by {size}"
    rest = rows.loc[~rows["measure"].isin(clear["measure"]), "measure"].unique()
    untold = f" They {UNTOLD} on {listed(rest, 3)}." if len(rest) else ""
    joint = ". Above all," if len(clear) > 1 else ":"
    return f"{name} is {'; and '.join(parts)}{joint} {most}.{untold}"


def sentences(results: Results) -> list[str]:
    """What the results say should be done: a search's answer, and which scenarios are better."""
    found = list(results.manifest.get("search", {}).get("answer", ()))
    if len(rows := differences(results)):
        for context, part in comparisons.split(rows, [k for k in context_keys(results, rows) if k != "time"]):
            for name, own in part.groupby(SCENARIO, sort=False):
                found.append(
                    (f"With {context}, " if context else "") + _comparison(str(name), baseline(results), own)
                )
    return found[:_MOST_SENTENCES]


def effects(results: Results) -> dict[str, pd.DataFrame]:
    """For each measure, its derivatives with the `effect` of a key that rises by 1%, largest first."""
    if (rows := first_rows(results, "derivatives")).empty:
        return {}
    step = rows["key_value"].abs().replace(0, math.nan) / 100
    rows = rows.assign(step=step, effect=rows["estimate"] * step)
    keys = [*context_keys(results, rows), *([SCENARIO] if SCENARIO in rows else []), "measure"]
    groups = comparisons.split(rows, keys)
    return {name: own.sort_values("effect", key=abs, ascending=False, kind="stable") for name, own in groups}


def _derivative_listings(results: Results, room: Room) -> list[Listing]:
    cells = []
    for name, rows in effects(results).items():
        short = comparisons.short_keys(list(rows["key"]))
        cells += [
            {
                "measure": "" if rank else name,
                "key": short[row["key"]],
                "derivative": Formatted(to_precision(row["estimate"], row["half_width"])),
                "interval": interval(row),
                "effect of +1%": Formatted(to_precision(row["effect"], row["half_width"] * row["step"])),
                **({"status": row["status"]} if not results.all_ok else {}),
            }
            for rank, row in enumerate(rows.to_dict("records"))
        ]
    return _cut("Derivatives", cells, room, "derivatives", "Each measure's keys are ranked by their effect.")


def _sureness(chance: float) -> Formatted:
    return Formatted("over 99.9%" if chance > 0.999 else "under 0.1%" if chance < 0.001 else f"{chance:.1%}")


def _search_listings(results: Results, room: Room) -> list[Listing]:
    if "search" not in results.manifest:
        return []
    rows = results.tables.get("requirements", pd.DataFrame())
    cells = [
        {
            "requirement": row["requirement"],
            "measure": row["measure"] if isinstance(row["measure"], str) else "",
            "estimate": Formatted(to_precision(row["estimate"], width := row["ci_high"] - row["estimate"])),
            "interval": interval({**row, "half_width": width}),
            "sure to be met": _sureness(row["sureness"]),
        }
        for row in rows.to_dict("records")
    ]
    footnote = "These and the estimates come from random numbers that played no part in the search."
    return _cut("Requirements", cells, room, "requirements", footnote) + _candidates(results)


def _candidates(results: Results) -> list[Listing]:
    """Those whose objective is nearest the answer's, which show why it is the answer."""
    rows = results.tables["candidates"]
    varied = list(rows.columns[: list(rows).index("objective")])
    if len(varied) > _MOST_CANDIDATES:
        return []
    near = (
        (rows["objective"] - rows["objective"].iloc[0])
        .abs()
        .sort_values(kind="stable")
        .index[:_MOST_CANDIDATES]
    )
    subjects = [column for column in rows if f"{column}_low" in rows and column != "objective"][:2]
    cells = [
        {name: Formatted(number(row[name], 6)) for name in (*varied, "objective")}
        | {
            name: plus_minus({"estimate": row[name], "half_width": row[f"{name}_high"] - row[name]})
            for name in subjects
        }
        | {"status": row["status"]}
        for row in rows.loc[near].sort_values("objective", kind="stable").to_dict("records")
    ]
    return [
        Listing("Candidates near the answer", cells, f"candidates.csv has all {len(rows):,} that were tried.")
    ]


def decision_listings(results: Results, room: Room) -> list[Listing]:
    """Those that apply, of differences, derivatives, and a search's requirements and candidates."""
    kinds = (_difference_listings, _derivative_listings, _search_listings)
    return [listing for kind in kinds for listing in kind(results, room)]
