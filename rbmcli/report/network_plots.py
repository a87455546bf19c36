"""Pictures of a network: its flows and loads, and where a job's time goes."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch, Rectangle
from matplotlib.path import Path

from rbmcli.arrays import Array
from rbmcli.report import comparisons, stations
from rbmcli.report.drawing import add_legend, clipped, colour, panels
from rbmcli.report.network_layout import BOX, Page, positions
from rbmcli.report.text import number
from rbmcli.results.tables import Results

_MOST_BOXES, _MOST_ARROWS, _MOST_BARS, _MOST_CLASSES = 24, 48, 20, 6
_PAGE_WIDTH = 8.5
_PARTS = {"wait": "waiting", "service": "in service", "held": "blocked, under repair or slowed by sharing"}
_LEAKS = {"lost": "lost", "abandoned": "give up"}
_PLAIN, _STRONG, _OUTSIDE = colour(0), colour(1), colour(2)


def network_plots(results: Results, tasks: pd.DataFrame) -> Iterator[tuple[str, str, Figure]]:
    """Of the first task or scenario."""
    if "flows" not in results.tables:
        return
    groups = stations.by_scenario(results, tasks)
    label, rows = next(iter(groups.items()))
    about = f" For {label}." if len(groups) > 1 else ""
    loads, flows, journeys = (
        stations.own_rows(results, name, rows) for name in ("stations", "flows", "journeys")
    )
    if len(flows):
        caption = "Each station's servers and utilisation, with the bottleneck in red. "
        caption += "Arrows give jobs per unit of time"
        caption += "." if len(journeys) else ", on average up to the last time."
        caption += " Only the busiest stations are named." * (len(loads) > _MOST_BOXES)
        loads, flows = _busiest_part(loads, flows)
        caption += " The smallest flows are left out." * int((flows["kind"] == "moved").sum() > _MOST_ARROWS)
        yield "network", caption + about, _network(loads, flows)
    if len(journeys) and len(journeys := _with_estimates(journeys, rows).dropna(subset="wait")):
        caption = "Where a job's time goes, over all its visits to each station."
        caption += " Jobs that leave unfinished count too." * bool(flows["kind"].isin(list(_LEAKS)).any())
        yield "journeys", caption + about, _journeys(journeys)


def _busiest_part(loads: pd.DataFrame, flows: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """With one box for the rest of a large network."""
    loads = loads.set_index("station")
    if len(loads) > _MOST_BOXES:
        kept = loads[loads.index.isin(loads["utilisation"].nlargest(_MOST_BOXES // 2).index)]
        rest = f"{len(loads) - len(kept):,} other stations"
        flows = flows.assign(
            **{end: flows[end].where(flows[end].isin([*kept.index, ""]), rest) for end in ("from", "to")}
        )
        flows = flows[(flows["from"] != rest) | (flows["to"] != rest)]
        loads = kept.reindex([*kept.index, rest])
    return loads, flows.groupby(["kind", "from", "to"], sort=False, as_index=False)[["rate"]].sum()


def _network(loads: pd.DataFrame, flows: pd.DataFrame) -> Figure:
    moves = flows[flows["kind"] == "moved"].nlargest(_MOST_ARROWS, "rate")
    links = {(origin, target): rate for origin, target, rate in moves[["from", "to", "rate"]].to_numpy()}
    entries = flows[flows["kind"] == "arrived"].sort_values("rate", ascending=False, kind="stable")["to"]
    centres = positions(list(dict.fromkeys([*entries[:1], *loads.index])), links)
    page = Page(centres)
    arrows = [(page.link(*link), rate, "#555555") for link, rate in links.items()]
    for kind, origin, target, rate in flows[flows["kind"].isin(["arrived", "finished"])].to_numpy():
        arrows.append((page.stub(origin or target, kind == "arrived"), rate, _OUTSIDE))
    figure = Figure()
    panel: Any = figure.add_axes((0, 0, 1, 1))
    for points, rate, ink in arrows:
        width = 0.6 + 2.2 * rate / flows["rate"].max()
        style: dict[str, Any] = {"arrowstyle": "-|>", "mutation_scale": 8 + 2 * width, "joinstyle": "miter"}
        head = FancyArrowPatch(
            path=Path(points[[max(len(points) - 4, 0), -1]]), color=ink, linewidth=0, **style
        )
        panel.add_patch(head)
        panel.plot(
            *points[np.hypot(*(points - points[-1]).T) > 0.04].T,
            color=ink,
            linewidth=width,
            solid_capstyle="butt",
        )
        panel.text(*page.label(points), number(float(rate), 3), color=ink, size=8, ha="center", va="center")
    for name, row in loads.iterrows():
        _box(panel, centres[name], str(name), row, flows)
    low, high = page.bounds()
    margin = max(_PAGE_WIDTH - (high - low)[0], 0) / 2
    panel.set(xlim=(low[0] - margin, high[0] + margin), ylim=(low[1], high[1]))
    panel.set_axis_off()
    figure.set_size_inches((high - low)[0] + 2 * margin, (high - low)[1])
    return figure


def _box(panel: Any, centre: Array, name: str, row: pd.Series, flows: pd.DataFrame) -> None:
    """Filled from the left as far as its servers are busy."""
    corner, ink = centre - BOX / 2, _STRONG if row["bottleneck"] == 1 else _PLAIN
    lines = [
        (line, "bold", "black") for line in textwrap.wrap(clipped(name), 16, max_lines=2, placeholder="…")
    ]
    if not pd.isna(servers := row["servers"]):
        staff = f"{number(float(servers), 3 if servers % 1 else 7)} server{'s' * int(servers != 1)}"
        lines.append(
            ("no limit" if math.isinf(servers) else f"{staff}, {row['utilisation']:.0%}", "normal", "black")
        )
        panel.add_patch(
            Rectangle(corner, *BOX * [min(row["utilisation"], 1), 1], color=ink, alpha=0.22, linewidth=0)
        )
    offered = flows.loc[flows["to"] == name, "rate"].sum()
    for kind, words in _LEAKS.items():
        if rate := flows.loc[(flows["kind"] == kind) & (flows["from"] == name), "rate"].sum():
            lines.append(
                (
                    f"{number(100 * rate / max(offered, rate), 2 if rate < 0.99 * offered else 3)}% {words}",
                    "normal",
                    "#a03000",
                )
            )
    panel.add_patch(
        FancyBboxPatch(
            corner, BOX[0], BOX[1], boxstyle="round,pad=0,rounding_size=0.04", fill=False, color=ink
        )
    )
    pitch = min(0.17, BOX[1] / (len(lines) + 0.3))
    for index, (line, weight, shade) in enumerate(lines):
        height = centre[1] + pitch * ((len(lines) - 1) / 2 - index)
        panel.text(centre[0], height, line, weight=weight, color=shade, size=8, ha="center", va="center")


def _with_estimates(journeys: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    """A measured wait is more precise than the plain average, which is all that other stations have."""
    estimates = rows.drop_duplicates("measure").set_index("measure")["estimate"]
    at_station = ("wait(" + journeys["station"] + ")").map(estimates)
    sums = journeys.assign(queue=journeys["wait"] * journeys["rate"]).groupby("station")[["queue", "rate"]]
    shares = journeys["wait"] * sums.transform("sum").eval("rate / queue")
    own = ("wait(" + journeys["station"] + ", " + journeys["class"] + ")").map(estimates)
    return journeys.assign(wait=own.fillna(at_station * shares.fillna(1)).fillna(journeys["wait"]))


def _journeys(journeys: pd.DataFrame) -> Figure:
    classes = comparisons.spread_out(list(journeys.groupby("class", sort=False)), _MOST_CLASSES)
    bars = min(max(len(rows) for _, rows in classes), _MOST_BARS)
    figure, axes = panels(len(classes), height=0.9 + 0.28 * bars)
    for panel, (name, rows) in zip(axes, classes, strict=True):
        times = rows.set_index("station")[list(_PARTS)].mul(rows["visits"].to_numpy(), axis=0)
        if len(times) > _MOST_BARS:
            longest = times.index.isin(times.sum(axis=1).nlargest(_MOST_BARS - 1).index)
            times = pd.concat(
                [times[longest], times[~longest].sum().to_frame(f"{(~longest).sum():,} others").T]
            )
        totals, y = times.sum(axis=1), np.arange(len(times))
        for (part, words), ink in zip(_PARTS.items(), (_STRONG, _PLAIN, colour(4)), strict=True):
            if times[part].any():
                panel.barh(
                    y, times[part], 0.7, times.cumsum(axis=1)[part] - times[part], color=ink, label=words
                )
        for place, total in enumerate(totals):
            panel.text(total, place, f" {total / totals.sum():.0%}", va="center", size=8)
        whole = float(totals.sum())
        title = f"{number(whole, 3 if whole < 999 else 6)} in all, {times['wait'].sum() / whole:.0%} waiting"
        panel.set(title=f"{clipped(name, 16)}: {title}" if name else title, xlabel="mean time per job")
        panel.set(xlim=(0, 1.2 * totals.max()), ylim=(bars - 0.5, -0.5))
        panel.set_yticks(y, [clipped(station, 20) for station in times.index])
        panel.grid(False, axis="y")
    add_legend(figure)
    return figure
