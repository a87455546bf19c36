"""Reads tables of numbers and tables with named columns."""

from __future__ import annotations

import csv
import io
from collections.abc import Collection
from pathlib import Path

import numpy as np

from rbmcli import limits
from rbmcli.arrays import Array
from rbmcli.errors import Place, SpecError, excerpt
from rbmcli.inputs.located import LocatedDict, LocatedList
from rbmcli.inputs.text import read_bytes, read_text


def _rows(path: Path) -> list[tuple[Place, list[str]]]:
    reader = csv.reader(io.StringIO(read_text(path, limits.TABLE_BYTES), newline=""))
    rows = [(Place(str(path), reader.line_num), [cell.strip() for cell in row]) for row in reader]
    if not (filled := [(place, cells) for place, cells in rows if any(cells)]):
        raise SpecError(f"{path} is empty", "Fill it in")
    return filled


def _number(cell: str, place: Place) -> float:
    try:
        return float(cell)
    except ValueError:
        raise SpecError(f"{excerpt(cell)} is not a number", "Write a number", place=place) from None


def read_numbers(path: Path) -> Array:
    """A CSV or `.npy` file of numbers, as an array."""
    if path.suffix.lower() == ".npy":
        try:
            return np.load(io.BytesIO(read_bytes(path, limits.TABLE_BYTES)), allow_pickle=False).astype(float)
        except SpecError:
            raise
        except (ValueError, EOFError):
            raise SpecError(f"{path} is not an array of numbers", "Save it with numpy.save") from None
    rows = _rows(path)
    for place, cells in rows:
        if len(cells) != len(rows[0][1]):
            raise SpecError("this row's length differs from the first's", "Make them equal", place=place)
    return np.array([[_number(cell, place) for cell in cells] for place, cells in rows])


def read_records(path: Path, text_columns: Collection[str], number_columns: Collection[str]) -> LocatedList:
    """A table with a header, as one mapping per row, without its empty cells. Unknown columns are kept."""
    (_, header), *rows = _rows(path)
    records = LocatedList()
    for place, cells in rows:
        record = LocatedDict()
        for column, cell in zip(header, cells, strict=False):
            if cell:
                record.put(column, _number(cell, place) if column in number_columns else cell, place)
        records.add(record, place)
    return records
