"""How far a formula reaches during a step, from how far its smooth parts do.

Kinks, jumps and monotone functions are peeled off by interval arithmetic. So `highest(abs(y))` sees both
sides, and `highest(2 * y) > 4`, `highest(y > 2)` and `first(y > 2)` all rest on one sampled maximum.
"""

from __future__ import annotations

import functools
from abc import ABC, abstractmethod

from rbmcli.estimators.paths.rules import outermost
from rbmcli.formula import shapes
from rbmcli.formula.algebra import build
from rbmcli.formula.trackers import is_tracker, operands
from rbmcli.formula.tree import COMPARISONS, TIME, Apply, Constant, Node, apply, calls, variables

# A condition on time alone is certain throughout a step: further from its edge than any state can be.
_CERTAIN = 1e30


class Ranges(ABC):
    """A `bar` is the value that a part must pass for anything to change, where that is known."""

    dim: int
    first_order: bool

    @abstractmethod
    def smooth_reach(self, node: Node, upward: bool, bar: Node | None) -> Node:
        """The extreme of a part that cannot be peeled further."""

    def reach(self, node: Node, upward: bool, bar: Node | None) -> Node:
        """The highest or lowest value that a parsed formula takes during the step."""
        if not isinstance(node, Apply) or not reads_state(node):
            return self.smooth_reach(node, upward, bar)
        if line := _linear(node):
            inner, slope, offset = line
            inner_bar = bar and build("/", build("-", bar, offset), slope)
            return build("+", build("*", slope, self.reach(inner, upward == (slope > 0), inner_bar)), offset)
        if node.operator in COMPARISONS:
            return self._holds(node, upward)
        return self._peeled(node, upward, bar) or self.smooth_reach(node, upward, bar)

    def _peeled(self, node: Apply, upward: bool, bar: Node | None) -> Node | None:
        match node.operator, operands(node, self.dim):
            case "pos", (inner,):
                return build("max", self.reach(inner, upward, bar), 0)
            case "abs", (inner,):
                sides = (self.reach(side, upward, bar) for side in (inner, apply("neg", inner)))
                return build("max", build("max", *sides), 0)
            case "exp" | "floor", (inner,):
                return build(node.operator, self.reach(inner, upward, None))
            case "sqrt", (inner,):
                return self._power(inner, 0.5, upward)
            case "^", (inner, Constant(power)) if power > 0:
                return self._power(inner, power, upward)
            case "max" | "min", inners:
                self.first_order &= node.operator == outermost(upward) or sum(map(reads_state, inners)) < 2
                return self._combined(node.operator, inners, upward, bar)
            case "*" | "+", inners if all(map(shapes.is_probability, inners)):
                self.first_order = False
                return self._combined(node.operator, inners, upward, None)
        return None

    def _combined(self, operator: str, inners: tuple[Node, ...], upward: bool, bar: Node | None) -> Node:
        reaches = (self.reach(inner, upward, bar) for inner in inners)
        return functools.reduce(functools.partial(build, operator), reaches)

    def _power(self, base: Node, power: float, upward: bool) -> Node:
        reach = self.reach(apply("abs", base) if power % 2 == 0 else base, upward, None)
        # A bridge can overshoot a boundary that the path itself respects.
        return build("^", build("max", reach, 0) if power % 1 else reach, power)

    def _holds(self, node: Apply, ever: bool) -> Node:
        """Whether a comparison holds at some time in the step, or else whether it holds throughout."""
        event = shapes.threshold(node) or shapes.Threshold(apply("-", *node.arguments), node.operator, 0.0)
        level = Constant(event.level)
        if event.relation.startswith("<"):
            return build(event.relation, self.reach(event.quantity, not ever, level), level)
        if event.relation.startswith(">"):
            return build(event.relation.replace(">", "<"), level, self.reach(event.quantity, ever, level))
        equal = event.relation == "=="
        sides = (apply(relation, event.quantity, level) for relation in ("<=", ">="))
        meets = build("*", *(self._holds(side, ever == equal) for side in sides))
        return meets if equal else build("-", 1, meets)


def reads_state(node: Node) -> bool:
    return any(each != TIME and not is_tracker(each) for each in variables(node))


def _linear(node: Apply) -> tuple[Node, float, float] | None:
    """The node as `slope * inner + offset`."""
    if node.operator not in ("neg", "+", "-", "*", "/"):
        return None
    first, last = node.arguments[0], node.arguments[-1]
    match node.operator, shapes.constant_value(first), shapes.constant_value(last):
        case "neg", _, _:
            return first, -1.0, 0.0
        case "+" | "-", float(number), None:
            return last, 1.0 if node.operator == "+" else -1.0, number
        case "+" | "-", None, float(number):
            return first, 1.0, number if node.operator == "+" else -number
        case "*", float(number), None if number:
            return last, number, 0.0
        case "*" | "/", None, float(number) if number:
            return first, number if node.operator == "*" else 1 / number, 0.0
    return None


def gauge(condition: Node, dim: int) -> Node:
    """A parsed formula that is positive where the condition holds, and passes through 0 at its edge."""
    if variables(condition) <= {TIME}:
        return apply("*", _CERTAIN, apply("-", apply(">", condition, 0), 0.5))
    if isinstance(condition, Apply):
        inners = operands(condition, dim)
        match condition.operator:
            case ">" | ">=":
                return apply("-", *inners)
            case "<" | "<=":
                return apply("-", *reversed(inners))
            case "==":
                return apply("neg", apply("abs", apply("-", *inners)))
            case "-" if inners[0] == Constant(1.0):
                return apply("neg", gauge(inners[1], dim))
            case "*" | "min" | "+" | "max" | "sum" if all(calls(inner, COMPARISONS) for inner in inners):
                combine = "min" if condition.operator in ("*", "min") else "max"
                return apply(combine, *(gauge(inner, dim) for inner in inners))
    return apply("-", apply(">", condition, 0), 0.5)
