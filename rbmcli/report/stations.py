"""A network's results as an analyst reads them: by station, with scenarios side by side."""

from __future__ import annotations

from collections.abc import Callable

import pandas as pd

from rbmcli.report import comparisons
from rbmcli.report.summaries import Listing, Room, Row, approximate_tasks, interval, plus_minus
from rbmcli.report.text import Formatted, to_precision
from rbmcli.results.tables import Results

_BOTTLENECK = "* the bottleneck."
_NAMES = ("station", "class", "kind", "from", "to")
# Loads that were measured differ a little even where nothing has changed them.
_CHANGED_LOAD = 2e-3


def by_scenario(results: Results, tasks: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The rows of each model and estimator, by their label."""
    keys = [*(["estimator"] if tasks["estimator"].nunique() > 1 else []), *results.swept_keys]
    marks = tasks["task"].isin(approximate_tasks(results)).map({True: " (approximation)", False: ""})
    marked = tasks.assign(estimator=tasks["estimator"] + marks) if "estimator" in keys else tasks
    return dict(comparisons.split(marked, [key for key in keys if key != "time"]))


def own_rows(results: Results, name: str, rows: pd.DataFrame) -> pd.DataFrame:
    """The part of a table such as `stations` that is about the same scenario as these estimates."""
    table = results.tables.get(name, pd.DataFrame())
    if table.empty:
        return table
    table = table[table["replication"] == table["replication"].min()]
    for key in ("task", *(key for key in results.swept_keys if key != "time" and key in table)):
        table = table[table[key].isin(rows[key].head(1))]
    names = [column for column in _NAMES if column in table]
    named = table.fillna(dict.fromkeys(names, "")).astype(dict.fromkeys(names, str))
    return named.drop_duplicates(names + ["until"] * ("until" in table))


def scenarios(results: Results, tasks: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """For each scenario, its stations joined with their waits. Empty unless every scenario has waits."""
    if "stations" not in results.tables or tasks["runs"].max() > 1:
        return {}
    found = {}
    for name, rows in by_scenario(results, tasks).items():
        own = own_rows(results, "stations", rows)
        if own.empty or rows["measure"].duplicated().any():
            return {}
        own = own[["station", "utilisation", "bottleneck", "accuracy"]]
        by_measure = rows.set_index("measure")
        waits = by_measure.reindex("wait(" + own["station"] + ")").reset_index(drop=True)
        if waits["task"].isna().all():
            return {}
        for measure in ("sojourn", "number"):
            waits[measure] = by_measure["estimate"].reindex(f"{measure}(" + own["station"] + ")").to_numpy()
        found[name] = pd.concat([own.reset_index(drop=True), waits], axis=1)
    return found


def other_measures(tasks: pd.DataFrame, found: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """The rows that the station tables leave out."""
    names = {name for stations in found.values() for name in stations["station"]}
    shown = {f"{measure}({name})" for name in names for measure in ("wait", "sojourn", "number")}
    return tasks[~tasks["measure"].isin(shown)]


def longest_waits(found: dict[str, pd.DataFrame], most: int) -> list[str]:
    """The stations worth showing, in the order they were written."""
    everything = pd.concat(found.values())
    ranks = everything.groupby("station", sort=False)[["bottleneck", "estimate"]].max()
    kept = ranks.sort_values(["bottleneck", "estimate"], ascending=False).index[:most]
    return list(ranks.index[ranks.index.isin(kept)])


def station_listings(found: dict[str, pd.DataFrame], room: Room) -> list[Listing]:
    """A network's stations with its scenarios side by side, keeping the longest waits if room is short."""
    names = longest_waits(found, room.rows)
    footnote = _BOTTLENECK
    if len(names) < (total := max(map(len, found.values()))):
        footnote += f" The {len(names)} longest waits of {total} are shown; estimates.csv has them all."
    tables = {label: rows.set_index("station").reindex(names) for label, rows in found.items()}
    if len(tables) == 1:
        (table,) = tables.values()
        return [Listing("Stations", [_station(name, row, table) for name, row in table.iterrows()], footnote)]
    labels = comparisons.spread_out(list(tables), 4 * room.scenarios)
    if len(labels) < len(tables):
        footnote += f" {len(labels)} of {len(tables)} scenarios are shown."
    groups = [labels[start : start + room.scenarios] for start in range(0, len(labels), room.scenarios)]
    loads = pd.DataFrame({label: tables[label]["utilisation"] for label in labels})
    changing = list(loads.index[loads.max(axis=1) - loads.min(axis=1) > _CHANGED_LOAD])
    listings = [_side_by_side("Wait", names, group, tables, _wait, footnote) for group in groups]
    if changing:
        listings += [
            _side_by_side("Utilisation, where it changes", changing, g, tables, _load) for g in groups
        ]
    return listings


def _side_by_side(
    title: str,
    names: list[str],
    labels: list[str],
    tables: dict[str, pd.DataFrame],
    cell: Callable[[pd.Series], Formatted],
    footnote: str = "",
) -> Listing:
    rows = [{"station": name, **{label: cell(tables[label].loc[name]) for label in labels}} for name in names]
    # A key that starts every heading is said once, in the title.
    keys = {label.rpartition(" ")[0] for label in tables}
    if len(keys) == 1 and (key := keys.pop()):
        rows = [{heading.removeprefix(f"{key} "): value for heading, value in row.items()} for row in rows]
        title = f"{title}, by {key}"
    return Listing(title, rows, footnote)


def _load(row: pd.Series) -> Formatted:
    percent = 100 * row["utilisation"]
    return Formatted("" if pd.isna(percent) else f"{percent:.{1 if percent < 99.9 else 4}f}%")


def _station(name: str, row: pd.Series, table: pd.DataFrame) -> Row:
    cells = {
        "station": f"{name} *" if row["bottleneck"] else name,
        "utilisation": _load(row),
        "wait": Formatted(to_precision(row["estimate"], row["half_width"])),
        "interval": interval(row),
    }
    others = {
        measure: float(row[measure]) for measure in ("sojourn", "number") if table[measure].notna().any()
    }
    truth = {"truth": float(row["truth"])} if table["truth"].notna().any() else {}
    graded = table["accuracy"].isin(["approximate", "weak"]).any()
    status = {"status": row["status"]} if (table["status"].dropna() != "ok").any() else {}
    return {**cells, **truth, **others, **({"accuracy": row["accuracy"]} if graded else {}), **status}


def _wait(row: pd.Series) -> Formatted:
    return Formatted(
        "" if pd.isna(row["estimate"]) else f"{'* ' if row['bottleneck'] else ''}{plus_minus(row)}"
    )
