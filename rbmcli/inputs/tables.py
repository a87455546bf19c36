"""Reads tables of numbers and tables with named columns, as people and their programs save them."""

from __future__ import annotations

import hashlib
import re
import weakref
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

import numpy as np

from rbmcli import limits
from rbmcli.arrays import Array
from rbmcli.errors import SpecError
from rbmcli.inputs import delimited, npy, workbooks
from rbmcli.inputs.aligned import split_aligned
from rbmcli.inputs.cells import Row, Uncomputed, check_computed, is_number
from rbmcli.inputs.frames import frame_rows
from rbmcli.inputs.given import is_frame
from rbmcli.inputs.headings import Columns
from rbmcli.inputs.labels import Shape
from rbmcli.inputs.located import LocatedList
from rbmcli.inputs.notes import warn
from rbmcli.inputs.number_tables import Numbers, find_numbers, numbers_score
from rbmcli.inputs.record_tables import find_records
from rbmcli.inputs.text import decode, decode_start, read_bytes

# As NumPy, Octave and MATLAB write them. A spreadsheet's error, such as #N/A, is not one.
_COMMENT = re.compile(r"^[ \t]*(%|#(?![A-Z/0]+[!?]|N/A)).*", re.MULTILINE)
# The tasks of a sweep share one array, and the file is parsed once.
_IN_USE: dict[tuple[bytes, Shape | None, str], tuple[weakref.ref[Array], tuple[Any, ...]]] = {}
# Holds a few rows of the widest matrix allowed, at 26 characters a number in UTF-16.
_GLANCE_BYTES = 2**21


def read_numbers(path: Path, shape: Shape | None = None) -> Array:
    """A text, `.xlsx` or `.npy` file of numbers, without its titles, notes and labels.

    `shape` settles whether a first row or column that counts 0, 1, 2... is labels. The caller checks it.
    """
    return without_heading(read_labelled(path, shape), lambda: None)


def read_labelled(path: Path, shape: Shape | None, subject: str = "") -> Numbers:
    """The same numbers with their labels. In a workbook, a sheet named `subject` goes before others."""
    content = read_bytes(path, limits.TABLE_BYTES)
    key = hashlib.sha256(content).digest(), shape, subject if content.startswith(workbooks.SIGNATURE) else ""
    if (known := _IN_USE.get(key)) and (values := known[0]()) is not None:
        return Numbers(values, *known[1])
    found = _parse_numbers(content, path, shape, subject)
    _IN_USE[key] = weakref.ref(found.values, lambda _: _IN_USE.pop(key, None)), found[1:]
    return found


def without_heading(found: Numbers, size: Callable[[], int | None]) -> Array:
    """Settles a lone 0 above a column: by the `size` wanted if that is known, or else by its looks."""
    if (zero := found.lone_zero) is None or (wanted := size()) == len(found.values):
        return found.values
    if wanted == len(found.values) - 1 or zero.looks_like_a_heading:
        warn(f"{zero.place}: this 0 is read as the heading that pandas writes, and not as a value.")
        return found.values[1:]
    if zero.above_decimals:
        problem = "this 0 may be a value, or the heading that pandas writes"
        raise SpecError(problem, "Write 0.0 for a value, or delete the line", place=zero.place)
    return found.values


def _parse_numbers(content: bytes, path: Path, shape: Shape | None, subject: str) -> Numbers:
    if content.startswith(npy.SIGNATURE) or path.suffix.lower() == ".npy":
        return Numbers(npy.read_npy(content, path))
    if content.startswith(workbooks.SIGNATURE):
        rows = _not_empty(workbooks.read_sheet(content, path, _holds_numbers, subject), path)
        for place, cell in ((place, cell) for place, cells in rows for cell in cells):
            check_computed(cell, place)
        return find_numbers(rows, "", shape)
    if len(content) > _GLANCE_BYTES:
        head = decode_start(content, _GLANCE_BYTES)
        delimited.check_width(head, path, delimited.best_delimiter(head, numbers_score))
    text = _COMMENT.sub("", decode(content, path))
    delimiter = delimited.best_delimiter(text, numbers_score)
    rows = _not_empty(delimited.split(text, path, delimiter), path)
    if shape == "vector" and delimiter == "," and (column := _decimal_comma_column(text, path, rows)):
        return find_numbers(column, "\t", shape)
    return find_numbers(rows, delimiter, shape)


def _holds_numbers(rows: list[Row]) -> bool:
    """Formulas count as numbers if there are several, so that their sheet is never passed over in silence."""
    lines = [["0" if isinstance(cell, Uncomputed) else cell for cell in row.cells] for row in rows]
    has_formula = any(isinstance(cell, Uncomputed) for row in rows for cell in row.cells)
    is_block = sum(sum(map(is_number, line)) > 1 for line in lines) > 1
    return numbers_score(lines) >= 0 and (is_block or not has_formula)


def _decimal_comma_column(text: str, path: Path, by_commas: list[Row]) -> list[Row] | None:
    """A single column has no semicolon to show that its commas are decimal commas."""
    rows = delimited.split(text, path, ";")
    numeric = [row for row in rows if len(row.cells) == 1 and is_number(row.cells[0])]
    if len(numeric) < 2 or numeric != rows[-len(numeric) :] or not any("," in r.cells[0] for r in numeric):
        return None
    try:
        other = find_numbers(by_commas, ",", "vector").values
    except SpecError:
        return rows
    # Nobody writes -0 in a column of its own, so -0,5 settles it.
    if (1 in other.shape or other.shape == (2, 2)) and not np.signbit(other[other == 0]).any():
        remedy = "Write decimal points, or put the numbers in one row"
        raise SpecError("the commas may separate columns or decimals", remedy, place=numeric[0].place)
    return rows


def read_records(
    source: Any, columns: Columns, subject: str = "", known: Collection[str] = ()
) -> LocatedList:
    """A path or a DataFrame with named columns, as one mapping per row, without its empty cells.

    An unknown column is left out with a warning, unless it looks as if it mattered. In a workbook, a sheet
    named `subject` goes before others. `known` has the names that other tables define.
    """
    if is_frame(source):
        return find_records(frame_rows(source, limits.DIMENSION), "", columns, known)
    content, delimiter = read_bytes(source, limits.TABLE_BYTES), ""
    if content.startswith(workbooks.SIGNATURE):
        rows = workbooks.read_sheet(
            content, source, lambda rows: columns.score([row.cells for row in rows]) > 1, subject
        )
    else:
        text = decode(content, source)
        if (delimiter := delimited.best_delimiter(text, columns.score, enough=2)) == delimited.SPACES:
            rows = split_aligned(text, source, columns.knows)
        else:
            rows = delimited.split(text, source, delimiter)
    return find_records(_not_empty(rows, source), delimiter, columns, known)


def _not_empty(rows: list[Row], path: Path) -> list[Row]:
    if not rows:
        raise SpecError(f"{path} is empty", "Fill it in")
    return rows
