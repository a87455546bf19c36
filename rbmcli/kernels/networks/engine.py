"""All the arrays of a batch of replications, which compiled code passes around as one pointer."""

from __future__ import annotations

import operator
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.core.typing.templates import (
    AbstractTemplate,
    AttributeTemplate,
    infer_getattr,
    infer_global,
    signature,
)
from numba.extending import intrinsic, lower_builtin, lower_getattr, models, register_model, type_callable
from numba.np.arrayobj import populate_array

from rbmcli.arrays import Array
from rbmcli.kernels.networks import records as r

_FLOAT = np.dtype(float)
_PARTS: dict[str, np.dtype[Any]] = {
    "clock": r.CLOCK,
    "stations": r.STATION,
    "steps": r.STEP,
    "sources": r.SOURCE,
    "levels": _FLOAT,  # The jobs at each station again, side by side, as the controls read many at once.
    "uptimes": _FLOAT,  # For each station, a stack of the work that its idle servers will do before failing.
    "timers": r.TIMER,
    "tree": np.dtype(np.int64),
    "jobs": r.JOB,
    "options": r.OPTION,
    "points": r.POINT,
    "supplies": r.SUPPLY,
    "laws": _FLOAT,
    "draws": _FLOAT,
    "features": r.FEATURE,
    "sums": _FLOAT,  # The controls of the current span.
    "tallies": r.TALLY,  # By row and step. A replication has a row for each span, and one for the time after.
    "times": r.LOGGED_TIME,
    "changes": r.LOGGED_CHANGE,
}


class Engine:
    """Python reads the parts as arrays, and gives `addresses` to a kernel, which calls `opened` on them.

    In compiled code a part has a length and takes one index, which is never checked and never negative.
    """

    def __init__(self, parts: Mapping[str, Array]) -> None:
        assert all(
            parts[name].dtype == kind and parts[name].flags.c_contiguous for name, kind in _PARTS.items()
        )
        self.parts = parts
        self.addresses = np.array([(parts[name].ctypes.data, parts[name].size) for name in _PARTS], np.intp)

    def shifted(self, names: Collection[str], shifts: Array) -> Array:
        """The `addresses` of engines whose named parts lie so many bytes further on, and share the rest."""
        moves = np.array([(name in names, 0) for name in _PARTS], np.intp)
        return self.addresses + shifts[:, None, None] * moves

    def __getattr__(self, name: str) -> Any:
        if name not in _PARTS:
            raise AttributeError(name)
        return self.parts[name]


class _EngineType(types.Type):
    pass


class _PartType(types.Type):
    """Its value points at its address and length."""

    def __init__(self, dtype: np.dtype[Any]) -> None:
        self.item, self.width = from_dtype(dtype), dtype.itemsize
        super().__init__(f"part({self.item})")


_ENGINE, _WORD = _EngineType("engine"), ir.IntType(64)


@register_model(_EngineType)
@register_model(_PartType)
class _Pointer(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@intrinsic
def opened(typing: Any, addresses: Any) -> Any:
    """The engine whose `addresses` these are."""
    return _ENGINE(
        addresses
    ), lambda context, builder, _, values: context.make_array(addresses)(context, builder, values[0]).data


@infer_getattr
class _Attributes(AttributeTemplate):
    key = _EngineType

    def generic_resolve(self, engine: Any, name: str) -> Any:
        return _PartType(_PARTS[name]) if name in _PARTS else None


for _place, _name in enumerate(_PARTS):
    lower_getattr(_EngineType, _name)(
        lambda _, builder, __, engine, k=_place: builder.gep(engine, [_WORD(2 * k)])
    )


def _fixed(builder: Any, part: Any, word: int) -> Any:
    """Addresses and lengths never change within a call, so no store makes the compiler read them again."""
    value = builder.load(builder.gep(part, [_WORD(word)]))
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


def _item(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    first = builder.inttoptr(_fixed(builder, values[0], 0), context.get_data_type(kinds[0].item).as_pointer())
    return builder.gep(first, [context.cast(builder, values[1], kinds[1], types.int64)], inbounds=True)


@infer_global(operator.getitem)
class _Get(AbstractTemplate):
    def generic(self, kinds: Any, named: Any) -> Any:
        return signature(kinds[0].item, kinds[0], types.int64) if isinstance(kinds[0], _PartType) else None


@infer_global(operator.setitem)
class _Set(AbstractTemplate):
    def generic(self, kinds: Any, named: Any) -> Any:
        part = kinds[0]
        return signature(types.none, part, types.int64, part.item) if isinstance(part, _PartType) else None


@type_callable(len)
def _length_type(context: Any) -> Any:
    return lambda part: types.int64 if isinstance(part, _PartType) else None


@lower_builtin(operator.getitem, _PartType, types.Integer)
def _get(context: Any, builder: Any, call: Any, values: Any) -> Any:
    pointer = _item(context, builder, call.args, values)
    return pointer if isinstance(call.return_type, types.Record) else builder.load(pointer)


@lower_builtin(operator.setitem, _PartType, types.Integer, types.Number)
def _set(context: Any, builder: Any, call: Any, values: Any) -> Any:
    builder.store(values[2], _item(context, builder, call.args, values))
    return context.get_dummy_value()


@lower_builtin(len, _PartType)
def _length(context: Any, builder: Any, call: Any, values: Any) -> Any:
    return _fixed(builder, values[0], 1)


@intrinsic
def window(typing: Any, part: Any, first: Any, length: Any) -> Any:
    """Some of a part's items, as an ordinary array."""
    kind = types.Array(part.item, 1, "C")

    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        array, width = context.make_array(kind)(context, builder), _WORD(part.width)
        populate_array(array, _item(context, builder, call.args, values), [values[2]], [width], width, None)
        return array._getvalue()

    return kind(part, types.int64, types.int64), lower
