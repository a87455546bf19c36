"""A DataFrame as the rows of a table, so that it is read just as a file is."""

from __future__ import annotations

import datetime
from numbers import Real
from typing import Any

import numpy as np

from rbmcli.errors import Place, SpecError
from rbmcli.inputs.cells import Row, Stored, too_large
from rbmcli.inputs.given import from_python
from rbmcli.inputs.text import tidy


class Nested(str):
    """A cell that holds a mapping or a list, such as a route."""

    value: Any


def frame_rows(frame: Any, most_rows: int) -> list[Row]:
    """The headings, and then each row. An index counts as a column if it has a name or holds text."""
    if len(frame) > most_rows:
        raise too_large(Place("the DataFrame"), most_rows)
    if frame.empty:
        raise SpecError("the DataFrame is empty", "Fill it in")
    labels = list(frame.index)
    if any(frame.index.names) and not set(frame.index.names) & set(frame.columns):
        frame = frame.reset_index()
    elif labels and all(isinstance(label, str) for label in labels):
        frame = frame.reset_index(names="", allow_duplicates=True)
    headings = [" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame.columns]
    # Through text, a float32's 0.1 stays 0.1.
    frame = frame.apply(
        lambda column: column.astype(str).astype(float) if column.dtype == "float32" else column
    )
    values = frame.astype(object).where(frame.notna(), None).to_numpy()
    rows = [Row(Place("the DataFrame"), headings)]
    for position, row in enumerate(values, 1):
        if any(cells := [_text(value) for value in row]):
            rows.append(Row(Place(f"row {position} of the DataFrame"), cells))
    return rows


def _text(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, Real) and not isinstance(value, bool):
        return Stored(str(value).removesuffix(".0"))
    if isinstance(value, datetime.timedelta):
        return str(from_python(value))
    if isinstance(value, dict | list | tuple | np.ndarray):
        cell = Nested(plain := from_python(value))
        cell.value = plain
        return cell
    return tidy(str(value)).strip()
