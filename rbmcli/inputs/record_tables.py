"""Finds the headings in a table, and turns the rows below them into records."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Collection
from typing import Any

from rbmcli.errors import Place, SpecError, excerpt, listed
from rbmcli.inputs.cells import Row, check_computed, check_decimal_marks, check_titles, counts_up, is_blank
from rbmcli.inputs.headings import SEARCHED_ROWS, Columns, Heading, bare, words
from rbmcli.inputs.ignored_columns import check_ignorable
from rbmcli.inputs.located import LocatedDict, LocatedList
from rbmcli.inputs.notes import note, warn
from rbmcli.inputs.remarks import first_cell, is_comment, without_remarks
from rbmcli.inputs.timed_cells import cell_value, digits_of, has_value
from rbmcli.inputs.units import DURATION, read_unit


def find_records(
    rows: list[Row], delimiter: str, columns: Columns, known: Collection[str] = ()
) -> LocatedList:
    """One mapping per row, without its empty cells. `known` has the names that other tables define."""
    header, body = _split(_upright(rows, columns), columns)
    headings = _headings(header, body, columns)
    naming = next((i for i, found in headings.items() if found.column == columns.naming), None)
    numeric = [index for index, found in headings.items() if found.column.holds != "text"]

    def has_data(row: Row) -> bool:
        return any(has_value(row.at(index)) for index in numeric)

    if not (body := without_remarks(body, naming, has_data, known)):
        raise SpecError("there are no rows below the headings", "Add some", place=header.place)
    # A station may be called NA.
    names = {*known, *(name for row in body if not is_blank(name := row.at(naming)) or name == "NA")}
    _check_the_rest(header, body, headings, naming, columns, known or names)
    check_decimal_marks([Row(row.place, [digits_of(row.at(i)) for i in numeric]) for row in body], delimiter)
    records = LocatedList()
    for row in body:
        record = LocatedDict()
        for index, found in headings.items():
            check_computed(cell := row.at(index), row.place)
            if not is_blank(cell) or (cell in names and found.column.holds == "text"):
                record.put(found.column.key, cell_value(cell, found.column, found.unit, row.place), row.place)
        if record:
            records.add(record, row.place)
    _refuse_totals(records, columns)
    return records


def _upright(rows: list[Row], columns: Columns) -> list[Row]:
    """A table with its headings down the side is turned."""
    if columns.score([row.cells for row in rows]) > 1 or columns.count([row.cells[0] for row in rows]) < 3:
        return rows
    body = [row for row in rows if len(row.cells) > 1 and not is_comment(first_cell(row))]
    note(f"{rows[0].place}: the headings run down the side, so each column is read as a row.")
    turned = itertools.zip_longest(*(row.cells for row in body), fillvalue="")
    return [
        Row(Place(f"{rows[0].place.source}, column {i}"), list(cells)) for i, cells in enumerate(turned, 1)
    ] or rows


def _split(rows: list[Row], columns: Columns) -> tuple[Row, list[Row]]:
    """The headings, with any units from the row below them, and the rows after that."""

    def merit(index: int) -> tuple[bool, int]:
        """NumPy writes its headings as a comment, but so do people their old ones."""
        count = columns.count(rows[index].cells)
        return count > 1 and not is_comment(first_cell(rows[index])), count

    top = max(range(min(len(rows), SEARCHED_ROWS)), key=merit)
    if not columns.count(rows[top].cells):
        raise SpecError("no row has the headings", f"Name the columns, from: {columns}", place=rows[0].place)
    check_titles(top, rows[top].place)
    header, body = rows[top], [row for row in rows[top + 1 :] if row.cells != rows[top].cells]
    units = [cell.strip("()[]") for cell in body[0].cells] if body else []
    if any(map(read_unit, units[1:])) and all(
        is_blank(u) or read_unit(u) or bare(u) in ("unit", "units") for u in units
    ):
        units += [""] * len(header.cells)
        cells = [
            f"{cell} ({unit})" if read_unit(unit) else cell
            for cell, unit in zip(header.cells, units, strict=False)
        ]
        header, body = Row(header.place, cells), body[1:]
    # pandas calls an index or a nameless column `Unnamed: 0` once it has read it back.
    cells = ["" if re.fullmatch(r"unnamed\d+", bare(cell)) else cell for cell in header.cells]
    labels = [row.cells[0] for row in body]
    if cells[0] and counts_up(labels) and max(len(row.cells) for row in body) == len(cells) + 1:
        cells.insert(0, "")  # R's write.table leaves out the heading of its row labels.
    return Row(header.place, cells), body


def _headings(header: Row, body: list[Row], columns: Columns) -> dict[int, Heading]:
    """By position. The others are to be left out."""
    found = {index: heading for index, cell in enumerate(header.cells) if (heading := columns.read(cell))}
    if any(words(cell)[-1:] == ["max"] for cell in header.cells):
        found = {
            index: heading for index, heading in found.items() if words(header.cells[index])[-1] != "min"
        }
    best: dict[str, int] = {}
    for index in sorted(found, key=lambda index: found[index].rank):
        first = best.setdefault(key := found[index].column.key, index)
        if first != index and (found[index].rank < 2 or found[index].rank == found[first].rank):
            both = " and ".join(excerpt(header.cells[each]) for each in sorted((first, index)))
            raise SpecError(f"the column {key} is repeated, as {both}", "Keep one", place=header.place)
    headings = {index: found[index] for index in sorted(best.values())}
    labels = [row.cells[0] for row in body if not is_comment(first_cell(row))]
    if not header.cells[0] and columns.naming.key not in best and not counts_up(labels):
        headings = {0: Heading(columns.naming, None, 0), **headings}
    for index, heading in headings.items():
        _check_heading(header.cells[index], heading, headings.get(index - 1), header.place)
    taken = [(header.cells[index], each) for index, each in headings.items()]
    if said := [
        _how_taken(text, each) for text, each in taken if each.rank or each.unit or each.column.meaning
    ]:
        note(f"{header.place}: reading {'; '.join(said)}.")
    return headings


def _check_heading(text: str, heading: Heading, before: Heading | None, place: Place) -> None:
    column, unit = heading.column, heading.unit
    if heading.rank > 1 and before and before.column.key in column.not_after:
        problem = f"the column {excerpt(text)} may be about the arrivals or the service"
        raise SpecError(problem, f"Write '{column.key}' if it is the service", place=place)
    if unit and not heading.fits:
        wanted = "a time, such as (min)" if column.power == DURATION else "a rate, such as (per hour)"
        remedy = f"Give it the unit of {wanted}" if column.power else "It takes no unit, so check its meaning"
        raise SpecError(
            f"the column {excerpt(text)} is read as {column.key}, which is not {unit.in_words}",
            remedy,
            place=place,
        )


def _how_taken(text: str, heading: Heading) -> str:
    unit = f" {heading.unit.in_words}" if heading.unit else ""
    return f"{excerpt(' '.join(text.split()))} as {heading.column.meaning or heading.column.key}{unit}"


def _check_the_rest(
    header: Row,
    body: list[Row],
    headings: dict[int, Heading],
    naming: int | None,
    columns: Columns,
    names: Collection[str],
) -> None:
    present, ignored = [heading.column.key for heading in headings.values()], []
    for index in sorted(set(range(max(len(row.cells) for row in body))) - set(headings)):
        filled = [row for row in body if not is_blank(row.at(index))]
        if text := header.at(index):
            cells = [(row.cells[index], row.at(naming)) for row in filled]
            check_ignorable(text, cells, names, columns, present, header.place)
            ignored.append(excerpt(text))
        elif index and (row := next((row for row in filled if not is_comment(row.cells[index])), None)):
            remedy = "Give it a heading, or put quotes around a cell that holds the separator"
            raise SpecError(
                f"{excerpt(row.cells[index])} is in a column with no heading", remedy, place=row.place
            )
    if ignored:
        warn(f"{header.place}: ignoring {listed(ignored, 20)}. The columns read are {listed(present, 20)}.")


def _refuse_totals(records: LocatedList, columns: Columns) -> None:
    name = bare(str(records[-1].get(columns.naming.key, ""))) if len(records) > 1 else ""
    if not re.fullmatch(r"(grand)?(totals?|sum)|average|mean", name):
        return
    *rest, last = records
    for key in (key for key in last if _size(last[key])):
        sizes = [size for record in rest if (size := _size(record.get(key))) is not None]
        count = len(sizes) if name in ("average", "mean") else 1
        if math.isclose(sum(sizes), count * (_size(last[key]) or 0), rel_tol=0.01) and sizes:
            raise SpecError("this row holds totals", "Delete it", place=records.places[len(rest)])


def _size(value: Any) -> float | None:
    digits = digits_of(str(value))
    return float(digits) if re.fullmatch(r"\d+(\.\d+)?", digits) else None
