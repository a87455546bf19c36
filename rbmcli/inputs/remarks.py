"""Takes the comments and notes out of the rows of a table of records."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Sequence

from rbmcli.errors import SpecError, excerpt, listed
from rbmcli.inputs.cells import Row
from rbmcli.inputs.footnotes import is_marked, is_sentence, touches
from rbmcli.inputs.ignored_columns import mentions
from rbmcli.inputs.notes import note, warn

# A spreadsheet's error, such as #N/A or #REF!, is not a comment.
_COMMENT = re.compile(r"%|//|#(?![A-Z/0]+[!?]|N/A)")
_NUMBERED = re.compile(r"#\d")


def is_comment(cell: str) -> bool:
    return _COMMENT.match(cell) is not None


def first_cell(row: Row) -> str:
    return next(filter(None, row.cells), "")


def without_remarks(
    body: list[Row], naming: int | None, has_data: Callable[[Row], bool], known: Collection[str]
) -> list[Row]:
    """`naming` is the column of names. A row that holds a `known` name is never taken for a note."""

    def name(row: Row) -> str:
        return "".join(row.cells[naming : naming + 1]) if naming is not None else ""

    marked = [row for row in body if is_comment(first_cell(row)) or is_comment(name(row))]
    plain = _other_than(body, marked)
    # `#2 press` is a name, unless other names show that it could be `2 press`, switched off.
    by_number = any(name(row)[:1].isdigit() for row in plain)
    names = {name(row) for row in marked} - {""}
    used = (
        {found for row in plain for cell in row.cells for found in mentions(cell, names)} if names else set()
    )
    live = [row for row in marked if first_cell(row) in known or name(row) in used]
    numbered = [row for row in marked if _NUMBERED.match(name(row)) and has_data(row) and not by_number]
    if numbered and plain and not live:
        problem = f"{excerpt(name(numbered[0]))} may be a name or a comment"
        raise SpecError(problem, "Drop the # from a name, or put a space after it", place=numbered[0].place)
    live += _other_than(numbered, live)
    if live:
        warn(f"{live[0].place}: '{first_cell(live[0])[:40]}' is read as a name. For a comment, write '# '.")
    comments = _other_than(marked, live)
    rows = _other_than(body, comments)
    notes = _notes(rows, has_data, known)
    say_skipped(comments, "a comment")
    say_skipped(notes, "a note")
    return _other_than(rows, notes)


def _other_than(rows: list[Row], others: list[Row]) -> list[Row]:
    places = {row.place for row in others}
    return [row for row in rows if row.place not in places]


def _notes(rows: list[Row], has_data: Callable[[Row], bool], known: Collection[str]) -> list[Row]:
    """Under the table, a row without data is a note if it reads like one, or stands apart."""

    def is_record(row: Row) -> bool:
        labelled = is_marked(row.cells) and ":" in first_cell(row)
        return any(cell in known for cell in row.cells) or (has_data(row) and not labelled)

    last = max((index for index, row in enumerate(rows) if is_record(row)), default=None)
    if last is None:
        return [row for row in rows if is_marked(row.cells)]
    cells = [cell for row in rows[: last + 1] for cell in row.cells]
    # Where a record may be a name alone, more is needed to take a row for a note.
    strict = not all(map(has_data, rows[: last + 1]))
    found = [row for row in rows[:last] if is_marked(row.cells) and not is_record(row)]
    for index, row in enumerate(rows[last + 1 :], last + 1):
        signs = [is_sentence(row.cells[:1]), not touches(rows[index - 1], row) and len(row.cells) == 1]
        if (is_marked(row.cells) or (all if strict else any)(signs)) and not any(
            mentions(cell, row.cells[:1]) for cell in cells if cell
        ):
            return found + rows[index:]
    return found


def say_skipped(rows: Sequence[Row], kind: str) -> None:
    if rows:
        more = listed(row.place.line or row.place.source for row in rows[1:])
        others = f" So {'is line' if len(rows) == 2 else 'are lines'} {more}." if more else ""
        note(f"{rows[0].place}: this is skipped as {kind}.{others}")
