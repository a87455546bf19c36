"""Finds the headings in a table, and turns the rows below them into records."""

from __future__ import annotations

import difflib
import logging
import math
import re
from collections.abc import Callable, Collection, Sequence

from rbmcli import limits
from rbmcli.errors import SpecError, excerpt, listed
from rbmcli.inputs.cells import Row, check_computed, check_decimal_marks, counts_up, number
from rbmcli.inputs.located import LocatedDict, LocatedList

_log = logging.getLogger(__name__)
_NAME = "name"
_R_MISSING = "NA"


def _bare(heading: str) -> str:
    return re.sub(r"[\W_]", "", heading).casefold()


def _words(heading: str) -> list[str]:
    return [word.removesuffix("s") for word in re.findall(r"[^\W_]+", heading.casefold())]


class Columns:
    """The headings that a table may have, in any case and with any spaces or dots."""

    def __init__(
        self, text: Collection[str], numbers: Collection[str], keep: Callable[[str], object]
    ) -> None:
        self.numbers, self.keep = numbers, keep
        self._known = {_bare(name): name for name in (*text, *numbers)}

    def knows(self, heading: str) -> bool:
        return _bare(heading) in self._known

    def name(self, heading: str) -> str:
        """Empty for an index, which pandas calls `Unnamed: 0` once it has read it back."""
        return "" if _bare(heading) == "unnamed0" else self._known.get(_bare(heading), heading)

    def resembled(self, heading: str, present: Collection[str | None]) -> str | None:
        """The missing column that an unknown heading may have been meant as."""
        words, missing = _words(heading), [name for name in self._known.values() if name not in present]

        def likeness(name: str) -> float:
            return difflib.SequenceMatcher(None, _bare(heading[:100]), _bare(name)).ratio()

        def resembles(name: str) -> bool:
            own = _words(name)
            return likeness(name) > 0.7 or own[0] in words or set() < set(words) <= set(own)

        return max(filter(resembles, missing), key=likeness, default=None)

    def count(self, cells: Sequence[str]) -> int:
        return len({_bare(cell) for cell in cells} & set(self._known))

    def score(self, lines: Sequence[Sequence[str]]) -> int:
        """The most headings in any one line."""
        return max(map(self.count, lines[: limits.TITLE_ROWS]), default=0)

    def __str__(self) -> str:
        return listed(self._known.values(), 20)


def find_records(rows: list[Row], delimiter: str, columns: Columns) -> LocatedList:
    top = max(range(min(len(rows), limits.TITLE_ROWS)), key=lambda index: columns.count(rows[index].cells))
    if not columns.count(rows[top].cells):
        raise SpecError("no row has the headings", f"Name the columns, from: {columns}", place=rows[0].place)
    if not (body := rows[top + 1 :]):
        raise SpecError("there are no rows below the headings", "Add some", place=rows[top].place)
    names = _column_names(rows[top], body, columns)
    written = [(row.place, _named_cells(row, names)) for row in body]
    numeric = [Row(at, [c for name, c in cells.items() if name in columns.numbers]) for at, cells in written]
    check_decimal_marks(numeric, delimiter)
    has_named_na = any(cells.get(_NAME) == _R_MISSING for _, cells in written)
    records = LocatedList()
    for place, cells in written:
        record = LocatedDict()
        for name, cell in cells.items():
            check_computed(cell, place)
            if name in columns.numbers and cell.endswith("%"):
                problem = f"{excerpt(cell)} in column {name} is not a finite number"
                raise SpecError(problem, "Write it as a fraction, such as 0.25", place=place)
            if name in columns.numbers and cell != _R_MISSING:
                record.put(name, number(cell, place, name), place)
            elif name not in columns.numbers and (cell != _R_MISSING or has_named_na):
                record.put(name, cell.replace("\xa0", " ").strip(), place)
        if record:
            records.add(record, place)
    _refuse_totals(records, columns)
    return records


def _column_names(header: Row, body: list[Row], columns: Columns) -> list[str | None]:
    """None stands for a column that is left out, such as row labels."""
    names: list[str | None] = [columns.name(cell) for cell in header.cells]
    labels = [row.cells[0] for row in body]
    if names[0] and counts_up(labels) and max(len(row.cells) for row in body) == len(names) + 1:
        names.insert(0, "")  # R's write.table leaves out the heading of its row labels.
    if not names[0]:
        names[0] = None if _NAME in names or counts_up(labels) or not columns.knows(_NAME) else _NAME
    for index, name in enumerate(names):
        if name and name in names[:index]:
            raise SpecError(f"the column {excerpt(name)} is repeated", "Keep one", place=header.place)
    unknown = [name for name in names if name and not columns.knows(name) and not columns.keep(name)]
    for name in unknown:
        if meant := columns.resembled(name, names):
            remedy = f"Write '{meant}' if that is what you meant, or remove the column"
            raise SpecError(f"the column {excerpt(name)} is unknown", remedy, place=header.place)
    if unknown:
        ignored = listed(map(excerpt, unknown))
        _log.warning("%s: ignoring %s. The columns that count are: %s.", header.place, ignored, columns)
    return [None if name in unknown else name for name in names]


def _named_cells(row: Row, names: list[str | None]) -> dict[str, str]:
    for index, cell in enumerate(row.cells):
        if cell and (index >= len(names) or names[index] == ""):
            remedy = "Give it a heading, or put quotes around a cell that holds the separator"
            raise SpecError(f"{excerpt(cell)} is in a column with no heading", remedy, place=row.place)
    return {name: cell for name, cell in zip(names, row.cells, strict=False) if name and cell}


def _refuse_totals(records: LocatedList, columns: Columns) -> None:
    if len(records) < 2 or not re.fullmatch(r"(grand)?(totals?|sum)", _bare(records[-1].get(_NAME, ""))):
        return
    *rest, last = records
    sums = {name: sum(record.get(name, 0) for record in rest) for name in columns.numbers if name in last}
    if any(math.isclose(total, last[name], rel_tol=0.01) for name, total in sums.items()):
        raise SpecError("this row holds totals", "Delete it", place=records.places[len(rest)])
