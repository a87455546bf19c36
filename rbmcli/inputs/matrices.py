"""Fields that hold a vector or a matrix, written in the spec or in a file beside it."""

from __future__ import annotations

import os
import re
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator, ValidationInfo, WithJsonSchema

from rbmcli import limits
from rbmcli.arrays import Array
from rbmcli.errors import Key, SpecError, excerpt
from rbmcli.inputs.fields import resolve_path
from rbmcli.inputs.number_tables import Shape
from rbmcli.inputs.tables import read_numbers
from rbmcli.inputs.validation import number_remedy

IDENTITY = "identity"


def _number(value: Any, key: Key) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e300:
        raise SpecError(
            f"{excerpt(value)} is not a finite number", number_remedy(value) or "Give a number", key
        )
    return float(value)


def _numbers(values: Any, key: Key) -> list[float]:
    if not isinstance(values, list) or not values:
        remedy = "Write a matrix like [[1, 0], [-0.5, 1]]" if key else "Write it like [1, 0.5]"
        raise SpecError(f"{excerpt(values)} is not a list of numbers", remedy, key)
    _check_size(len(values))
    return [_number(value, (*key, index)) for index, value in enumerate(values)]


def _check_size(size: int) -> None:
    if size > limits.DIMENSION:
        raise SpecError(f"{size:,} coordinates are too many", f"Use at most {limits.DIMENSION:,}")


def _from_file(written: str, info: ValidationInfo, shape: Shape) -> Array:
    path = resolve_path(written, info)
    if not re.search(r"\.[A-Za-z]\w*$", written) and not os.path.exists(path):
        like = "[-1, 0.5]" if shape == "vector" else f"[[1, 0], [-0.5, 1]] or '{IDENTITY}'"
        remedy = number_remedy(written) or f"Write it like {like}, or name a .csv, .xlsx or .npy file"
        raise SpecError(f"{excerpt(written)} is neither numbers nor a file", remedy)
    values = read_numbers(path, shape)
    if not values.size or not np.isfinite(values).all():
        raise SpecError(f"{path} has a missing or infinite number", "Give finite numbers only")
    _check_size(max(values.shape, default=1))
    return values


def _size(values: Array) -> str:
    return "{} rows of {} numbers".format(*values.shape)


def _vector(value: Any, info: ValidationInfo) -> Array:
    if not isinstance(value, str):
        return np.array(_numbers(value, ()) if isinstance(value, list) else _number(value, ()))
    values = _from_file(value, info, "vector")
    if values.size != max(values.shape, default=1):
        raise SpecError(f"{value} holds {_size(values)}", "Give one row or one column")
    return values.ravel()


def _matrix(value: Any, info: ValidationInfo) -> Array | None:
    if value == IDENTITY:
        return None
    if isinstance(value, str):
        values = np.atleast_2d(_from_file(value, info, "matrix"))
        if values.shape != (len(values),) * 2:
            raise SpecError(f"{value} holds {_size(values)}", "Give a square matrix")
        return values
    if not isinstance(value, list) or not value:
        return np.array([[_number(value, ())]])
    _check_size(len(value))
    rows = [_numbers(row, (index,)) for index, row in enumerate(value)]
    for index, row in enumerate(rows):
        if len(row) != len(rows):
            problem = f"this row has {len(row)} entries, but the matrix has {len(rows)} rows"
            raise SpecError(problem, "Give a square matrix", (index,))
    return np.array(rows)


_ROW = {"type": "array", "items": {"type": "number"}}
_NUMBER_OR_FILE = [{"type": "number"}, {"type": "string"}]

Vector = Annotated[Any, PlainValidator(_vector), WithJsonSchema({"anyOf": [_ROW, *_NUMBER_OR_FILE]})]
"""An array with one axis, or with none for a number that fills every coordinate."""

Matrix = Annotated[
    Any,
    PlainValidator(_matrix),
    WithJsonSchema({"anyOf": [{"type": "array", "items": _ROW}, *_NUMBER_OR_FILE]}),
]
"""A square array, or None for `identity`, whose size something else must give."""
