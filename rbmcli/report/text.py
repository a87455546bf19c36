"""Users' text and our numbers, made fit for a terminal."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(value: object) -> str:
    """Control characters spelt out, so that a name cannot move the cursor or retitle the window."""
    return _CONTROL.sub(lambda match: match[0].encode("unicode_escape").decode(), str(value))


def console(stderr: bool = False) -> Console:
    """One that reads neither [markup] nor :emoji: in what it prints."""
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


def number(value: Any, digits: int = 4) -> str:
    """A cell's text: a float to so many significant digits, and nothing for a missing value."""
    if isinstance(value, float):
        return "" if math.isnan(value) else re.sub(r"e\+?(-?)0*", r"e\1", f"{value:.{digits}g}")
    return "" if value is None else printable(value)


def to_precision(value: float, half_width: float) -> str:
    """With just the digits that the interval supports: the half-width's first two."""
    if not (value and math.isfinite(value) and 0 < half_width < math.inf):
        return number(float(value), 6)
    last = math.floor(math.log10(half_width)) - 1
    first = math.floor(math.log10(max(abs(value), half_width)))
    last = max(last, first - 9)
    if -5 < first < 7:
        return f"{round(value, -last) + 0.0:.{max(-last, 0)}f}"
    return f"{value / 10.0**first:.{first - last}f}e{first}"


class Formatted(str):
    """A number that is already formatted."""


Rows = Iterable[Mapping[str, Any]]


def is_text(rows: Sequence[Mapping[str, Any]], column: str) -> bool:
    """Whether the column holds words, and not only numbers that were formatted."""
    return any(isinstance(row[column], str) and not isinstance(row[column], Formatted) for row in rows)


def plain_table(rows: Rows) -> Table:
    """A table whose text folds, and whose numbers are never cut."""
    rows = list(rows)
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for name in rows[0]:
        if is_text(rows, name):
            table.add_column(printable(name), overflow="fold")
        else:
            width = max(
                cell_len(text) for text in (*printable(name).split(), *(number(row[name]) for row in rows))
            )
            table.add_column(printable(name), justify="right", width=max(width, 1), overflow="fold")
    for row in rows:
        table.add_row(*map(number, row.values()))
    return table
