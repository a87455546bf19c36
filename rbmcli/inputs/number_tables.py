"""Finds the vector or square matrix in a table, between any titles and notes and inside any labels."""

from __future__ import annotations

import re
import statistics
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rbmcli.arrays import Array
from rbmcli.errors import Place, SpecError, excerpt
from rbmcli.inputs.cells import DASHES, Row, check_decimal_marks, counts_up, is_number, number
from rbmcli.inputs.footnotes import is_marked, is_sentence, touches
from rbmcli.inputs.labels import (
    Shape,
    are_labels,
    are_mirrored,
    checked_names,
    find_labels,
    is_word,
    may_be_a_value,
)
from rbmcli.inputs.notes import note
from rbmcli.inputs.workbooks import Heading


class LoneZero(NamedTuple):
    """A 0 at the top of a single column, which may be a value or the heading that pandas gives a Series."""

    place: Place
    looks_like_a_heading: bool
    above_decimals: bool


class Numbers(NamedTuple):
    values: Array
    labels: tuple[str, ...] = ()
    lone_zero: LoneZero | None = None


def numbers_score(lines: Sequence[Sequence[str]]) -> float:
    """High if the last lines before any notes, which are past any title, are mostly numbers."""
    last = lines[: _before_prose(lines)][-3:]
    cells = [cell for line in last if any(map(is_number, line)) for cell in line if cell]
    return sum(1 if is_number(cell) else -1 for cell in cells) if cells else -np.inf


def _before_prose(lines: Sequence[Sequence[str]]) -> int:
    """How many lines there are above the last ones that are mostly words."""
    for end in range(len(lines), 1, -1):
        above, cells = ([cell for cell in line if cell] for line in lines[end - 2 : end])
        numbers = sum(map(is_number, cells))
        is_labelled_row = len(above) == len(cells) == numbers + 1 > 1 and is_word(above[0])
        is_wordy = not cells or (is_word(cells[0]) and 2 * numbers < len(cells))
        if is_labelled_row or not (is_wordy or is_marked(cells)):
            return end
    return 1


def find_numbers(rows: list[Row], delimiter: str, shape: Shape | None) -> Numbers:
    """The shape wanted tells numeric labels from values. An array of another shape is returned whole."""
    rows = _without_footnotes(rows)
    rows = _with_headings(rows, _first_values(rows))
    usual = statistics.mode(len(row.cells) for row in rows)
    for place, cells in rows:
        if len(cells) != usual:
            problem = f"this row has {len(cells)} cells where others have {usual}"
            raise SpecError(problem, "Fill every cell, and put # before a note", place=place)
    top, left = find_labels(rows, shape)
    labels = checked_names(rows, top, left)
    body = [Row(place, cells[left:]) for place, cells in rows[top:]]
    body = _dashes_as_zeros(body) if shape == "matrix" else body
    check_decimal_marks(body, delimiter)
    values = [[number(cell, at, str(i)) for i, cell in enumerate(cells, left + 1)] for at, cells in body]
    return Numbers(np.array(values), labels, None if top else _lone_zero(rows))


def _without_footnotes(rows: list[Row]) -> list[Row]:
    """A last row is kept, to be refused later, unless it is plainly not a row of the table."""
    for index in range(_before_prose([row.cells for row in rows]), len(rows)):
        above, row = rows[index - 1], rows[index]
        apart = not touches(above, row) and (index < 2 or touches(rows[index - 2], above))
        alone = len(row.cells) == 1 < len(above.cells)
        could_be_a_row = len(row.cells) == len(above.cells) > 1
        if apart or alone or is_marked(row.cells) or (is_sentence(row.cells) and not could_be_a_row):
            return rows[:index]
    return rows


def _first_values(rows: list[Row]) -> int:
    """The first row that is neither a title nor headings in words."""
    last = rows[-1].cells
    for index, row in enumerate(rows):
        below = len(rows) - index - 1
        if below and len(row.cells) == len(last) - 1 and _lacks_only_the_corner(row.cells, rows[index + 1 :]):
            return index + 1
        if not is_word(row.cells[0]):
            return index
        if len(row.cells) != len(last) or all(map(is_word, row.cells)):
            continue
        # A title such as "Plant 2" stands apart, or above a whole square, and the rows have no names.
        if not below or is_word(last[0]) or (touches(row, rows[index + 1]) and below != len(last)):
            return index
        if are_mirrored(row.cells[1:], [lower.cells[0] for lower in rows[index + 1 :]]):
            return index
    raise SpecError("there are no numbers here", "Give rows of numbers", place=rows[-1].place)


def _lacks_only_the_corner(across: list[str], body: list[Row]) -> bool:
    return counts_up(across) or are_mirrored(across, [row.cells[0] for row in body])


def _with_headings(rows: list[Row], start: int) -> list[Row]:
    """From the headings on, if there are any, with the corner that R and pandas may leave out."""
    width = len(rows[-1].cells)
    if start == 0:
        return rows
    (place, above), body = rows[start - 1], rows[start:]
    if width == 1 and len(above) == 1 and touches(rows[start - 1], body[0]) and may_be_a_value(above[0]):
        problem = f"{excerpt(above[0])} may be a title or a value"
        raise SpecError(problem, "Write a plain number, or put # before a title", place=place)
    down = [row.cells[0] for row in body]
    if len(above) == width - 1:
        numbered = all(re.search(r"\d\]?$", cell) for cell in above)
        if are_mirrored(above, down) or (
            numbered and (is_number(above[0]) or (width > 2 and counts_up(down)))
        ):
            return [Row(place, ["", *above]), *body]
        if not numbered and width > 2 and len(body) == 1 and counts_up(down):
            problem = f"the first cell, {down[0]}, may be a row's label or a value"
            raise SpecError(problem, "Remove the label, or put # before the title", place=body[0].place)
    in_words = all(map(is_word, above)) or (is_word(above[0]) and are_labels(above))
    is_title = len(body) > 1 and touches(*body[:2]) and not touches(rows[start - 1], body[0])
    return rows[start - 1 :] if len(above) == width and in_words and not is_title else body


def _dashes_as_zeros(body: list[Row]) -> list[Row]:
    """As accountants and spreadsheets write them."""
    for place, cells in body:
        if not DASHES.isdisjoint(cells):
            note(f"{place.source}: a dash is read as 0.")
            return [Row(at, ["0" if cell in DASHES else cell for cell in cells]) for at, cells in body]
    return body


def _lone_zero(rows: list[Row]) -> LoneZero | None:
    (place, first), *below = rows
    if first != ["0"] or not below:
        return None
    return LoneZero(place, isinstance(first[0], Heading), all("." in row.cells[0] for row in below))
