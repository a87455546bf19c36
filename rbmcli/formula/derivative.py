"""Differentiates primitive formulas (see `algebra`)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from rbmcli.formula.algebra import CHAIN, ONE, ZERO, build, fold, is_zero, total
from rbmcli.formula.tree import COMPARISONS, Apply, Node, Variable


def derivatives(nodes: Sequence[Node], direction: Mapping[Variable, Node]) -> list[Node]:
    """Each formula's rate of change when the variables move at the rates in `direction`.

    At a kink it is the derivative from one side, and a comparison's jump is ignored.
    """

    def visit(node: Node, rates: list[Node]) -> Node:
        if not isinstance(node, Apply):
            return direction.get(node, ZERO) if isinstance(node, Variable) else ZERO
        if node.operator in COMPARISONS or all(map(is_zero, rates)):
            return ZERO
        return total(build(CHAIN, slope, rate) for slope, rate in zip(_slopes(node), rates, strict=True))

    return fold(nodes, visit)


def _slopes(node: Apply) -> tuple[Node | float, ...]:
    """The partial derivative in each argument."""
    a, b = node.arguments[0], node.arguments[-1]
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
        case "abs":
            return (build("-", build("<", 0, a), build("<", a, 0)),)
        case "sqrt":
            return (build("/", 0.5, node),)
        case "exp":
            return (node,)
        case "log":
            return (build("/", 1, a),)
        case "sin":
            return (build("cos", a),)
        case "cos":
            return (build("*", -1, build("sin", a)),)
    raise ValueError(f"{node.operator} is not a primitive operation")
