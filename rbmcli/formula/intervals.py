"""Interval arithmetic: proved bounds on primitive formulas (see `algebra`)."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from rbmcli.arrays import Array
from rbmcli.formula.algebra import CHAIN, fold
from rbmcli.formula.functions import FUNCTIONS, ROUNDING, Interval
from rbmcli.formula.tree import COMPARISONS, JUMPS, Apply, Constant, Node, Variable


def enclose(
    nodes: Sequence[Node], low: Array, high: Array, fixed: Mapping[Variable, Array] | None = None
) -> list[Interval]:
    """For each formula, bounds on its values while the variable lies in [low, high], entry by entry.

    Any other variables have the `fixed` values. The bounds are NaN where the formula may be undefined.
    """

    return enclose_in_box(
        nodes, lambda name: (fixed[name], fixed[name]) if fixed and name in fixed else (low, high), low
    )


def enclose_in_box(
    nodes: Sequence[Node], sides: Callable[[Variable], Interval], like: Array
) -> list[Interval]:
    """The same while each variable lies between its own `sides`. The bounds have the shape of `like`."""

    def visit(node: Node, arguments: list[Interval]) -> Interval:
        if isinstance(node, Constant):
            return np.full_like(like, node.value), np.full_like(like, node.value)
        if not isinstance(node, Apply):
            return sides(node)
        a, b = arguments[0], arguments[-1]
        if node.operator in COMPARISONS:
            return _undefined_where(
                np.isnan(a[0]) | np.isnan(a[1]) | np.isnan(b[0]) | np.isnan(b[1]),
                _compare(node.operator, a, b),
            )
        least, most = _apply(node, a, b)
        if node.operator in JUMPS:
            return least, most
        return least * (1 - ROUNDING * np.sign(least)), most * (1 + ROUNDING * np.sign(most))

    with np.errstate(all="ignore"):
        return fold(nodes, visit)


def _apply(node: Apply, a: Interval, b: Interval) -> Interval:
    if function := FUNCTIONS.get(node.operator):
        return function.turns(a, _hull([function.value(end) for end in a]))
    match node.operator:
        case "+":
            return a[0] + b[0], a[1] + b[1]
        case "-":
            return a[0] - b[1], a[1] - b[0]
        case "*" | "chain":
            corners = _hull([x * y for x in a for y in b])
            if node.operator != CHAIN:
                return corners
            zero = (a[0] == 0) & (a[1] == 0) | (b[0] == 0) & (b[1] == 0)
            return np.where(zero, 0.0, corners[0]), np.where(zero, 0.0, corners[1])
        case "/":
            return _undefined_where(_holds_zero(b), _hull([x / y for x in a for y in b]))
        case "^":
            return _power(a, b)
        case "max" | "min":
            choose = np.maximum if node.operator == "max" else np.minimum
            return choose(a[0], b[0]), choose(a[1], b[1])
    raise ValueError(f"{node.operator} is not a primitive operation")


def _hull(values: list[Array]) -> Interval:
    return functools.reduce(np.minimum, values), functools.reduce(np.maximum, values)


def _holds_zero(a: Interval) -> Array:
    return (a[0] <= 0) & (a[1] >= 0)


def _undefined_where(undefined: Array, a: Interval) -> Interval:
    return np.where(undefined, np.nan, a[0]), np.where(undefined, np.nan, a[1])


def _power(a: Interval, b: Interval) -> Interval:
    # On either side of 0 a power is monotone in each argument, so its extremes lie at corners or at 0.
    values = _hull([x**y for x in (*a, np.clip(0.0, *a)) for y in b])
    whole = (b[0] == b[1]) & (b[0] % 1 == 0)
    return _undefined_where((a[0] < 0) & ~whole | _holds_zero(a) & (b[0] < 0), values)


def _compare(operator: str, a: Interval, b: Interval) -> Interval:
    """Whether the comparison holds everywhere, and whether it may hold somewhere."""
    if operator == "<":
        return 1.0 * (a[1] < b[0]), 1.0 * (a[0] < b[1])
    if operator == "<=":
        return 1.0 * (a[1] <= b[0]), 1.0 * (a[0] <= b[1])
    always, ever = 1.0 * ((a[1] <= b[0]) & (b[1] <= a[0])), 1.0 * ((a[0] <= b[1]) & (b[0] <= a[1]))
    return (always, ever) if operator == "==" else (1 - ever, 1 - always)
