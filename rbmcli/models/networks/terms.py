"""Splits a measure into terms, each the mean of one kind of thing: visits, journeys, or moments in time."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal

from rbmcli.errors import SpecError, excerpt
from rbmcli.formula import shapes
from rbmcli.formula.tree import PATH_FUNCTIONS, TIME, Apply, Constant, Node, Variable, substitute, variables

VISIT_TIMES, COUNTS = ("wait", "sojourn"), ("number", "queue")
RATES, OUTCOMES = ("utilisation", "throughput"), ("lost", "abandoned")
PER_STATION = (*VISIT_TIMES, *COUNTS, *RATES, *OUTCOMES)
TOTAL = "total_sojourn"

Subject = Literal["visit", "journey", "state", "rate", "outcome"]


@dataclass
class Sum:
    """An offset plus multiples of terms."""

    offset: float = 0.0
    terms: dict[Node, float] = field(default_factory=dict)

    def add(self, other: Sum, factor: float = 1.0) -> Sum:
        self.offset += factor * other.offset
        for term, weight in other.terms.items():
            self.terms[term] = self.terms.get(term, 0.0) + factor * weight
        return self


def as_sum(node: Node) -> Sum:
    """Takes a formula apart as far as it is plainly linear."""
    if isinstance(node, Variable):
        return Sum(0.0, {node: 1.0})
    if (value := shapes.constant_value(node)) is not None:
        return Sum(value)
    assert isinstance(node, Apply)
    if node.operator in ("+", "-", "neg", "sum", "mean"):
        factors = {"-": [1.0, -1.0], "neg": [-1.0], "mean": [1 / len(node.arguments)] * len(node.arguments)}
        total = Sum()
        for argument, factor in zip(
            node.arguments, factors.get(node.operator) or [1.0] * len(node.arguments), strict=True
        ):
            total.add(as_sum(argument), factor)
        return total
    if node.operator in ("*", "/"):
        left, right = (shapes.constant_value(argument) for argument in node.arguments)
        if node.operator == "*" and left is not None:
            return Sum().add(as_sum(node.arguments[1]), left)
        if right is not None and (right or node.operator == "*"):
            return Sum().add(as_sum(node.arguments[0]), right if node.operator == "*" else 1 / right)
    return _of_an_outcome(node) or Sum(0.0, {node: 1.0})


def value_at(node: Node, value: float) -> float:
    """Of a formula with every variable at this value."""
    return shapes.constant_value(substitute(node, lambda _: Constant(value))) or 0.0


def _of_an_outcome(node: Node) -> Sum | None:
    """An outcome is 0 or 1, so any formula of it alone is linear."""
    first, *others = variables(node) or [TIME]
    if others or first.name not in OUTCOMES or shapes.follows_path(node):
        return None
    return Sum(value_at(node, 0.0), {first: value_at(node, 1.0) - value_at(node, 0.0)})


def subject(term: Node) -> Subject | None:
    """What a term is averaged over, or None if its names do not belong together."""
    found = variables(term) - {TIME}
    names, labels = {each.name for each in found}, {each.label for each in found}
    if names <= {*COUNTS}:
        return "state"
    if shapes.follows_path(term) or len(labels) > 1:
        return None
    if isinstance(term, Variable) and term.name in (*RATES, *OUTCOMES):
        return "rate" if term.name in RATES else "outcome"
    return "journey" if names == {TOTAL} else "visit" if names <= {*VISIT_TIMES, "abandoned"} else None


def _drifts_within(node: Node, within: bool = False) -> bool:
    if not isinstance(node, Apply):
        return within and node == TIME
    if within and node.operator in ("integral", "average", "first"):
        return True
    return any(_drifts_within(part, within or node.operator in PATH_FUNCTIONS) for part in node.arguments)


def split(formula: Node, text: str) -> Sum:
    """`as_sum`, for a measure that can be estimated."""
    total = as_sum(formula)
    for term in total.terms:
        if _drifts_within(term):
            raise SpecError(
                f"{excerpt(text)} follows the path of something that changes between events",
                "Within it, use only `number`, `queue`, highest(...) and lowest(...)",
            )
        if subject(term) is None and shapes.follows_path(term):
            problem = f"{excerpt(text)} follows the path of something other than the numbers present"
            raise SpecError(problem, "Use `number` and `queue` there, as in highest(number(NAME))")
        if subject(term) is None:
            raise SpecError(
                f"the network does not give {excerpt(text)}, which is about several things at once",
                "Use sums and multiples of measures, a formula of one visit such as wait(NAME) > 2, or one "
                "of the numbers present. For a formula of means, write E(...) around each",
            )
    return total
