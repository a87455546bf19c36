"""Figures for quantiles, differences, derivatives and searches. Each yields its name, caption and figure."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from rbmcli.report import comparisons, decisions
from rbmcli.report.drawing import add_legend, clipped, colour, panels
from rbmcli.results.studies import SCENARIO
from rbmcli.results.tables import Results

Drawn = Iterator[tuple[str, str, Figure]]

_MOST_PANELS, _MOST_BARS, _MOST_CURVES = 6, 15, 8
_QUANTITY = re.compile(r"\s*(?:quantile\s*\((.*),[^,]*|median\s*\((.*))\)\s*", re.DOTALL)
_STATUS_COLOURS = {"meets": colour(2), "fails": colour(1), "undecided": colour(6)}


def decision_plots(results: Results, tasks: pd.DataFrame) -> Drawn:
    """The figures of a search, scenarios, derivatives and quantiles, where the results hold them."""
    yield from _candidates(results)
    yield from _differences(results)
    yield from _effects(results)
    yield from _distributions(results, tasks)


def _distributions(results: Results, tasks: pd.DataFrame) -> Drawn:
    meanings = results.manifest.get("measures", {})
    marks = pd.DataFrame([meanings.get(str(name), {}) for name in tasks["measure"]], index=tasks.index)
    if "quantity" not in marks:
        return
    groups = [rows for _, rows in tasks.join(marks).groupby("quantity") if rows["probability"].nunique() > 1]
    if not groups:
        return
    figure, axes = panels(len(groups := comparisons.spread_out(groups, _MOST_PANELS)))
    for panel, rows in zip(axes, groups, strict=True):
        curves = comparisons.split(
            rows.sort_values("probability", kind="stable"), ["estimator", *results.swept_keys]
        )
        for index, (name, curve) in enumerate(comparisons.spread_out(list(curves), _MOST_CURVES)):
            style = {"color": colour(index), "markersize": 3, "linewidth": 1, "label": clipped(name)}
            panel.plot(curve["estimate"], curve["probability"], "o-", **style)
            panel.hlines(curve["probability"], curve["ci_low"], curve["ci_high"], color=colour(index))
        panel.set(xlabel=clipped(_quantity(results, rows)), ylabel="chance of this or less", ylim=(0, 1.02))
    add_legend(figure)
    yield "distribution", "The distribution through its quantiles, with their intervals.", figure


def _quantity(results: Results, rows: pd.DataFrame) -> str:
    """As it was written, in the measure's name or behind it in the spec."""
    name, written = str(rows["measure"].iloc[0]), results.manifest.get("spec", {}).get("measures")
    entries = [
        each for each in (written if isinstance(written, list) else [written]) if isinstance(each, dict)
    ]
    match = _QUANTITY.fullmatch(str(next((each[name] for each in entries if name in each), name)))
    return (match[1] or match[2]) if match else name


def _bars(panel: Any, labels: list[str], rows: pd.DataFrame, scale: Any = 1.0) -> None:
    """Horizontal bars from zero with their intervals, the first at the top."""
    positions, values = range(len(rows)), rows["estimate"] * scale
    panel.barh(positions, values, color=[colour(int(value > 0)) for value in values], alpha=0.45, height=0.6)
    panel.hlines(positions, rows["ci_low"] * scale, rows["ci_high"] * scale, color="black", linewidth=1.2)
    panel.axvline(0, color="black", linewidth=0.8)
    panel.set_yticks(positions, [clipped(label, 28) for label in labels])
    panel.set_ylim(len(rows) - 0.4, -0.6)
    panel.locator_params(axis="x", nbins=4)


def _bar_panels(groups: dict[str, pd.DataFrame]) -> tuple[Figure, list[tuple[Any, pd.DataFrame]], str]:
    names = comparisons.spread_out(list(groups), 4)
    shown = [groups[name].head(_MOST_BARS) for name in names]
    figure, axes = panels(len(names), height=1.0 + 0.28 * max(map(len, shown)))
    for panel, name in zip(axes, names, strict=True):
        panel.set_title(clipped(name, 36))
    part = f" {len(names)} of {len(groups)} measures are shown." if len(names) < len(groups) else ""
    return figure, list(zip(axes, shown, strict=True)), part


def _differences(results: Results) -> Drawn:
    if (rows := decisions.differences(results)).empty:
        return
    keys = decisions.context_keys(results, rows)
    figure, filled, part = _bar_panels(dict(comparisons.split(rows, ["measure"])))
    for panel, own in filled:
        labels = [
            ", ".join(filter(None, [str(r[SCENARIO]), comparisons.label(r, keys)])) for _, r in own.iterrows()
        ]
        _bars(panel, labels, own)
    caption = f"Each scenario less {decisions.baseline(results)}. An interval across zero decides nothing."
    yield "differences", caption + part, figure


def _effects(results: Results) -> Drawn:
    ranked = {name: rows.dropna(subset="effect") for name, rows in decisions.effects(results).items()}
    if not (ranked := {name: rows for name, rows in ranked.items() if len(rows)}):
        return
    figure, filled, part = _bar_panels(ranked)
    for panel, own in filled:
        _bars(panel, list(comparisons.short_keys(list(own["key"])).values()), own, own["step"])
    yield "derivatives", f"What a rise of 1% in each key does to the measure, largest first.{part}", figure


def _candidates(results: Results) -> Drawn:
    if "search" not in results.manifest:
        return
    rows, requirements = results.tables["candidates"], results.tables.get("requirements", pd.DataFrame())
    subjects = [name for name in dict.fromkeys(requirements.get("subject", ())) if f"{name}_low" in rows]
    across = subjects[:4] or [rows.columns[0]]
    figure, axes = panels(len(across), height=3.4)
    for panel, name in zip(axes, across, strict=True):
        for status, shade in _STATUS_COLOURS.items():
            if len(own := rows[rows["status"] == status]):
                panel.plot(own[name], own["objective"], "o", markersize=4, color=shade, label=status)
                if subjects:
                    panel.hlines(
                        own["objective"], own[f"{name}_low"], own[f"{name}_high"], color=shade, alpha=0.5
                    )
        if results.manifest["search"]["found"]:
            panel.plot(rows[name].iloc[0], rows["objective"].iloc[0], "k*", markersize=11, label="the answer")
        if subjects:
            _limits(panel, rows[name], requirements.loc[requirements["subject"] == name, "limit"])
        panel.set(xlabel=clipped(name), ylabel="objective")
    add_legend(figure)
    against = "each requirement's measure" if subjects else clipped(across[0])
    yield "candidates", f"The objective of every simulated candidate, against {against}.", figure


def _limits(panel: Any, values: pd.Series, limits: pd.Series) -> None:
    for limit in limits.unique()[:2]:
        panel.axvline(limit, color="black", linestyle="--", linewidth=1, label="required")
    # A nearly overloaded candidate would squeeze the others into a corner.
    if values.min() > 0 and limits.min() > 0 and values.max() > 20 * limits.max():
        panel.set_xscale("log")
