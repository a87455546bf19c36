"""Arrays, sparse matrices and DataFrames that a program gives in place of lists and files."""

from __future__ import annotations

import datetime
import hashlib
import json
import math
import sys
from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

import numpy as np

from rbmcli import limits
from rbmcli.errors import Key, SpecError, excerpt
from rbmcli.inputs.located import LocatedDict, LocatedList, shallow_copy
from rbmcli.inputs.number_tables import Numbers

# A manifest holds an array of up to this size in full, and a larger one by its shape and hash.
_MOST_RECORDED = 10_000


def _is_a(value: Any, module: str, *names: str) -> bool:
    """Without importing the module, which must be loaded already if it made the value."""
    return module in sys.modules and isinstance(value, tuple(getattr(sys.modules[module], n) for n in names))


def is_frame(value: Any) -> bool:
    return _is_a(value, "pandas", "DataFrame")


def is_series(value: Any) -> bool:
    return _is_a(value, "pandas", "Series")


def is_sparse(value: Any) -> bool:
    return _is_a(value, "scipy.sparse", "sparray", "spmatrix")


def is_given(value: Any) -> bool:
    """Whether it is an array, a sparse matrix, a Series or a DataFrame."""
    if isinstance(value, str | int | float | dict | list):
        return False
    is_array = isinstance(value, np.ndarray) and value.ndim > 0
    return is_array or is_frame(value) or is_series(value) or is_sparse(value)


def numbers_of(value: Any) -> Numbers:
    """As floats with their labels. A DataFrame's columns are put in the order of its rows."""
    if max(value.shape) > limits.DIMENSION or len(value.shape) > 2:
        remedy = f"Give a vector or a matrix with at most {limits.DIMENSION:,} coordinates"
        raise SpecError(f"this array has the shape {value.shape}", remedy)
    labels: tuple[str, ...] = ()
    if is_frame(value) or is_series(value):
        value, labels = _labelled(value)
    array = value.toarray() if is_sparse(value) else value
    if array.dtype.kind not in "iuf":
        raise SpecError(f"this array holds values of type {array.dtype}", "Give real numbers")
    values = np.ascontiguousarray(np.ma.filled(array.astype(float, copy=False), np.nan))
    if not values.size:
        raise SpecError("this array is empty", "Give numbers")
    if not (usable := abs(values) < 1e300).all():
        where = np.argwhere(~usable)[0].tolist()
        raise SpecError(f"{excerpt(values[*where])} is not a finite number", "Give a number", tuple(where))
    return Numbers(values, labels)


def _labelled(table: Any) -> tuple[Any, tuple[str, ...]]:
    frame = table.to_frame() if is_series(table) else table
    if frame.shape[1] > 1 and _is_text(frame.iloc[:, 0]):
        frame = frame.set_index(frame.columns[0])
    down, across = [str(label) for label in frame.index], [str(label) for label in frame.columns]
    if len(set(down)) == len(down) and down != across and sorted(down) == sorted(across):
        position = {label: index for index, label in enumerate(across)}
        frame, across = frame.iloc[:, [position[label] for label in down]], down
    for name, column in frame.infer_objects().items():
        if column.dtype.kind not in "iuf":
            raise SpecError(f"the column {excerpt(name)} does not hold numbers", "Give real numbers only")
    counting = [str(number) for number in range(max(frame.shape))]
    sides = [side for side in (down, across) if len(side) == len(counting) > 1 and side != counting]
    values = frame.to_numpy(float, na_value=np.nan)
    return values[:, 0] if is_series(table) else values, tuple(sides[0]) if sides else ()


def _is_text(column: Any) -> bool:
    return all(isinstance(cell, str) for cell in column)


def as_lists(value: Any) -> Any:
    """With every array as a list, for keys that take formulas or few numbers. All else is shared."""
    if is_given(value):
        return LocatedList(np.asanyarray(_plain_array(value)).tolist())
    changed: dict[Any, Any]
    if isinstance(value, dict):
        changed = {key: new for key, old in value.items() if (new := as_lists(old)) is not old}
    elif isinstance(value, list) and not (value and isinstance(value[0], int | float)):
        changed = {key: new for key, old in enumerate(value) if (new := as_lists(old)) is not old}
    else:
        return value
    copy: Any = shallow_copy(value) if changed else value
    for key, new in changed.items():
        copy[key] = new
    return copy


def _plain_array(value: Any) -> Any:
    if is_sparse(value) or is_frame(value):
        return numbers_of(value).values
    return value


def recorded(value: Any) -> Any:
    """What a manifest keeps of an array, as plain values. It suits the `default` of `json.dumps`."""
    if not is_given(value):
        raise TypeError(f"a value of type {type(value).__name__} cannot be recorded")
    if is_frame(value) and any(column.dtype.kind not in "iuf" for _, column in value.iloc[:, 1:].items()):
        return json.loads(value.to_json(orient="records", double_precision=15, default_handler=str))
    plain = isinstance(value, np.ndarray) or is_series(value)
    if plain and (value.dtype.kind not in "iuf" or not np.isfinite(value).all()):
        return value.tolist()  # Such as limits, of which some are infinite.
    values, labels, _ = numbers_of(value)
    if values.size <= _MOST_RECORDED:
        return values.tolist()
    digest = hashlib.sha256((values + 0.0).astype("<f8", copy=False).data).hexdigest()
    return {"shape": list(values.shape), "sha256": digest} | ({"labels": list(labels)} if labels else {})


def from_python(value: Any, key: Key = ()) -> Any:
    """A program's spec in the types that YAML gives. Arrays that may be a model's stay arrays."""
    if len(key) > limits.YAML_DEPTH:
        raise SpecError(f"values nest more than {limits.YAML_DEPTH} deep", "Flatten the spec")
    if isinstance(value, Mapping):
        return LocatedDict({str(name): from_python(item, (*key, str(name))) for name, item in value.items()})
    if isinstance(value, list | tuple | range):
        return LocatedList(from_python(item, (*key, index)) for index, item in enumerate(value))
    if isinstance(value, PurePath):
        return str(value)
    if isinstance(value, datetime.timedelta):
        return f"{value.days} days {datetime.timedelta(0, value.seconds, value.microseconds)}"
    if getattr(getattr(value, "dtype", None), "kind", "") == "m":
        # As plain numbers, these would be nanoseconds.
        return from_python(np.asarray(value).astype("timedelta64[us]").tolist(), key)
    if isinstance(value, float) and math.isnan(value) and key[-3:-2] in (("stations",), ("classes",)):
        return None  # An empty cell, in the records that a DataFrame gives.
    if is_given(value) and _may_be_an_array(key):
        return value.copy()  # The program may change its own while the tasks still need it.
    if is_given(value):
        return as_lists(value)
    return value.tolist() if hasattr(value, "tolist") else value


def _may_be_an_array(key: Key) -> bool:
    if key[:1] in (("sweep",), ("scenarios",)) and len(key) == 3:
        return any(str(part).startswith("model.") for part in key)
    return key[:1] == ("model",) and isinstance(key[-1], str) and len(key) > 1
