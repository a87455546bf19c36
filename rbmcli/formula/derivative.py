"""Differentiates primitive formulas (see `algebra`)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from rbmcli.formula.algebra import CHAIN, ONE, ZERO, build, fold, is_zero, total
from rbmcli.formula.functions import FUNCTIONS
from rbmcli.formula.tree import JUMPS, Apply, Node, Variable


def derivatives(nodes: Sequence[Node], direction: Mapping[Variable, Node]) -> list[Node]:
    """Each formula's rate of change when the variables move at the rates in `direction`.

    At a kink it is the derivative from one side, and a jump is ignored.
    """

    def visit(node: Node, rates: list[Node]) -> Node:
        if not isinstance(node, Apply):
            return direction.get(node, ZERO) if isinstance(node, Variable) else ZERO
        if node.operator in JUMPS or all(map(is_zero, rates)):
            return ZERO
        return total(build(CHAIN, slope, rate) for slope, rate in zip(_slopes(node), rates, strict=True))

    return fold(nodes, visit)


def _slopes(node: Apply) -> tuple[Node | float, ...]:
    """The partial derivative in each argument."""
    a, b = node.arguments[0], node.arguments[-1]
    if node.operator in FUNCTIONS:
        return (FUNCTIONS[node.operator].slope(a, node),)
    match node.operator:
        case "+":
            return ONE, ONE
        case "-":
            return ONE, -1
        case "*" | "chain":
            return b, a
        case "/":
            return build("/", 1, b), build("*", -1, build("/", node, b))
        case "^":
            return build(CHAIN, b, build("^", a, build("-", b, 1))), build(CHAIN, node, build("log", a))
        case "max":
            return build("<", b, a), build("<=", a, b)
        case "min":
            return build("<", a, b), build("<=", b, a)
    raise ValueError(f"{node.operator} is not a primitive operation")
