"""Reads the sheets of an .xlsx workbook."""

from __future__ import annotations

import contextlib
import datetime
import io
import warnings
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from rbmcli import limits
from rbmcli.errors import Place, SpecError, excerpt, listed
from rbmcli.inputs.cells import MOST_CELLS, Row, Stored, Uncomputed, filled_rows, too_large
from rbmcli.inputs.text import tidy

SIGNATURE = b"PK\x03\x04"


class Heading(Stored):
    """A 0 that is set in bold, or stands where pandas puts a column's name."""

    __slots__ = ()


def read_sheet(
    content: bytes,
    path: Path,
    holds_table: Callable[[list[Row]], bool],
    subject: str = "",
    most_rows: int = limits.DIMENSION,
) -> list[Row]:
    """The rows of the visible sheet that holds a table. Among several, it is the one named `subject`."""
    try:
        sheets = {name: rows for name, rows in _sheets(content, path, most_rows) if rows}
    except SpecError:
        raise
    except Exception:  # openpyxl passes on whatever its zip and XML readers raise.
        raise SpecError(f"{path} is not a workbook that can be read", "Save it as .xlsx or .csv") from None
    tables = [name for name, rows in sheets.items() if isinstance(rows, list) and holds_table(rows)]
    chosen = [name for name in sheets if name.strip().casefold() == subject] or tables
    if len(chosen) > 1:
        problem = f"{path} has a table on several sheets: {listed(map(excerpt, chosen))}"
        remedy = (
            f"Name the one you mean '{subject}'" if subject else "Save the one you mean in a file of its own"
        )
        raise SpecError(problem, f"{remedy}, or hide the others")
    unread = [name for name, rows in sheets.items() if isinstance(rows, SpecError)]
    rows = next((sheets[name] for name in (*chosen, *unread, *sheets)), [])
    if isinstance(rows, SpecError):
        raise rows
    return rows


def _sheets(content: bytes, path: Path, most_rows: int) -> Iterator[tuple[str, list[Row] | SpecError]]:
    """A sheet that is too large gives its error, which matters only if the table is on no other."""
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > limits.TABLE_BYTES:
            raise SpecError(f"{path} unpacks to over {limits.TABLE_BYTES // 2**20} MB", "Use a smaller file")
    with contextlib.ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings(action="ignore"))
        values, formulas = (
            stack.enter_context(
                contextlib.closing(openpyxl.load_workbook(io.BytesIO(content), True, data_only=data_only))
            )
            for data_only in (True, False)
        )
        for sheet in [sheet for sheet in values.worksheets if sheet.sheet_state == "visible"]:
            source = f"{path}, sheet {excerpt(sheet.title)}"
            by_pandas = (values.properties.creator, sheet.title) == ("openpyxl", "Sheet1")
            try:
                yield (
                    sheet.title,
                    filled_rows(_rows(sheet, formulas[sheet.title], source, by_pandas), most_rows),
                )
            except SpecError as error:
                yield sheet.title, error


def _rows(values: Any, formulas: Any, source: str, by_pandas: bool) -> Iterator[tuple[Place, list[str]]]:
    # Some programs record a wrong size for the sheet.
    values.reset_dimensions()
    formulas.reset_dimensions()
    seen = 0
    for number, (row, written) in enumerate(zip(values.rows, formulas.rows, strict=True), 1):
        place = Place(source, number)
        if (seen := seen + max(len(row), 16)) > MOST_CELLS**2:
            raise too_large(place)
        cells = [_text(cell, formula) for cell, formula in zip(row, written, strict=True)]
        if cells[-1:] == ["0"] and not any(cells[:-1]) and (row[-1].font.b or (by_pandas and number == 1)):
            cells[-1] = Heading("0")
        yield place, cells


def _text(cell: Any, formula: Any) -> str:
    value = cell.value
    if value is None:
        return Uncomputed(formula.coordinate) if (formula.data_type, cell.data_type) == ("f", "n") else ""
    if isinstance(value, int | float) and not isinstance(value, bool):
        # A name such as 010 is kept as the number 10, with a format that shows its zeros.
        padded = isinstance(value, int) and value >= 0 and set(cell.number_format or "") == {"0"}
        return Stored(str(value).zfill(len(cell.number_format)) if padded else repr(value).removesuffix(".0"))
    if isinstance(value, datetime.timedelta):
        return f"{value // datetime.timedelta(hours=1)}:{value.seconds // 60 % 60:02}:{value.seconds % 60:02}"
    return tidy(str(value))
