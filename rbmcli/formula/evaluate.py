"""Evaluates a parsed formula with NumPy."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from rbmcli.arrays import Array
from rbmcli.formula.functions import FUNCTIONS, SHORTHANDS
from rbmcli.formula.tree import COMPARISONS, REDUCTIONS, Apply, Constant, Node, Variable

_OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "<": np.less,
    "<=": np.less_equal,
    "==": np.equal,
    "!=": np.not_equal,
    **{name: function.value for name, function in FUNCTIONS.items()},
}
_COMBINE: dict[str, np.ufunc] = {"sum": np.add, "mean": np.add, "max": np.maximum, "min": np.minimum}


def evaluate(node: Node, lookup: Callable[[str], Any], vector_ndim: int | None = None) -> Array:
    """The formula's value, where `lookup` gives each variable's. It may be NaN or infinite.

    A value with `vector_ndim` axes has the coordinates along its first, and reductions run over them.
    """
    with np.errstate(all="ignore"):
        return np.asarray(_value(node, lookup, vector_ndim), dtype=float)


# Not a closure: a recursive one is a reference cycle, which would keep each batch's states alive.
def _value(node: Node, lookup: Callable[[str], Any], vector_ndim: int | None) -> Any:
    if isinstance(node, Constant):
        return np.float64(node.value)
    if isinstance(node, Variable):
        return lookup(node.name)
    if node.operator in SHORTHANDS:
        return _shorthand(node, lookup, vector_ndim)
    return _apply(node, [_value(argument, lookup, vector_ndim) for argument in node.arguments], vector_ndim)


def _shorthand(node: Apply, lookup: Callable[[str], Any], vector_ndim: int | None) -> Any:
    """Each argument is computed once, however often the long form repeats it."""
    values = {str(index): _value(part, lookup, vector_ndim) for index, part in enumerate(node.arguments)}
    return _value(_long_form(node.operator, len(values)), values.__getitem__, vector_ndim)


@functools.cache
def _long_form(operator: str, arguments: int) -> Node:
    return SHORTHANDS[operator](*(Variable(str(index)) for index in range(arguments)))


def _apply(node: Apply, arguments: list[Any], vector_ndim: int | None) -> Any:
    if node.operator in COMPARISONS:
        # A NaN must stay visible, and not count as "the event did not happen".
        happened = _OPERATIONS[node.operator](*arguments).astype(float)
        if not any(np.isnan(np.max(side, initial=0.0)) for side in arguments):
            return happened
        return np.where(np.isnan(arguments[0]) | np.isnan(arguments[1]), np.nan, happened)
    if node.operator not in REDUCTIONS:
        return _OPERATIONS[node.operator](*arguments)
    combine = _COMBINE[node.operator]
    if len(arguments) == 1 and np.ndim(arguments[0]) == vector_ndim:
        total, count = combine.reduce(arguments[0]), len(arguments[0])
    else:
        total, count = functools.reduce(combine, arguments), len(arguments)
    return total / count if node.operator == "mean" else total
