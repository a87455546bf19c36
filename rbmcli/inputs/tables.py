"""Reads tables of numbers and tables with named columns, as people and their programs save them."""

from __future__ import annotations

import hashlib
import re
import weakref
from collections.abc import Callable, Collection
from pathlib import Path

import numpy as np

from rbmcli import limits
from rbmcli.arrays import Array
from rbmcli.errors import SpecError
from rbmcli.inputs import delimited, npy, workbooks
from rbmcli.inputs.aligned import split_aligned
from rbmcli.inputs.cells import Row, is_number
from rbmcli.inputs.located import LocatedList
from rbmcli.inputs.number_tables import Shape, find_numbers, numbers_score
from rbmcli.inputs.record_tables import Columns, find_records
from rbmcli.inputs.text import decode, read_bytes

# As NumPy, Octave and MATLAB write them. A spreadsheet's error, such as #N/A, is not one.
_COMMENT = re.compile(r"^[ \t]*(%|#(?![A-Z/0]+[!?]|N/A)).*", re.MULTILINE)
# The tasks of a sweep share one array, and the file is parsed once.
_IN_USE: weakref.WeakValueDictionary[tuple[bytes, Shape | None], Array] = weakref.WeakValueDictionary()


def read_numbers(path: Path, shape: Shape | None = None) -> Array:
    """A text, `.xlsx` or `.npy` file of numbers, without its title and labels.

    `shape` settles whether a first row or column that counts 0, 1, 2... is labels. The caller checks it.
    """
    content = read_bytes(path, limits.TABLE_BYTES)
    key = hashlib.sha256(content).digest(), shape
    if (values := _IN_USE.get(key)) is None:
        values = _IN_USE[key] = _parse_numbers(content, path, shape)
    return values


def _parse_numbers(content: bytes, path: Path, shape: Shape | None) -> Array:
    if content.startswith(npy.SIGNATURE) or path.suffix.lower() == ".npy":
        return npy.read_npy(content, path)
    if content.startswith(workbooks.SIGNATURE):
        rows = workbooks.read_sheet(content, path, lambda rows: numbers_score([r.cells for r in rows]) >= 0)
        return find_numbers(_not_empty(rows, path), "", shape)
    text = _COMMENT.sub("", decode(content, path))
    delimiter = delimited.best_delimiter(text, numbers_score)
    rows = _not_empty(delimited.split(text, path, delimiter), path)
    if shape == "vector" and delimiter == "," and (column := _decimal_comma_column(text, path, rows)):
        return find_numbers(column, "\t", shape)
    return find_numbers(rows, delimiter, shape)


def _decimal_comma_column(text: str, path: Path, by_commas: list[Row]) -> list[Row] | None:
    """A single column has no semicolon to show that its commas are decimal commas."""
    rows = delimited.split(text, path, ";")
    numeric = [row for row in rows if len(row.cells) == 1 and is_number(row.cells[0])]
    if len(numeric) < 2 or numeric != rows[-len(numeric) :] or not any("," in r.cells[0] for r in numeric):
        return None
    try:
        other = find_numbers(by_commas, ",", "vector")
    except SpecError:
        return rows
    # Nobody writes -0 in a column of its own, so -0,5 settles it.
    if (1 in other.shape or other.shape == (2, 2)) and not np.signbit(other[other == 0]).any():
        remedy = "Write decimal points, or put the numbers in one row"
        raise SpecError("the commas may separate columns or decimals", remedy, place=numeric[0].place)
    return rows


def read_records(
    path: Path,
    text_columns: Collection[str],
    number_columns: Collection[str],
    keep: Callable[[str], object] = lambda heading: False,
) -> LocatedList:
    """A table with a header, as one mapping per row, without its empty cells.

    An unknown column is left out with a warning, unless it looks misspelt, or `keep` accepts its heading.
    """
    content, columns = read_bytes(path, limits.TABLE_BYTES), Columns(text_columns, number_columns, keep)
    if content.startswith(workbooks.SIGNATURE):
        delimiter = ""
        rows = workbooks.read_sheet(content, path, lambda rows: columns.score([r.cells for r in rows]) > 1)
    else:
        text = decode(content, path)
        delimiter = delimited.best_delimiter(text, columns.score)
        aligned = delimiter == delimited.SPACES
        rows = split_aligned(text, path, columns.knows) if aligned else delimited.split(text, path, delimiter)
    return find_records(_not_empty(rows, path), delimiter, columns)


def _not_empty(rows: list[Row], path: Path) -> list[Row]:
    if not rows:
        raise SpecError(f"{path} is empty", "Fill it in")
    return rows
