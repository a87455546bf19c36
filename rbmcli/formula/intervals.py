"""Interval arithmetic: proved bounds on primitive formulas (see `algebra`) in one variable."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from rbmcli.arrays import Array
from rbmcli.formula.algebra import CHAIN, fold
from rbmcli.formula.tree import COMPARISONS, Apply, Constant, Node

Interval = tuple[Array, Array]

# Each result is widened by this share, which is far more than any one operation's rounding.
_ROUNDING = 1e-14


def enclose(nodes: Sequence[Node], low: Array, high: Array) -> list[Interval]:
    """For each formula, bounds on its values while the variable lies in [low, high], entry by entry.

    They are NaN where the formula may be undefined.
    """

    def visit(node: Node, arguments: list[Interval]) -> Interval:
        if isinstance(node, Constant):
            return np.full_like(low, node.value), np.full_like(low, node.value)
        if not isinstance(node, Apply):
            return low, high
        a, b = arguments[0], arguments[-1]
        if node.operator in COMPARISONS:
            return _undefined_where(
                np.isnan(a[0]) | np.isnan(a[1]) | np.isnan(b[0]) | np.isnan(b[1]),
                _compare(node.operator, a, b),
            )
        least, most = _apply(node, a, b)
        return least * (1 - _ROUNDING * np.sign(least)), most * (1 + _ROUNDING * np.sign(most))

    with np.errstate(all="ignore"):
        return fold(nodes, visit)


def _apply(node: Apply, a: Interval, b: Interval) -> Interval:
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
        case "abs":
            return _hull([abs(a[0]), abs(a[1]), abs(np.clip(0.0, *a))])
        case "exp" | "log" | "sqrt":
            return _hull([getattr(np, node.operator)(end) for end in a])
        case "sin":
            return _wave(np.sin, a, crest=math.pi / 2)
        case "cos":
            return _wave(np.cos, a, crest=0.0)
    raise ValueError(f"{node.operator} is not a primitive operation")


def _hull(values: list[Array]) -> Interval:
    return np.min(values, axis=0), np.max(values, axis=0)


def _holds_zero(a: Interval) -> Array:
    return (a[0] <= 0) & (a[1] >= 0)


def _undefined_where(undefined: Array, a: Interval) -> Interval:
    return np.where(undefined, np.nan, a[0]), np.where(undefined, np.nan, a[1])


def _power(a: Interval, b: Interval) -> Interval:
    # On either side of 0 a power is monotone in each argument, so its extremes lie at corners or at 0.
    values = _hull([x**y for x in (*a, np.clip(0.0, *a)) for y in b])
    whole = (b[0] == b[1]) & (b[0] % 1 == 0)
    return _undefined_where((a[0] < 0) & ~whole | _holds_zero(a) & (b[0] < 0), values)


def _wave(function: np.ufunc, a: Interval, crest: float) -> Interval:
    def passes(phase: float) -> Array:
        first, last = ((end - phase) / math.tau for end in a)
        slack = _ROUNDING * (1 + abs(first) + abs(last))
        return np.ceil(first - slack) <= last + slack

    least, most = _hull([function(end) for end in a])
    bounds = np.where(passes(crest + math.pi), -1.0, least), np.where(passes(crest), 1.0, most)
    return _undefined_where(np.isnan(least), bounds)


def _compare(operator: str, a: Interval, b: Interval) -> Interval:
    """Whether the comparison holds everywhere, and whether it may hold somewhere."""
    if operator == "<":
        return 1.0 * (a[1] < b[0]), 1.0 * (a[0] < b[1])
    if operator == "<=":
        return 1.0 * (a[1] <= b[0]), 1.0 * (a[0] <= b[1])
    always, ever = 1.0 * ((a[1] <= b[0]) & (b[1] <= a[0])), 1.0 * ((a[0] <= b[1]) & (b[0] <= a[1]))
    return (always, ever) if operator == "==" else (1 - ever, 1 - always)
