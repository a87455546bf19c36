"""Finds the vector or square matrix in a table, below any title and inside any labels."""

from __future__ import annotations

import re
import statistics
from collections.abc import Sequence
from typing import Literal

import numpy as np

from rbmcli.arrays import Array
from rbmcli.errors import SpecError, excerpt
from rbmcli.inputs.cells import Row, check_decimal_marks, counts_up, is_number, number

Shape = Literal["vector", "matrix"]

# Meant as a value, though it is none. Skipping it as a label would lose an entry without a word.
_FAILED_NUMBER = re.compile(
    r"[-+\u2212(]?[.,]?\d[\d\W]*(e[-+]?\d+)?\w?|[-+]?(nan|inf|infinity)|n/?a|null|none|#\S+[!?]|#n/a|[-?]+",
    re.IGNORECASE,
)


def numbers_score(lines: Sequence[Sequence[str]]) -> float:
    """High if the last lines, which are past any title, are mostly numbers."""
    cells = [cell for line in lines[-3:] if any(map(is_number, line)) for cell in line if cell]
    return sum(1 if is_number(cell) else -1 for cell in cells) if cells else -np.inf


def _is_label(cell: str) -> bool:
    return not is_number(cell) and not _FAILED_NUMBER.fullmatch(cell)


def find_numbers(rows: list[Row], delimiter: str, shape: Shape | None) -> Array:
    """The shape wanted tells numeric labels from values. An array of another shape is returned whole."""
    rows = _with_headings(rows, _first_values(rows))
    usual = statistics.mode(len(row.cells) for row in rows)
    for place, cells in rows:
        if len(cells) != usual:
            problem = f"this row has {len(cells)} cells where others have {usual}"
            raise SpecError(problem, "Fill every cell, and put # before a note", place=place)
    top, left = _labels(rows, shape)
    if top and left:
        _check_same_order(rows)
    body = [Row(place, cells[left:]) for place, cells in rows[top:]]
    check_decimal_marks(body, delimiter)
    return np.array(
        [[number(cell, place, str(i)) for i, cell in enumerate(cells, left + 1)] for place, cells in body]
    )


def _first_values(rows: list[Row]) -> int:
    """The first row that is neither a title nor headings in words."""
    last = rows[-1].cells
    for index, row in enumerate(rows):
        below = len(rows) - index - 1
        if not _is_label(row.cells[0]):
            short_headings = below and len(row.cells) == len(last) - 1 and counts_up(row.cells)
            return index + bool(short_headings)
        if len(row.cells) != len(last) or all(map(_is_label, row.cells)):
            continue
        # A title such as "Plant 2" stands apart, or above a whole square, and the rows have no names.
        if not below or _is_label(last[0]) or (_touches(row, rows[index + 1]) and below != len(last)):
            return index
    raise SpecError("there are no numbers here", "Give rows of numbers", place=rows[-1].place)


def _with_headings(rows: list[Row], start: int) -> list[Row]:
    """From the headings on, if there are any, with the corner that R and pandas may leave out."""
    width = len(rows[-1].cells)
    if start == 0:
        return rows
    (place, above), body = rows[start - 1], rows[start:]
    if width == 1 and len(above) == 1 and _touches(rows[start - 1], body[0]) and _may_be_a_value(above[0]):
        problem = f"{excerpt(above[0])} may be a title or a value"
        raise SpecError(problem, "Write a plain number, or put # before a title", place=place)
    if len(above) == width - 1 and all(re.search(r"\d\]?$", cell) for cell in above):
        if is_number(above[0]) or (width > 2 and counts_up([row.cells[0] for row in body])):
            return [Row(place, ["", *above]), *body]
    elif len(above) == width - 1 > 1 and len(body) == 1 and counts_up(body[0].cells[:1]):
        problem = f"the first cell, {body[0].cells[0]}, may be a row's label or a value"
        raise SpecError(problem, "Remove the label, or put # before the title", place=body[0].place)
    return rows[start - 1 :] if len(above) == width and all(map(_is_label, above)) else body


def _touches(upper: Row, lower: Row) -> bool:
    return (upper.place.line or 0) + 1 == lower.place.line


def _may_be_a_value(cell: str) -> bool:
    """Such as `about 3` or `1.5 min`."""
    return re.match(r"[-+]?[.,]?[0-9]", cell) is not None or is_number(
        re.split(r"[\s~=<>$\u20ac\u00a3]", cell)[-1]
    )


def _labels(rows: list[Row], shape: Shape | None) -> tuple[int, int]:
    """How many rows at the top, and columns at the left, are labels: none or one of each."""
    first, width = rows[0].cells, len(rows[0].cells)

    def are_labels(cells: list[str]) -> bool:
        return counts_up(cells) or all(cell and _is_label(cell) for cell in cells)

    def possible(top: int, left: int) -> bool:
        if top >= len(rows) or left >= width or (top and not are_labels(first[left:])):
            return False
        if left and not are_labels([row.cells[0] for row in rows[top:]]):
            return False
        if (
            top
            and left
            and first[0]
            and (not _is_label(first[0]) or (is_number(first[-1]) and len(rows) == width == 2))
        ):
            return False
        return not _is_label(rows[top].cells[left])

    def fits(top: int, left: int) -> bool:
        sides = len(rows) - top, width - left
        return sides[0] == sides[1] if shape == "matrix" else shape is None or 1 in sides

    readings = [reading for reading in ((0, 0), (1, 0), (0, 1), (1, 1)) if possible(*reading)]
    fitting = [reading for reading in readings if fits(*reading)]
    if fitting[:2] == [(1, 0), (0, 1)] and is_number(first[0]):
        problem = "either the first row or the first column may be labels"
        raise SpecError(problem, "Save the numbers without labels", place=rows[0].place)
    if width == 1 and first == ["0"] and len(rows) > 1 and all("." in row.cells[0] for row in rows[1:]):
        problem = "this 0 may be a value, or the heading that pandas writes"
        raise SpecError(problem, "Write 0.0 for a value, or delete the line", place=rows[0].place)
    if fitting or readings:
        return (fitting or readings)[0]
    # Something is wrong; skip what is plainly labels, so that the message is about the right cell.
    return int(len(rows) > 1 and all(map(_is_label, first))), int(width > 1 and _is_label(rows[-1].cells[0]))


def _check_same_order(rows: list[Row]) -> None:
    across, down = rows[0].cells[1:], [row.cells[0] for row in rows[1:]]
    if across != down and sorted(across) == sorted(down):
        problem = "the rows and the columns have the same labels in different orders"
        raise SpecError(problem, "Put them in one order", place=rows[0].place)
