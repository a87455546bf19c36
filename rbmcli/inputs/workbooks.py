"""Reads the sheets of an .xlsx workbook."""

from __future__ import annotations

import contextlib
import io
import warnings
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from rbmcli import limits
from rbmcli.errors import Place, SpecError, excerpt, listed
from rbmcli.inputs.cells import MOST_CELLS, Row, Stored, filled_rows, too_large
from rbmcli.inputs.text import tidy

SIGNATURE = b"PK\x03\x04"


def read_sheet(content: bytes, path: Path, holds_table: Callable[[list[Row]], bool]) -> list[Row]:
    """The rows of the one visible sheet that holds a table, or else of the first that holds anything."""
    try:
        sheets = {name: rows for name, rows in _sheets(content, path) if rows}
    except SpecError:
        raise
    except Exception:  # openpyxl passes on whatever its zip and XML readers raise.
        raise SpecError(f"{path} is not a workbook that can be read", "Save it as .xlsx or .csv") from None
    tables = [name for name, rows in sheets.items() if holds_table(rows)]
    if len(tables) > 1:
        problem = f"{path} has a table on several sheets: {listed(map(excerpt, tables))}"
        raise SpecError(problem, "Hide the others, or save the one you mean in a file of its own")
    return sheets[tables[0]] if tables else next(iter(sheets.values()), [])


def _sheets(content: bytes, path: Path) -> Iterator[tuple[str, list[Row]]]:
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
        for sheet in values.worksheets:
            if sheet.sheet_state == "visible":
                source = f"{path}, sheet {excerpt(sheet.title)}"
                yield sheet.title, filled_rows(_rows(sheet, formulas[sheet.title], source))


def _rows(values: Any, formulas: Any, source: str) -> Iterator[tuple[Place, list[str]]]:
    # Some programs record a wrong size for the sheet.
    values.reset_dimensions()
    formulas.reset_dimensions()
    seen = 0
    for number, (row, written) in enumerate(zip(values.rows, formulas.rows, strict=True), 1):
        place = Place(source, number)
        if (seen := seen + max(len(row), 16)) > MOST_CELLS**2:
            raise too_large(place)
        for cell, formula in zip(row, written, strict=True):
            if formula.data_type == "f" and cell.value is None and cell.data_type == "n":
                problem = f"the formula in {formula.coordinate} has no stored value"
                raise SpecError(problem, "Open the workbook in a spreadsheet and save it", place=place)
        yield place, [_text(cell.value) for cell in row]


def _text(value: Any) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Stored(repr(value).removesuffix(".0"))
    return "" if value is None else tidy(str(value))
