"""Builds formulas out of a few primitive operations, dropping zeros and ones as it goes.

Built formulas share their parts and can be deep, so walk them with `fold` and never compare or hash them.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import TypeVar

import numpy as np

from rbmcli.formula.evaluate import evaluate
from rbmcli.formula.functions import SHORTHANDS
from rbmcli.formula.shapes import STATE, coordinate, substitute_free
from rbmcli.formula.tree import PATH_FUNCTIONS, Apply, Constant, Node, Variable, apply, reduces_coordinates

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
        case _, given if operator not in PATH_FUNCTIONS and all(isinstance(part, Constant) for part in given):
            return Constant(float(evaluate(node, lambda _: np.zeros(()))))
        case ("+", (Constant(0), kept)) | ("+" | "-", (kept, Constant(0))):
            return kept
        case ("*", (Constant(1), kept)) | ("*" | "/" | "^", (kept, Constant(1))):
            return kept
    return node


def rebuild(roots: Sequence[Node], replacements: Mapping[int | Variable, Node]) -> list[Node]:
    """The formulas, simplified, with some variables replaced, or some parts given by their `id`."""

    def visit(node: Node, arguments: list[Node]) -> Node:
        if not isinstance(node, Apply):
            return replacements.get(node, node) if isinstance(node, Variable) else node
        return replacements.get(id(node)) or build(node.operator, *arguments)

    return fold(roots, visit)


def parts(roots: Sequence[Node], operators: Collection[str]) -> list[Apply]:
    """The parts of built formulas that apply one of `operators`, inner ones first."""
    found: list[Apply] = []

    def visit(node: Node, _: list[None]) -> None:
        if isinstance(node, Apply) and node.operator in operators:
            found.append(node)

    fold(roots, visit)
    return found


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
    """A parsed formula with no shorthand, `sum` or `mean`, and `max` and `min` of pairs.

    `y` may stand only inside reductions, which are written out over `y1`..`yd`.
    """
    if not isinstance(node, Apply):
        return node
    written = node.arguments
    if reduces_coordinates(node) and (each := _each_coordinate(written[0], dim)):
        written = each
    arguments = [primitive(part, dim) for part in written]
    if node.operator in SHORTHANDS:
        return rebuild([SHORTHANDS[node.operator](*arguments)], {})[0]
    match node.operator:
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
