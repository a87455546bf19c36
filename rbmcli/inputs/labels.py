"""Decides whether the first row and the first column of a table of numbers are labels."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence
from typing import Literal

from rbmcli.errors import SpecError
from rbmcli.inputs.cells import Row, counts_up, is_number

Shape = Literal["vector", "matrix"]

# Meant as a value, though it is none. Skipping it as a label would lose an entry without a word.
_FAILED_NUMBER = re.compile(
    r"[-+\u2212(]?[.,]?\d[\d\W]*(e[-+]?\d+)?\w?|[-+]?(nan|inf|infinity)|n/?a|null|none|#\S+[!?]|#n/a"
    r"|[-?\u2013\u2014]+",
    re.IGNORECASE,
)
_CLASS = re.compile(r"[\d.]+ ?\+|[\d.]+ ?([-\u2013]|\.\.) ?[\d.]+|\d+[A-Za-z]|[(\[][\d.]+, ?[\d.]+[)\]]")
_TOTAL = re.compile(r"((grand|row|column) )?(totals?|sum):?", re.IGNORECASE)


def is_word(cell: str) -> bool:
    """Whether nobody could have meant the cell as a number."""
    return not is_number(cell) and not _FAILED_NUMBER.fullmatch(cell)


def are_labels(cells: Sequence[str]) -> bool:
    """Words, numbers that count up, or classes such as 0, 1, 2+ and 0-30, 31-60."""
    if counts_up(cells) or all(cell and is_word(cell) for cell in cells):
        return True
    classes = [cell for cell in cells if not cell.isdecimal()]
    known = all(_CLASS.fullmatch(cell) or (cell and is_word(cell)) for cell in classes)
    return known and any(map(_CLASS.fullmatch, classes)) and len(set(cells)) == len(cells) > 1


def are_numbered(cells: Sequence[str]) -> bool:
    """Whole numbers that rise, such as 10, 20, 30. Only their place can show that they are labels."""
    whole = len(cells) > 1 and all(cell.isdecimal() and len(cell) < 19 for cell in cells)
    return whole and all(int(lower) < int(upper) for lower, upper in itertools.pairwise(cells))


def are_mirrored(across: Sequence[str], down: Sequence[str]) -> bool:
    """Whether both sides name the same things, each once, in whatever way."""
    return len(set(across)) == len(across) > 1 and all(across) and sorted(across) == sorted(down)


def find_labels(rows: list[Row], shape: Shape | None) -> tuple[int, int]:
    """How many rows at the top, and columns at the left, are labels: none or one of each."""
    first, width = rows[0].cells, len(rows[0].cells)

    def fits(top: int, left: int) -> bool:
        sides = len(rows) - top, width - left
        return sides[0] == sides[1] if shape == "matrix" else shape is None or 1 in sides

    readings = [reading for reading in ((0, 0), (1, 0), (0, 1), (1, 1)) if _possible(rows, *reading)]
    if has_corner(rows) and (1, 1) in readings:
        readings = [(1, 1)]
    fitting = [reading for reading in readings if fits(*reading)]
    if fitting[:2] == [(1, 0), (0, 1)] and is_number(first[0]):
        problem = "either the first row or the first column may be labels"
        raise SpecError(problem, "Save the numbers without labels", place=rows[0].place)
    if not fitting and shape == "matrix" and len(rows) - 1 == width > 2 and are_numbered(first):
        return 1, 0
    if fitting or readings:
        return (fitting or readings)[0]
    # Something is wrong; skip what is plainly labels, so that the message is about the right cell.
    return int(len(rows) > 1 and all(map(is_word, first))), int(width > 1 and is_word(rows[-1].cells[0]))


def has_corner(rows: list[Row]) -> bool:
    """Whether the first cell is empty or a word, between labels that need not look like labels."""
    (corner, *across), down = rows[0].cells, [row.cells[0] for row in rows[1:]]
    if not is_word(corner) or may_be_a_value(corner) or not across or len(down) < 2:
        return False
    return are_mirrored(across, down) or all(are_labels(s) or are_numbered(s) for s in (across, down))


def may_be_a_value(cell: str) -> bool:
    """Such as `about 3` or `1.5 min`."""
    last = re.split(r"[\s~=<>$\u20ac\u00a3]", cell)[-1]
    return re.match(r"[-+]?[.,]?[0-9]", cell) is not None or is_number(last)


def _possible(rows: list[Row], top: int, left: int) -> bool:
    first, width = rows[0].cells, len(rows[0].cells)
    if top >= len(rows) or left >= width or is_word(rows[top].cells[left]):
        return False
    if top and left and has_corner(rows):
        return True
    is_a_value = not is_word(first[0]) or (is_number(first[-1]) and len(rows) == width == 2)
    if top and left and first[0] and is_a_value:
        return False
    down = [row.cells[0] for row in rows[top:]]
    return (not top or are_labels(first[left:])) and (not left or are_labels(down))


def checked_names(rows: list[Row], top: int, left: int) -> tuple[str, ...]:
    """The coordinates' labels, if they have any. Totals and a second order are refused."""
    across, down = rows[0].cells[left:] * top, [row.cells[0] for row in rows[top:]] * left
    for side, place, what in ((down, rows[-1].place, "this row"), (across, rows[0].place, "the last column")):
        if len(side) > 1 and _TOTAL.fullmatch(side[-1]):
            raise SpecError(f"{what} holds totals", "Delete it", place=place)
    if across != down and sorted(across) == sorted(down):
        problem = "the rows and the columns have the same labels in different orders"
        raise SpecError(problem, "Put them in one order", place=rows[0].place)
    return tuple(down if len(down) >= len(across) else across)
