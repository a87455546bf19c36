"""Reads one column of observed times."""

from __future__ import annotations

import functools
import math
import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from rbmcli import limits
from rbmcli.errors import SpecError, excerpt
from rbmcli.inputs import delimited
from rbmcli.inputs.cells import Row, check_decimal_marks, is_blank, is_number, number
from rbmcli.inputs.columns import find_heading, has_decimal_commas, named_column, only_column
from rbmcli.inputs.headings import bare
from rbmcli.inputs.notes import note, recording_notes, warn
from rbmcli.inputs.series import data_rows, has_quantity, heading_unit, series_rows, with_units_row
from rbmcli.inputs.text import decode, read_bytes
from rbmcli.inputs.timed_cells import is_quantity, parts_of
from rbmcli.inputs.units import DURATION, Unit, read_quantity

_SUMMARY = re.compile(r"(grand)?(totals?|sum)|average|avg|mean|median|sd|std|stdev|count|n|min|max")
_WEIGHTS = re.compile(r"count|freq(uency)?|weight|prob(ability)?|share")
# With fewer values than this, the last could be the sum of the others by chance.
_FEWEST_TO_TOTAL = 8


class Observations(NamedTuple):
    times: tuple[float, ...]
    unit: Unit | None


def read_column(path: Path, heading: str | None) -> Observations:
    """The times below a heading, without empty cells. A file of one column needs no heading."""
    found, notes = _parse(read_bytes(path, limits.TABLE_BYTES), path, heading)
    for text, level in notes.items():
        note(text, level)
    return found


# Each task of a sweep, and each candidate of a search, asks for the same column again.
@functools.lru_cache(maxsize=8)
def _parse(content: bytes, path: Path, heading: str | None) -> tuple[Observations, dict[str, int]]:
    def holds_column(rows: list[Row]) -> bool:
        return has_quantity(rows) and (heading is None or find_heading(rows, heading) is not None)

    with recording_notes() as notes:
        rows, delimiter = series_rows(content, path, (heading or "").casefold(), holds_column)
        if not has_quantity(rows):
            raise SpecError(f"{path} holds no numbers", "Fill it in")
        if delimiter == "," and has_decimal_commas(rows):
            rows, delimiter = delimited.split(decode(content, path), path, ";", limits.DATA_ROWS), "\t"
        header, column, body = (
            named_column(rows, heading, delimiter) if heading is not None else only_column(rows)
        )
        header, body = with_units_row(header, body)
        body = data_rows(body, lambda row: is_quantity(row.at(column)))
        for row in body:
            if len(row.cells) > len(header.cells) > 0 and is_number(row.cells[-1]):
                raise SpecError(
                    "this row has more cells than there are headings", "Check its separators", place=row.place
                )
        _check_neighbours(header, column)
        if unit := heading_unit(title := header.at(column), DURATION, header.place):
            note(f"{header.place}: reading {excerpt(title)} {unit.in_words}.")
        return _observations(body, column, title, unit, delimiter), notes


def _check_neighbours(header: Row, column: int) -> None:
    """Other columns are left out, unless they say what the times mean."""
    for title in (cell for index, cell in enumerate(header.cells) if index != column):
        if bare(title) in ("unit", "units"):
            remedy = "Put each unit in its cell or heading, like 5 min or Time (min), or rename the column"
        elif _WEIGHTS.fullmatch(bare(title)) and len(header.cells) == 2:
            remedy = "List each time as often as it was seen, or rename the column"
        else:
            continue
        raise SpecError(f"the column {excerpt(title)} would be ignored", remedy, place=header.place)


def _observations(
    body: list[Row], column: int, title: str, unit: Unit | None, delimiter: str
) -> Observations:
    filled = [row for row in body if not is_blank(row.at(column))]
    if not filled:
        raise SpecError(f"the column {excerpt(title)} is empty", "Fill it in")
    end = body.index(filled[-1])  # A column may be shorter than its neighbours.
    if gaps := [row for i, row in enumerate(body) if is_blank(cell := row.at(column)) and (cell or i < end)]:
        warn(f"{gaps[0].place}: a cell without a time is left out ({len(gaps):,} in all).")
    parts = [parts_of(row.cells[column]) for row in filled]
    check_decimal_marks(
        [Row(row.place, [digits]) for row, (digits, _) in zip(filled, parts, strict=True)], delimiter
    )
    times = [_time(row, digits, own or unit, title) for row, (digits, own) in zip(filled, parts, strict=True)]
    units = Counter(own for _, own in times if own)
    plain = next((row for row, (size, own) in zip(filled, times, strict=True) if size and not own), None)
    if units and plain:
        problem = f"{excerpt(plain.cells[column])} has no unit, and other times in its column have one"
        raise SpecError(
            problem, "Give it one, or put the unit in the heading, like Time (min)", place=plain.place
        )
    unit = unit or next(iter(dict(units.most_common(1))), None)
    sizes = tuple(size * own.over(unit) if own and unit and own != unit else size for size, own in times)
    _refuse_summaries(filled, sizes)
    return Observations(sizes, unit)


def _time(row: Row, cell: str, unit: Unit | None, title: str) -> tuple[float, Unit | None]:
    if not is_number(cell) and (quantity := read_quantity(cell)):
        return float(quantity.size), quantity.unit
    if cell.endswith("%") or ":" in cell or (unit and unit.power != DURATION):
        raise SpecError(
            f"{excerpt(cell)} is not clearly a time", "Write it like 5.5, 5.5 min or 0:05:30", place=row.place
        )
    if (size := number(cell, row.place, title or "1")) < 0:
        raise SpecError(f"the time {size:g} is negative", "Correct or delete the row", place=row.place)
    return size, unit


def _refuse_summaries(rows: list[Row], sizes: tuple[float, ...]) -> None:
    labelled = next((row for row in rows if _SUMMARY.fullmatch(bare(row.cells[0]))), None)
    if labelled and labelled is not rows[0] and len(labelled.cells[0]) > 1:
        raise SpecError("this row sums up the others", "Delete it", place=labelled.place)
    if (
        len(sizes) >= _FEWEST_TO_TOTAL
        and sizes[-1]
        and math.isclose(sum(sizes[:-1]), sizes[-1], rel_tol=1e-6)
    ):
        raise SpecError(
            "this time is the total of the others",
            "Delete it, or move it up if it is not",
            place=rows[-1].place,
        )
