"""Users' text and our numbers, made fit for a terminal."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(value: object) -> str:
    """Control characters spelt out, so that a name cannot move the cursor or retitle the window."""
    return _CONTROL.sub(lambda match: match[0].encode("unicode_escape").decode(), str(value))


def console(stderr: bool = False) -> Console:
    """One that reads neither [markup] nor :emoji: in what it prints."""
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


def number(value: Any) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.4g}"
    return "" if value is None else printable(value)


def plain_table(rows: Iterable[Mapping[str, Any]]) -> Table:
    """A table whose text folds, and whose numbers are never cut."""
    rows = list(rows)
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for name, value in rows[0].items():
        text = isinstance(value, str)
        table.add_column(
            printable(name), justify="left" if text else "right", overflow="fold", no_wrap=not text
        )
    for row in rows:
        table.add_row(*map(number, row.values()))
    return table
