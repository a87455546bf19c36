"""Reads one column of observed times, and a table of times with a value from each on."""

from __future__ import annotations

from pathlib import Path

from rbmcli import limits
from rbmcli.errors import SpecError, excerpt, listed, suggest
from rbmcli.inputs import delimited, workbooks
from rbmcli.inputs.cells import Row, check_decimal_marks, is_number, number
from rbmcli.inputs.located import LocatedList
from rbmcli.inputs.text import decode, read_bytes


def _evenness(lines: list[list[str]]) -> float:
    """A delimiter is likelier the more lines it cuts into as many cells as the first."""
    return sum(len(line) == len(lines[0]) > 1 and any(map(is_number, line)) for line in lines)


def _rows(path: Path) -> tuple[list[Row], str]:
    content, delimiter = read_bytes(path, limits.TABLE_BYTES), ""
    if content.startswith(workbooks.SIGNATURE):
        rows = workbooks.read_sheet(content, path, lambda rows: any(map(_has_numbers, rows)))
    else:
        text = decode(content, path)
        delimiter = delimited.best_delimiter(text, _evenness)
        rows = delimited.split(text, path, delimiter)
    if not any(map(_has_numbers, rows)):
        raise SpecError(f"{path} holds no numbers", "Fill it in")
    return rows, delimiter if any(len(row.cells) > 1 for row in rows) else ""


def _has_numbers(row: Row) -> bool:
    return any(map(is_number, row.cells))


def read_column(path: Path, heading: str | None) -> list[float]:
    """The times below a heading, without empty cells. A file of one column needs no heading."""
    rows, delimiter = _rows(path)
    top = next(index for index, row in enumerate(rows) if _has_numbers(row))
    headings, column = rows[top - 1].cells if top else [], 0
    if heading is not None:
        folded = [cell.casefold() for cell in headings]
        if heading.strip().casefold() not in folded:
            remedy = suggest(heading, headings) if headings else "Add a row of headings"
            raise SpecError(
                f"there is no column {excerpt(heading)}", remedy, place=rows[max(top - 1, 0)].place
            )
        column = folded.index(heading.strip().casefold())
    elif any(len(row.cells) > 1 for row in rows[top:]):
        raise SpecError(f"{path} has several columns", f"Add `column`, with one of: {listed(headings)}")
    cells = [
        Row(place, row[column : column + 1]) for place, row in rows[top:] if any(row[column : column + 1])
    ]
    check_decimal_marks(cells, delimiter)
    times = [number(cell, place, heading or "1") for place, (cell,) in cells]
    for time, (place, _) in zip(times, cells, strict=True):
        if time < 0:
            raise SpecError(f"the time {time:g} is negative", "Correct or delete the row", place=place)
    return times


def read_pairs(path: Path) -> LocatedList:
    """The rows of a table of two columns of numbers, below any headings."""
    rows, delimiter = _rows(path)
    body = rows[next(index for index, row in enumerate(rows) if _has_numbers(row)) :]
    check_decimal_marks(body, delimiter)
    pairs = LocatedList()
    for place, cells in body:
        if len(cells) != 2:
            raise SpecError("this row is not a time and a value", "Fill in two columns", place=place)
        pairs.add([number(cell, place, str(index)) for index, cell in enumerate(cells, 1)], place)
    return pairs
