"""A table's rows of text cells, and the numbers written in them."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from rbmcli import limits
from rbmcli.errors import Place, SpecError, excerpt
from rbmcli.inputs.scalars import hundredth

DIGITS = r"[-+\u2212]?(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:[eE][-+\u2212]?[0-9]+)?(?<!,)"
DASHES = frozenset(["-", "--", "\u2013", "\u2014", "\u2212"])
_BLANKS = frozenset(["", "na", "n/a", "n.a.", "nan", "<na>", "nat", "null", *DASHES])
_NUMBER = re.compile(rf"{DIGITS}(?:\s?%)?")
_GROUPED = re.compile(r"[-+\u2212]?[1-9][0-9]{0,2}(?:[.,\s'][0-9]{3})+(?:[.,][0-9]+)?")
_MAYBE_THOUSANDS = re.compile(r"[-+\u2212]?[1-9][0-9]{0,2}[.,][0-9]{3}")
MOST_CELLS = limits.DIMENSION + limits.TITLE_ROWS
"""Along either side of a table, with room for titles and labels."""


class Row(NamedTuple):
    place: Place
    cells: list[str]
    """Trimmed, and without the empty ones at the end."""

    def at(self, column: int | None) -> str:
        """Empty if the row is too short, or there is no such column."""
        return self.cells[column] if column is not None and column < len(self.cells) else ""


class Stored(str):
    """A number that a workbook holds as a number, so that its point is beyond doubt."""

    __slots__ = ()


class Uncomputed(str):
    """The address of a workbook's formula that no spreadsheet has worked out."""

    __slots__ = ()


def check_computed(cell: str, place: Place) -> None:
    """Such a formula is refused only where its value is needed."""
    if isinstance(cell, Uncomputed):
        problem = f"the formula in {cell} has no stored value"
        raise SpecError(problem, "Open the workbook in a spreadsheet and save it", place=place)


def filled_rows(rows: Iterable[tuple[Place, Sequence[str]]], most_rows: int = limits.DIMENSION) -> list[Row]:
    """The rows that hold anything, without the empty columns to their left."""
    filled: list[Row] = []
    for place, written in rows:
        cells = [cell.strip() if type(cell) is str else cell for cell in written]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            filled.append(Row(place, cells))
        if len(cells) > MOST_CELLS:
            raise too_large(place)
        if len(filled) > most_rows + limits.TITLE_ROWS:
            raise too_large(place, most_rows)
    margin = min((next(i for i, cell in enumerate(row.cells) if cell) for row in filled), default=0)
    return [Row(place, cells[margin:]) for place, cells in filled] if margin else filled


def too_large(place: Place, most: int = limits.DIMENSION) -> SpecError:
    problem = f"the table has more than {most:,} rows or columns"
    return SpecError(problem, "Use a smaller model", place=place)


def check_titles(count: int, headings: Place) -> None:
    """Refuse headings that stand below `count` filled rows, if that is too many."""
    if count > limits.TITLE_ROWS:
        problem = (
            f"these headings have {count:,} rows of titles above them, and the limit is {limits.TITLE_ROWS}"
        )
        raise SpecError(problem, "Delete some, or move them below the table", place=headings)


def is_number(cell: str) -> bool:
    """With either decimal mark, and perhaps a per cent sign."""
    return _NUMBER.fullmatch(cell) is not None


def is_blank(cell: str) -> bool:
    """Whether it is empty, or says so as people, R, pandas and databases do."""
    return cell.lower() in _BLANKS or cell == "None"


def is_error(cell: str) -> bool:
    """Whether it is a spreadsheet's error, such as #N/A or #DIV/0!."""
    return re.fullmatch(r"#([A-Z/0]+[!?]|N/A)", cell) is not None


def counts_up(cells: Sequence[str]) -> bool:
    """Whether these are the labels that pandas (from 0) or R (from 1) gives by default."""
    first = int(cells[0] == "1") if cells else 0
    return bool(cells) and all(cell == str(number) for number, cell in enumerate(cells, first))


def number(cell: str, place: Place, column: str) -> float:
    """Call `check_decimal_marks` on the whole table first: here a comma is a decimal comma."""
    if is_number(cell):
        digits = cell.replace(",", ".").replace("\u2212", "-")
        if math.isfinite(value := hundredth(digits[:-1].strip()) if digits[-1] == "%" else float(digits)):
            return value
    check_computed(cell, place)
    if not cell:
        raise SpecError(f"column {column} is empty", "Write a number there, such as 0", place=place)
    remedy = "Write a plain number, such as 0.25"
    if _GROUPED.fullmatch(cell):
        remedy = "Write it without thousands separators"
    raise SpecError(f"{excerpt(cell)} in column {column} is not a finite number", remedy, place=place)


def check_decimal_marks(rows: Sequence[Row], delimiter: str) -> None:
    """Refuse a table in which a point or a comma may separate thousands."""
    usual = {";": ",", "": ""}.get(delimiter, ".")
    point, comma = (_clearest(rows, mark) for mark in ".,")
    if point and comma:
        place, cell = comma if usual == "." else point
        other = (point if usual == "." else comma)[1]
        problem = f"{excerpt(cell)} and {excerpt(other)} use different decimal marks"
        raise SpecError(problem, "Use one of them throughout, and no thousands separators", place=place)
    for mark, found in ((".", point), (",", comma)):
        if found and mark != usual and _MAYBE_THOUSANDS.fullmatch(found[1]):
            place, cell = found
            remedy = f"Write {cell.replace(mark, '')} for thousands, or {cell}0 for a decimal"
            raise SpecError(f"{excerpt(cell)} is ambiguous", remedy, place=place)


def _clearest(rows: Sequence[Row], mark: str) -> tuple[Place, str] | None:
    """A number with this mark: if possible, one in which it can only be a decimal mark."""
    doubtful = None
    for place, cells in rows:
        for cell in cells:
            if mark in cell and not isinstance(cell, Stored) and is_number(cell):
                if not _MAYBE_THOUSANDS.fullmatch(cell):
                    return place, cell
                doubtful = doubtful or (place, cell)
    return doubtful
