"""The rows of a long, narrow table of times or rates, such as observations or a schedule."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from pathlib import Path

from rbmcli import limits
from rbmcli.errors import Place, SpecError, excerpt
from rbmcli.inputs import delimited, workbooks
from rbmcli.inputs.cells import Row
from rbmcli.inputs.footnotes import is_marked, is_sentence, touches
from rbmcli.inputs.headings import readings
from rbmcli.inputs.remarks import first_cell, is_comment, say_skipped
from rbmcli.inputs.text import decode
from rbmcli.inputs.timed_cells import is_quantity
from rbmcli.inputs.units import DURATION, Unit, read_unit

_RULE = re.compile(r"[-=_:|+ ]{3,}")


def series_rows(
    content: bytes, path: Path, subject: str, holds_table: Callable[[list[Row]], bool]
) -> tuple[list[Row], str]:
    """With the delimiter, which is empty for a workbook."""
    if content.startswith(workbooks.SIGNATURE):
        return workbooks.read_sheet(content, path, holds_table, subject, limits.DATA_ROWS), ""
    text = decode(content, path)
    delimiter = delimited.best_delimiter(text, _evenness)
    rows = delimited.split(text, path, delimiter, limits.DATA_ROWS)
    return [row for row in rows if not _RULE.fullmatch(" ".join(row.cells))], delimiter


def _evenness(lines: list[list[str]]) -> float:
    """How many lines a delimiter cuts into equally many cells, with a value among them.

    A line counts half if a unit is cut from its number.
    """
    lines = [line for line in lines if line and not is_comment(line[0])]
    widths: dict[int, float] = {}
    for line in (line for line in lines if any(map(is_quantity, line))):
        widths[len(line)] = widths.get(len(line), 0) + (0.5 if any(map(read_unit, line[1:])) else 1)
    return max((count + (width > 1) / 4 for width, count in widths.items()), default=0)


def has_quantity(rows: Sequence[Row]) -> bool:
    return any(is_quantity(cell) for row in rows for cell in row.cells)


def data_rows(rows: Sequence[Row], is_data: Callable[[Row], bool]) -> list[Row]:
    """The rows below the headings, without comments and the notes under the table."""
    say_skipped([row for row in rows if is_comment(first_cell(row))], "a comment")
    body = [row for row in rows if not is_comment(first_cell(row))]
    last = next(
        (i for i in reversed(range(len(body))) if is_data(body[i]) and not is_marked(body[i].cells)), None
    )
    if last is None:
        return body
    for index, row in enumerate(body[last + 1 :], last + 1):
        apart, valued = not touches(body[index - 1], row), has_quantity([row])
        signs = [is_sentence(row.cells[:1]), apart, not valued]
        if is_marked(row.cells) or sum(signs) > 1:
            say_skipped(body[index:], "a note")
            return body[:index]
    return body


def with_units_row(header: Row, body: list[Row]) -> tuple[Row, list[Row]]:
    """Moves a row of units, if one stands under the headings, into them."""
    units = [cell.strip("()[]") for cell in body[0].cells] if body else []
    if not any(map(read_unit, units)) or any(is_quantity(unit) and not read_unit(unit) for unit in units):
        return header, body
    pairs = zip(header.cells, units + [""] * len(header.cells), strict=False)
    return Row(header.place, [f"{cell} ({unit})" if read_unit(unit) else cell for cell, unit in pairs]), body[
        1:
    ]


def heading_unit(heading: str, power: int, place: Place) -> Unit | None:
    """Of `Wait (min)`, `wait_min`, `minutes` or `Calls per hour`. `power` is that of the column's values."""
    whole = read_unit(heading.strip("()[]")) if heading.lower() not in ("s", "m", "d") else None
    units = [whole] if whole else [unit for _, unit in readings(heading)]
    if units and all(unit.power != power for unit in units):
        problem = f"the column {excerpt(heading)} is {units[0].in_words}"
        raise SpecError(problem, f"Give a column of {'times' if power == DURATION else 'rates'}", place=place)
    return next((unit for unit in units if unit.power == power), None)
