"""Finds one column of values in a table: by its heading, or as the only one."""

from __future__ import annotations

import re

from rbmcli import limits
from rbmcli.errors import SpecError, excerpt, listed, suggest
from rbmcli.inputs.cells import Row, counts_up, is_blank, is_error
from rbmcli.inputs.footnotes import touches
from rbmcli.inputs.headings import bare, readings
from rbmcli.inputs.remarks import first_cell, is_comment
from rbmcli.inputs.series import has_quantity
from rbmcli.inputs.timed_cells import is_quantity
from rbmcli.inputs.workbooks import Heading

_NOT_A_NUMBER = re.compile(r"(?!0$|#)\W*\d[\W\d]*|[-+]?inf\w*", re.IGNORECASE)


def has_decimal_commas(rows: list[Row]) -> bool:
    """Under a single heading, `5,25` is one number."""
    top = _first_data(rows)
    if not top or len(rows[top - 1].cells) > 1:
        return False
    return max(len(row.cells) for row in rows[top:] if has_quantity([row])) == 2


def _first_data(rows: list[Row]) -> int:
    return next(
        (i for i, row in enumerate(rows) if has_quantity([row]) and not is_comment(first_cell(row))), 0
    )


def find_heading(rows: list[Row], heading: str) -> tuple[int, list[int]] | None:
    """The row of headings, and the columns that go by this one: exactly, or else but for case and unit."""

    def loosely(cell: str) -> bool:
        return bare(heading) in filter(None, (bare(cell), *(bare(name) for name, _ in readings(cell))))

    for matches in (heading.strip().__eq__, loosely):
        found = [
            (top, columns)
            for top, row in enumerate(rows[: limits.TITLE_ROWS + 1])
            if (columns := [index for index, cell in enumerate(row.cells) if matches(cell)])
        ]
        if found:
            # A title may repeat the heading, and then has fewer cells or stands further up.
            above = [each for each in found if each[0] <= max(_first_data(rows), found[0][0])]
            return max(above, key=lambda each: (len(rows[each[0]].cells), each[0]))
    return None


def named_column(rows: list[Row], heading: str, delimiter: str) -> tuple[Row, int, list[Row]]:
    """The row of headings, the column's position, and the rows below."""
    if (found := find_heading(rows, heading)) is None:
        above = rows[max(_first_data(rows) - 1, 0)]
        remedy = suggest(heading, filter(None, above.cells)) if _first_data(rows) else "Add a row of headings"
        raise SpecError(f"there is no column {excerpt(heading)}", remedy, place=above.place)
    top, (column, *others) = found
    header = rows[top]
    # Only a year, or the 0, 1, 2... that pandas writes, can be told from a value that happens to match.
    numbered = top == 0 and (counts_up([cell for cell in header.cells if cell]) and "0" in header.cells)
    if is_quantity(heading) and not (numbered or re.fullmatch(r"(19|20)\d\d", heading)):
        problem = f"{excerpt(heading)} is a number, and `column` takes a heading"
        raise SpecError(problem, "Head the column with a word, and give that")
    body = [row for row in rows[top + 1 :] if row.cells != header.cells or has_quantity([row])]
    if others:
        raise SpecError(f"several columns go by {excerpt(heading)}", "Rename all but one", place=header.place)
    longer = delimiter != "," and all(len(row.cells) == len(header.cells) + 1 for row in body)
    if longer and counts_up([row.cells[0] for row in body]):
        return Row(header.place, ["", *header.cells]), column + 1, body  # As R's write.table leaves it.
    return header, column, body


def only_column(rows: list[Row]) -> tuple[Row, int, list[Row]]:
    """The one column of values, beside any index, or else the one row of them."""
    top = _first_data(rows)
    if rows[top].cells == ["", "0"] or isinstance(rows[top].cells[-1], Heading):
        top += 1
    elif rows[top].cells == ["0"] and not top:
        problem = "this 0 may be a value, or the heading that pandas writes"
        raise SpecError(problem, "Write 0.0 for a value, or delete the line", place=rows[top].place)
    while top and _is_a_bad_value(rows, top - 1):
        top -= 1
    header, body = rows[top - 1] if top else Row(rows[0].place, []), rows[top:]
    data = [row for row in body if has_quantity([row]) and not is_comment(first_cell(row))]
    if (
        len(data) == 1
        and len(data[0].cells) > max(2, len(header.cells))
        and all(map(is_quantity, data[0].cells))
    ):
        return Row(header.place, []), 0, [Row(data[0].place, [cell]) for cell in data[0].cells]
    width = max((len(row.cells) for row in data), default=1)
    if width == 1:
        return Row(header.place, [" ".join(header.cells)]), 0, body
    indexed = not (header.cells[1:] and header.cells[0]) and counts_up([row.cells[0] for row in body])
    if width == 2 and indexed:
        return Row(header.place, ["", *header.cells[-1:]]), 1, body
    valued = [column for column in range(width) if any(is_quantity(row.at(column)) for row in data)]
    if len(valued) == 1 and len(header.cells) >= width:
        return header, valued[0], body
    remedy = (
        f"Add `column`, with one of: {listed(filter(None, header.cells))}"
        if header.cells
        else "Add headings, and name one as `column`"
    )
    raise SpecError("there are several columns", remedy, place=header.place)


def _is_a_bad_value(rows: list[Row], index: int) -> bool:
    """A first value such as n/a, >60 or `about 5` must not pass for a heading."""
    first, *others = rows[index].cells
    if others or is_comment(first):
        return False
    if is_blank(first) or is_error(first) or _NOT_A_NUMBER.fullmatch(first):
        return True
    return index > 0 and touches(rows[index - 1], rows[index]) and re.search(r"(?<!\w)\d", first) is not None
