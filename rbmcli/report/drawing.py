"""The look that all figures share, and turning one into a file."""

from __future__ import annotations

import contextlib
import io
import math
import warnings
from collections.abc import Iterator
from typing import Any

import matplotlib
import pandas as pd
from matplotlib import ticker
from matplotlib.figure import Figure

from rbmcli.report.comparisons import is_numeric
from rbmcli.report.text import number, printable

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#666666", "#882255")
_STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e6e6e6",
    # Text stays text: a browser finds the glyphs for any language, and `$` starts no formula.
    "svg.fonttype": "none",
    "svg.hashsalt": "rbm",
    "text.parse_math": False,
    "pdf.fonttype": 42,
}


@contextlib.contextmanager
def styled() -> Iterator[None]:
    """Applies the report's style, and silences matplotlib's warnings about users' text and data."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Data has no positive values|constrained_layout")
        yield


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def clipped(text: object, most: int = 48) -> str:
    """The text on one printable line, of at most `most` characters."""
    shown = printable(text).replace("\n", " ")
    return shown if len(shown) <= most else f"{shown[: most - 1]}…"


def panels(
    count: int, columns: int = 2, height: float = 3.0, ratios: list[int] | None = None
) -> tuple[Figure, list[Any]]:
    """A figure of the page's width with `count` panels, in rows of this `height` in inches."""
    columns = len(ratios) if ratios else min(count, 3 if count in (3, 5, 6) else columns)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(8.5, rows * height + 0.4), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, width_ratios=ratios).flat)
    for unused in axes[count:]:
        unused.remove()
    return figure, axes[:count]


def fit_axis(panel: Any, values: pd.Series, name: str, logarithmic: bool = False) -> None:
    """Labels the horizontal axis, and chooses a scale and ticks that suit the values."""
    panel.set_xlabel(clipped(name))
    if not is_numeric(values):
        panel.tick_params(axis="x", labelrotation=20)
        return
    steps = values.dropna().drop_duplicates().sort_values().diff().dropna()
    uneven = len(steps) > 1 and steps.max() > 5 * steps.min()
    if (
        values.min() > 0
        and values.max() > (3 if logarithmic else 20) * values.min()
        and (logarithmic or uneven)
    ):
        panel.set_xscale("log")


def add_legend(figure: Figure) -> None:
    """One legend under the figure, for all its panels."""
    entries: dict[Any, Any] = {}
    for panel in figure.axes:
        entries |= dict(zip(*reversed(panel.get_legend_handles_labels()), strict=True))
    if entries:
        columns = max(min(len(entries), 110 // (max(map(len, entries)) + 8)), 1)
        figure.legend(
            list(entries.values()), list(entries), loc="outside lower center", ncols=columns, frameon=False
        )


def finish(figure: Figure) -> None:
    """Label the ticks, once everything is drawn."""
    for axis in (axis for panel in figure.axes for axis in (panel.xaxis, panel.yaxis)):
        if axis.get_scale() != "linear":
            _plain_log_ticks(axis)


def render(figure: Figure, suffix: str) -> bytes:
    """The figure as a file of the format `suffix`, with no date in it."""
    finish(figure)
    buffer = io.BytesIO()
    metadata = {"svg": {"Date": None, "Creator": None}, "pdf": {"CreationDate": None}}.get(suffix)
    figure.savefig(buffer, format=suffix, metadata=metadata)
    return buffer.getvalue()


def _plain_log_ticks(axis: Any) -> None:
    """The usual labels are formulas, which are switched off."""
    low, high = sorted(axis.get_view_interval())
    if axis.get_scale() == "log" and high < 100 * low:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)) if high > 4 * low else ticker.MaxNLocator(5))
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: number(float(value), 3)))
    axis.set_minor_formatter(ticker.NullFormatter())
