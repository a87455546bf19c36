"""Builds formulas out of a few primitive operations, dropping zeros and ones as it goes.

Built formulas share their parts and can be deep, so walk them with `fold` and never compare or hash them.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

from rbmcli.formula.shapes import STATE, constant_value, coordinate, substitute_free
from rbmcli.formula.tree import Apply, Constant, Node, Variable, apply, reduces_coordinates

T = TypeVar("T")

ZERO, ONE = Constant(0.0), Constant(1.0)
CHAIN = "chain"
"""The product in the chain rule, which is 0 if either factor is: `sqrt(pos(y))` is flat below 0."""


def fold(roots: Sequence[Node], visit: Callable[[Node, list[T]], T]) -> list[T]:
    """Each root's value, where `visit` gives a node's from its arguments'. A shared part is visited once."""
    values: dict[int, T] = {}
    pending = list(roots)
    while pending:
        node = pending[-1]
        arguments = node.arguments if isinstance(node, Apply) else ()
        if missing := [argument for argument in arguments if id(argument) not in values]:
            pending.extend(missing)
        elif id(pending.pop()) not in values:
            values[id(node)] = visit(node, [values[id(argument)] for argument in arguments])
    return [values[id(root)] for root in roots]


def build(operator: str, *arguments: Node | float) -> Node:
    """`apply`, simplified where that is plain."""
    node = apply(operator, *arguments)
    match operator, node.arguments:
        case "chain", (Constant(), _) | (_, Constant()):
            return build("*", *node.arguments)
        case ("*", (Constant(0), _) | (_, Constant(0))):
            return ZERO
        case _, parts if all(isinstance(part, Constant) for part in parts):
            return Constant(constant_value(node) or 0.0)
        case ("+", (Constant(0), kept)) | ("+" | "-", (kept, Constant(0))):
            return kept
        case ("*", (Constant(1), kept)) | ("*" | "/" | "^", (kept, Constant(1))):
            return kept
    return node


def total(terms: Iterable[Node]) -> Node:
    result: Node = ZERO
    for term in terms:
        result = build("+", result, term)
    return result


def is_zero(node: Node) -> bool:
    return isinstance(node, Constant) and node.value == 0


def reads(nodes: Sequence[Node]) -> list[frozenset[str]]:
    """For each formula, the names of its variables and operators."""

    def visit(node: Node, inside: list[frozenset[str]]) -> frozenset[str]:
        if isinstance(node, Apply):
            return frozenset([node.operator]).union(*inside)
        return frozenset([node.name] if isinstance(node, Variable) else [])

    return fold(nodes, visit)


def primitive(node: Node, dim: int) -> Node:
    """A parsed formula with no `neg`, `pos`, `>`, `>=`, `sum` or `mean`, and `max` and `min` of pairs.

    `y` may stand only inside reductions, which are written out over `y1`..`yd`.
    """
    if not isinstance(node, Apply):
        return node
    parts = node.arguments
    if reduces_coordinates(node) and (each := _each_coordinate(parts[0], dim)):
        parts = each
    arguments = [primitive(part, dim) for part in parts]
    match node.operator:
        case "neg":
            return build("*", -1, *arguments)
        case "pos":
            return build("max", *arguments, 0)
        case ">" | ">=":
            return build(node.operator.replace(">", "<"), *reversed(arguments))
        case "sum":
            return total(arguments)
        case "mean":
            return build("/", total(arguments), len(arguments))
        case "max" | "min":
            return functools.reduce(functools.partial(build, node.operator), arguments)
    return build(node.operator, *arguments)


def _each_coordinate(node: Node, dim: int) -> tuple[Node, ...]:
    each = tuple(substitute_free(node, {STATE: coordinate(i)}) for i in range(dim))
    return () if each[0] == node else each
