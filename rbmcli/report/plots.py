"""The figures, each drawn only if the results hold what it shows."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from rbmcli.report import comparisons, stations, timelines
from rbmcli.report.curves import example_paths, time_curves
from rbmcli.report.decision_plots import decision_plots
from rbmcli.report.drawing import add_legend, clipped, colour, fit_axis, panels
from rbmcli.report.network_plots import network_plots
from rbmcli.report.spans import span_plots
from rbmcli.results.tables import Results

_MOST_PANELS, _MOST_CURVES, _MOST_STATIONS = 6, 10, 25
_TRUTH: dict[str, Any] = {"color": "black", "linestyle": "--", "linewidth": 1, "label": "truth"}


@dataclass(frozen=True)
class Plot:
    name: str
    caption: str
    figure: Figure


def plots(results: Results, tasks: pd.DataFrame) -> Iterator[Plot]:
    """Every figure that suits these results. `tasks` is their rows by task."""
    tasks = tasks[tasks["estimate"].notna()]
    yield from (Plot(*drawn) for drawn in decision_plots(results, tasks))
    if tasks.empty:
        return
    yield from (Plot(*drawn) for drawn in network_plots(results, tasks))
    if timelines.has_times(tasks):
        yield from (Plot(*drawn) for drawn in span_plots(results, tasks))
        yield Plot("curves", *time_curves(results, tasks))
    elif scenarios := stations.scenarios(results, tasks):
        yield _waits(scenarios)
        rest = stations.other_measures(tasks, scenarios)
        yield from _estimates(results, rest) if len(rest) and len(scenarios) > 1 else ()
    else:
        yield from _estimates(results, tasks)
    if len(paths := results.tables.get("paths", pd.DataFrame())):
        yield Plot("paths", *example_paths(paths))
    for draw in (_replications, _cost, _error_against_cost, _levels, _profile):
        yield from draw(results, tasks)


def _curves(results: Results, rows: pd.DataFrame, axis: str | None) -> list[tuple[str, pd.DataFrame]]:
    keys = ["estimator", *(key for key in results.swept_keys if key != axis)]
    return comparisons.spread_out(list(comparisons.split(rows, keys)), _MOST_CURVES)


def _along(panel: Any, rows: pd.DataFrame, axis: str, column: str, **style: Any) -> Any:
    """Draws a curve, or a level line for an estimator that the axis does not apply to. Returns its x."""
    if rows[axis].isna().all():
        panel.axhline(rows[column].iloc[0], **style)
        return None
    x = rows[axis] if comparisons.is_numeric(rows[axis]) else rows[axis].map(clipped)
    order = np.argsort(x.to_numpy(), kind="stable") if comparisons.is_numeric(x) else np.arange(len(x))
    panel.plot(x.iloc[order], rows[column].iloc[order], **{"marker": "o", "markersize": 3, **style})
    return x


def _estimates(results: Results, tasks: pd.DataFrame) -> Iterator[Plot]:
    axis, measures = comparisons.main_axis(results), tasks["measure"].unique()
    averaged = " Points and intervals are means over the replications." if tasks["runs"].max() > 1 else ""
    if axis is None and len(measures) > _MOST_PANELS:
        yield Plot(
            "estimates", f"Each measure's estimate and interval.{averaged}", _by_measure(results, tasks)
        )
        return
    shown = comparisons.spread_out(measures, _MOST_PANELS)
    figure, axes = panels(len(shown), height=3.0 if axis else 1.2 + 0.3 * tasks["estimator"].nunique())
    for panel, measure in zip(axes, shown, strict=True):
        rows = tasks[tasks["measure"] == measure]
        panel.set_title(clipped(measure))
        _against_axis(panel, results, rows, axis) if axis else _by_estimator(panel, results, rows)
    add_legend(figure)
    part = f" {len(shown)} of {len(measures)} measures are shown." if len(shown) < len(measures) else ""
    yield Plot("estimates", f"Estimates with their intervals.{averaged}{part}", figure)


def _against_axis(panel: Any, results: Results, rows: pd.DataFrame, axis: str) -> None:
    for index, (name, curve) in enumerate(_curves(results, rows, axis)):
        x = _along(panel, curve, axis, "estimate", color=colour(index), linewidth=1, label=clipped(name))
        if x is None:
            panel.axhspan(curve["ci_low"].iloc[0], curve["ci_high"].iloc[0], color=colour(index), alpha=0.15)
        else:
            panel.vlines(x, curve["ci_low"], curve["ci_high"], color=colour(index), alpha=0.6)
    others = [key for key in comparisons.question_keys(results) if key != axis]
    for _, known in comparisons.split(rows.dropna(subset=["truth", axis]), others):
        if len(known):
            _along(panel, known.drop_duplicates(axis), axis, "truth", marker="", **_TRUTH)
    fit_axis(panel, rows[axis], axis)


def _by_estimator(panel: Any, results: Results, rows: pd.DataFrame) -> None:
    curves = _curves(results, rows, None)
    for index, (_, row) in enumerate(curves):
        panel.hlines(index, row["ci_low"], row["ci_high"], color=colour(index), linewidth=2)
        panel.plot(row["estimate"], [index] * len(row), "o", color=colour(index))
    if rows["truth"].notna().any():
        panel.axvline(rows["truth"].dropna().iloc[0], **_TRUTH)
    panel.set_yticks(range(len(curves)), [clipped(name) for name, _ in curves])
    panel.set_ylim(len(curves) - 0.4, -0.6)
    panel.locator_params(axis="x", nbins=4)


def _by_measure(results: Results, tasks: pd.DataFrame) -> Figure:
    figure, (panel,) = panels(1)
    measures = list(tasks["measure"].unique())
    position = {measure: index for index, measure in enumerate(measures)}
    for index, (name, rows) in enumerate(_curves(results, tasks, None)):
        x = rows["measure"].map(position) + 0.12 * index
        panel.vlines(x, rows["ci_low"], rows["ci_high"], color=colour(index), alpha=0.6)
        panel.plot(x, rows["estimate"], "o", markersize=3, color=colour(index), label=clipped(name))
    if len(known := tasks.dropna(subset="truth").drop_duplicates("measure")):
        panel.plot(known["measure"].map(position), known["truth"], "_", color="black", label="truth")
    ticks = comparisons.spread_out(range(len(measures)), 10)
    panel.set_xticks(ticks, [clipped(measures[tick], 16) for tick in ticks], rotation=30, ha="right")
    if tasks["estimate"].min() > 0 and tasks["estimate"].max() > 20 * tasks["estimate"].min():
        panel.set_yscale("log")
    add_legend(figure)
    return figure


def _replications(results: Results, tasks: pd.DataFrame) -> Iterator[Plot]:
    known = tasks[tasks["truth"].notna() & (tasks["runs"] > 1)]
    if known.empty:
        return
    rows = known[known["measure"] == known["measure"].iloc[0]]
    axis = "time" if timelines.has_times(rows) else comparisons.main_axis(results)
    figure, axes = panels(3, columns=3)
    for panel, (column, title) in zip(
        axes, {"error": "bias", "rmse": "RMSE", "coverage": "coverage"}.items(), strict=True
    ):
        for index, (name, curve) in enumerate(_curves(results, rows, axis)):
            _along(panel, curve, axis or "estimator", column, color=colour(index), label=clipped(name))
        panel.set_title(title)
        fit_axis(panel, rows[axis or "estimator"], axis or "estimator")
    axes[0].axhline(0, color="black", linewidth=0.8)
    if 0 < 10 * rows["rmse"].min() < rows["rmse"].max():
        axes[1].set_yscale("log")
    else:
        axes[1].set_ylim(0, 1.1 * rows["rmse"].max() or 1)
    axes[2].set_ylim(-0.02, 1.02)
    if "confidence" not in rows:
        nominal = results.manifest.get("spec", {}).get("confidence", 0.95)
        axes[2].axhline(nominal, **{**_TRUTH, "label": "nominal coverage"})
    add_legend(figure)
    yield Plot("replications", f"Error and coverage of {rows['measure'].iloc[0]} over replications.", figure)


def _power_laws(curves: dict[str, pd.DataFrame], x: str, y: str, x_name: str, y_name: str) -> Figure:
    figure, (panel,) = panels(1)
    for index, name in enumerate(comparisons.spread_out(list(curves), _MOST_CURVES)):
        rows = curves[name]
        slope = comparisons.log_slope(rows[x], rows[y])
        fitted = "" if slope is None else f" (slope {slope:.2f})"
        panel.plot(rows[x], rows[y], "o-", markersize=3, color=colour(index), label=clipped(name) + fitted)
    everything = pd.concat(curves.values())
    fit_axis(panel, everything[x], x_name, logarithmic=True)
    panel.set(ylabel=y_name, yscale="log" if everything[y].min() > 0 else "linear")
    add_legend(figure)
    return figure


def _cost(results: Results, tasks: pd.DataFrame) -> Iterator[Plot]:
    if (curves := comparisons.cost_curves(results, tasks)) and (axis := comparisons.main_axis(results)):
        figure = _power_laws(curves, axis, "cost", axis, "random inputs")
        yield Plot("cost", "Cost, with slopes fitted on log scales.", figure)


def _error_against_cost(results: Results, tasks: pd.DataFrame) -> Iterator[Plot]:
    error, curves = comparisons.error_curves(results, tasks)
    if curves:
        name = "RMSE" if error == "rmse" else "half-width"
        figure = _power_laws(curves, "cost", error, "random inputs", name)
        yield Plot("error-against-cost", f"The {name} of {tasks['measure'].iloc[0]} against cost.", figure)


def _levels(results: Results, tasks: pd.DataFrame) -> Iterator[Plot]:
    if not (runs := comparisons.first_runs(results, "levels", "level", 6)):
        return
    figure, axes = panels(3, columns=3)
    titles = {"mean": "size of the mean", "variance": "variance", "cost": "cost of a sample"}
    for panel, (column, title) in zip(axes, titles.items(), strict=True):
        for index, (name, rows) in enumerate(runs.items()):
            sizes = rows[column].abs()
            panel.plot(
                rows["level"],
                sizes.where(sizes > 0),
                "o-",
                markersize=3,
                color=colour(index),
                label=clipped(name),
            )
        panel.set(title=title, xlabel="level", yscale="log")
        panel.xaxis.get_major_locator().set_params(integer=True)
    add_legend(figure)
    yield Plot(
        "levels", "Level 0 holds the coarsest values; each later level, its difference from the last.", figure
    )


def _profile(results: Results, tasks: pd.DataFrame) -> Iterator[Plot]:
    if not (runs := comparisons.first_runs(results, "profile", "steps_back", 6)):
        return
    figure, (panel,) = panels(1)
    for index, (name, rows) in enumerate(runs.items()):
        variances = rows["variance"].where(rows["variance"] > 0)
        panel.plot(
            rows["steps_back"], variances, "o-", markersize=3, color=colour(index), label=clipped(name)
        )
    panel.set_xscale("symlog", linthresh=1)
    panel.set(xlabel="steps back", ylabel="variance", yscale="log")
    add_legend(figure)
    yield Plot("profile", "The variance due to older inputs: how far back the chain remembers.", figure)


def _waits(scenarios: dict[str, pd.DataFrame]) -> Plot:
    labels = comparisons.spread_out(list(scenarios), 6)
    names = stations.longest_waits(scenarios, _MOST_STATIONS)
    figure, (waits, loads) = panels(2, height=1.2 + len(names) * (0.12 + 0.12 * len(labels)), ratios=[2, 1])
    for index, label in enumerate(labels):
        rows = scenarios[label].set_index("station").reindex(names)
        y = np.arange(len(names)) + 0.8 * ((index + 0.5) / len(labels) - 0.5)
        bars = {"height": 0.8 / len(labels), "color": colour(index)}
        waits.barh(y, rows["estimate"], label=clipped(label), **bars)
        waits.hlines(y, rows["ci_low"], rows["ci_high"], color="black", linewidth=1)
        loads.barh(y, rows["utilisation"], **bars)
    for panel, ticks in ((waits, [clipped(name, 24) for name in names]), (loads, [""] * len(names))):
        panel.set_yticks(range(len(names)), ticks)
        panel.set_ylim(len(names) - 0.5, -0.5)
        panel.grid(False, axis="y")
    waits.set_xlabel("mean wait per visit")
    loads.set(xlabel="utilisation", xlim=(0, 1))
    add_legend(figure)
    part = " Only the longest are shown." if len(names) < max(map(len, scenarios.values())) else ""
    return Plot("waits", f"Waits by station, with their intervals.{part}", figure)
