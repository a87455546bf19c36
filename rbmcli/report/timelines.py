"""Rows from a list of times, as tables with a line for each time and a column for each measure."""

from __future__ import annotations

import pandas as pd

from rbmcli.report import comparisons
from rbmcli.report.summaries import Listing, Room, Row, plus_minus
from rbmcli.report.text import Formatted, number
from rbmcli.results.tables import Results

_MARKS = {"doubtful": "?", "budget": "!", "interrupted": "!"}
_LEGENDS = {"?": "? marks a doubtful interval.", "!": "! marks a row that did not reach what was asked."}
_MOST_TASKS, _MOST_TABLES, _FEWEST_TIMES = 6, 4, 5


def has_times(tasks: pd.DataFrame) -> bool:
    """Whether some task was asked about several times."""
    return "time" in tasks and bool(tasks.groupby("task")["time"].nunique().max() > 1)


def timeline_listings(results: Results, tasks: pd.DataFrame, room: Room) -> list[Listing]:
    """Tables of the estimates through time, thinned to fit the room."""
    keys = [key for key in ("estimator", *results.swept_keys) if key != "time" and tasks[key].nunique() > 1]
    groups = list(comparisons.split(tasks, keys))
    shown = comparisons.spread_out(groups, _MOST_TASKS)
    most_times = max(room.rows // len(shown) // 2, _FEWEST_TIMES)
    listings = [each for name, rows in shown for each in _tables(name, rows, room.scenarios, most_times)]
    if (count := sum(len(each.rows) * len(_measures_in(each)) for each in listings)) < len(tasks):
        last, rest = listings[-1], f"{count:,} of {len(tasks):,} rows are shown; estimates.csv has them all."
        listings[-1] = Listing(last.title, last.rows, f"{last.footnote} {rest}")
    return listings


def _measures_in(listing: Listing) -> list[str]:
    return [heading for heading in listing.rows[0] if heading.strip() not in ("time", "truth")]


def _tables(name: str, rows: pd.DataFrame, width: int, most_times: int) -> list[Listing]:
    """`width` measures fit side by side. Their truths are shown too, where there is room."""
    times = comparisons.spread_out(rows["time"].unique(), most_times)
    measures = comparisons.spread_out(rows["measure"].unique(), width * _MOST_TABLES)
    rows = rows[rows["time"].isin(times) & rows["measure"].isin(measures)]
    known = set(rows.loc[rows["truth"].notna(), "measure"])
    truths = known if len(measures) + len(known) <= width else set()
    cells = {(row["time"], row["measure"]): row for row in rows.to_dict("records")}
    marks = {_MARKS[status] for status in rows["status"] if status in _MARKS}
    work = f"Cost {number(float(rows['cost'].iloc[0]), 2)}, in {rows['seconds'].iloc[0]:.2f} seconds."
    footnote = " ".join([*(legend for mark, legend in _LEGENDS.items() if mark in marks), work])
    groups = [measures[start : start + width] for start in range(0, len(measures), width)]
    return [
        Listing(
            f"Estimates, {name}" if name else "Estimates",
            [
                _line(time, [cells.get((time, m), {"measure": m}) for m in group], truths, bool(marks))
                for time in times
            ],
            footnote if group is groups[-1] else "",
        )
        for group in groups
    ]


def _line(time: object, rows: list[Row], truths: set[str], marked: bool) -> Row:
    line: Row = {"time": Formatted(number(time, 8))}
    for row in rows:
        mark = f"{_MARKS.get(row.get('status', ''), ' ')} " if marked else ""
        text = "" if pd.isna(row.get("estimate")) else plus_minus(row)
        line[_fresh(row["measure"], line)] = Formatted(f"{mark}{text}".lstrip())
        if row["measure"] in truths:
            line[_fresh("truth", line)] = Formatted(number(row.get("truth"), 5))
    return line


def _fresh(heading: str, line: Row) -> str:
    """Trailing spaces keep apart the headings that read alike."""
    return _fresh(f"{heading} ", line) if heading in line else heading
