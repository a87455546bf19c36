"""Fields that hold a vector or a matrix: written in the spec, in a file beside it, or given by a program."""

from __future__ import annotations

import contextlib
import os
import re
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, PlainValidator, ValidationInfo, WithJsonSchema

from rbmcli import limits
from rbmcli.arrays import Array
from rbmcli.errors import Key, SpecError, excerpt, listed
from rbmcli.inputs.fields import resolve_path
from rbmcli.inputs.given import as_lists, is_given, numbers_of
from rbmcli.inputs.labels import Shape
from rbmcli.inputs.notes import note
from rbmcli.inputs.scalars import percentage
from rbmcli.inputs.tables import read_labelled, without_heading
from rbmcli.inputs.validation import number_remedy

IDENTITY = "identity"


class TakesArrays:
    """Marks a field, in its `Annotated` type, whose validator takes a program's array as it is."""


def with_lists(keys: dict[str, Any], schema: type[BaseModel]) -> None:
    """Turn a program's arrays into lists, in the keys of every field that lacks the mark."""
    for name, value in keys.items():
        if name not in schema.model_fields or TakesArrays not in schema.model_fields[name].metadata:
            try:
                keys[name] = as_lists(value)
            except SpecError as error:
                raise error.under(name) from None


def _number(value: Any, key: Key) -> float:
    value = percentage(value)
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
    found = read_labelled(path, shape, info.field_name or "")
    values = without_heading(found, lambda: _size_of_the_others(info))
    if not values.size or not np.isfinite(values).all():
        raise SpecError(f"{path} has a missing or infinite number", "Give finite numbers only")
    _check_size(max(values.shape, default=1))
    _check_order(found.labels, info)
    return values


def _from_program(value: Any, info: ValidationInfo) -> Array:
    values, labels, _ = numbers_of(value)
    if labels:
        _check_order(labels, info)
        note(f"Numbered from 1, the labels are: {listed(labels, 20)}.")
    return values


def _size_of_the_others(info: ValidationInfo) -> int | None:
    """The number of coordinates that the model's other keys show beyond doubt, if any does."""
    for name, value in (info.context or {}).get("keys", {}).items():
        if name == "dim" and isinstance(value, int):
            return value
        if isinstance(value, list) or is_given(value):
            return len(value) if isinstance(value, list) else max(value.shape)
        if isinstance(value, str) and value != IDENTITY and name != info.field_name:
            with contextlib.suppress(SpecError):
                found = read_labelled(resolve_path(value, info), "matrix", name)
                if found.values.shape == (len(found.values),) * 2:
                    return len(found.values)
    return None


def _check_order(labels: tuple[str, ...], info: ValidationInfo) -> None:
    """Two keys that label the same coordinates must list them alike, or their numbers would be mismatched."""
    seen = (info.context or {}).get("labels", {})
    other, order = seen.setdefault(frozenset(labels), (info.field_name, labels))
    if order != labels and len(order) == len(labels):
        problem = f"this has the same labels as `{other}` in another order"
        raise SpecError(problem, f"Put both in one order, such as {listed(order)}")


def _shaped(value: Any, info: ValidationInfo, shape: Shape) -> tuple[Array, str]:
    """The numbers of a file or an array, and how a message describes them."""
    is_file = isinstance(value, str)
    values = _from_file(value, info, shape) if is_file else _from_program(value, info)
    rows, columns = np.atleast_2d(values).shape
    return values, f"{value if is_file else 'this array'} holds {rows} rows of {columns} numbers"


def _vector(value: Any, info: ValidationInfo) -> Array:
    if not isinstance(value, str) and not is_given(value):
        return np.array(_numbers(value, ()) if isinstance(value, list) else _number(value, ()))
    values, described = _shaped(value, info, "vector")
    if values.size != max(values.shape, default=1):
        raise SpecError(described, "Give one row or one column")
    return values.ravel()


def _matrix(value: Any, info: ValidationInfo) -> Array | None:
    if isinstance(value, str) and value == IDENTITY:
        return None
    if isinstance(value, str) or is_given(value):
        values, described = _shaped(value, info, "matrix")
        if (values := np.atleast_2d(values)).shape != (len(values),) * 2:
            raise SpecError(described, "Give a square matrix")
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


_ROW = {"type": "array", "items": {"anyOf": [{"type": "number"}, {"type": "string", "pattern": "%$"}]}}
_NUMBER_OR_FILE = [{"type": "number"}, {"type": "string"}]

Vector = Annotated[
    Any, PlainValidator(_vector), WithJsonSchema({"anyOf": [_ROW, *_NUMBER_OR_FILE]}), TakesArrays
]
"""An array with one axis, or with none for a number that fills every coordinate."""

Matrix = Annotated[
    Any,
    PlainValidator(_matrix),
    WithJsonSchema({"anyOf": [{"type": "array", "items": _ROW}, *_NUMBER_OR_FILE]}),
    TakesArrays,
]
"""A square array, or None for `identity`, whose size something else must give."""
