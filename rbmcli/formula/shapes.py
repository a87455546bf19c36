"""Recognises what kind of function of the state a formula is."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from rbmcli.arrays import Array
from rbmcli.formula.evaluate import evaluate
from rbmcli.formula.tree import (
    COMPARISONS,
    PATH_FUNCTIONS,
    TIME,
    Apply,
    Constant,
    Node,
    Variable,
    calls,
    reduces_coordinates,
    variables,
)

STATE = Variable("y")
_COMBINE_BOUNDS: dict[str, Any] = {"+": sum, "*": np.prod, "max": max, "min": min, "mean": np.mean}


def coordinate(index: int) -> Variable:
    """The variable for a coordinate counted from 0."""
    return Variable(f"y{index + 1}")


def coordinates(node: Node, dim: int) -> list[int]:
    """The coordinates, counted from 0, that the formula reads."""
    found = variables(node) - {TIME}
    return list(range(dim)) if STATE in found else sorted(int(v.name[1:]) - 1 for v in found)


def follows_path(node: Node) -> bool:
    """Whether the formula reads more of the path than its end."""
    return bool(calls(node, PATH_FUNCTIONS))


def constant_value(node: Node) -> float | None:
    return None if variables(node) or follows_path(node) else float(evaluate(node, lambda name: np.nan))


@dataclass(frozen=True)
class Affine:
    """`offset + sum(weights[i] * y[i])`, with coordinates counted from 0."""

    offset: float
    weights: dict[int, float]

    def at(self, states: Array) -> Array:
        """For states with the coordinates along the first axis."""
        return sum((w * states[i] for i, w in self.weights.items()), np.full(states.shape[1:], self.offset))

    def scaled(self, factor: float) -> Affine:
        return Affine(factor * self.offset, {i: factor * weight for i, weight in self.weights.items()})


def _total(terms: list[Affine]) -> Affine:
    weights: dict[int, float] = {}
    for term in terms:
        for index, weight in term.weights.items():
            weights[index] = weights.get(index, 0.0) + weight
    return Affine(sum(term.offset for term in terms), weights)


def affine(node: Node, dim: int) -> Affine | None:
    """The formula as an affine function of the state, if it plainly is one."""
    if (value := constant_value(node)) is not None:
        return Affine(value, {})
    if not isinstance(node, Apply):
        return None if node in (STATE, TIME) else Affine(0.0, dict.fromkeys(coordinates(node, dim), 1.0))
    if node.operator in ("sum", "mean") and node.arguments == (STATE,):
        return Affine(0.0, dict.fromkeys(range(dim), 1.0 if node.operator == "sum" else 1 / dim))
    terms = [term for argument in node.arguments if (term := affine(argument, dim)) is not None]
    if len(terms) < len(node.arguments):
        return None
    match node.operator, terms:
        case "+" | "sum", _:
            return _total(terms)
        case "mean", _:
            return _total(terms).scaled(1 / len(terms))
        case "neg", [term]:
            return term.scaled(-1)
        case "-", [left, right]:
            return _total([left, right.scaled(-1)])
        case "*", [left, right] if not (left.weights and right.weights):
            return left.scaled(right.offset) if left.weights else right.scaled(left.offset)
        case "/", [left, right] if not right.weights and right.offset:
            return left.scaled(1 / right.offset)
    return None


@dataclass(frozen=True)
class Threshold:
    """The event `quantity <relation> level`."""

    quantity: Node
    relation: str
    level: float


def threshold(node: Node) -> Threshold | None:
    """The formula as a comparison with a number, whichever side the number is on."""
    if not isinstance(node, Apply) or node.operator not in COMPARISONS:
        return None
    left, right = node.arguments
    if (level := constant_value(right)) is not None:
        return Threshold(left, node.operator, level)
    if (level := constant_value(left)) is not None:
        return Threshold(right, node.operator.translate(str.maketrans("<>", "><")), level)
    return None


def is_probability(node: Node) -> bool:
    """Whether the formula is built from events and lies in [0, 1]."""
    bounds = _event_bounds(node)
    return bounds is not None and bounds[0] >= 0 and bounds[1] <= 1 + 1e-12 and bool(variables(node))


def _event_bounds(node: Node) -> tuple[float, float] | None:
    """The range of a formula that combines events and numbers that are not negative."""
    if not isinstance(node, Apply):
        return (node.value, node.value) if isinstance(node, Constant) and node.value >= 0 else None
    if node.operator in COMPARISONS:
        return 0.0, 1.0
    if node.operator in ("highest", "lowest", "average"):
        return _event_bounds(node.arguments[0])
    parts = [part for argument in node.arguments if (part := _event_bounds(argument))]
    if len(parts) < len(node.arguments):
        return None
    lows, highs = zip(*parts, strict=True)
    if node.operator == "-":
        return (lows[0] - highs[1], highs[0] - lows[1]) if lows[0] >= highs[1] else None
    combine = _COMBINE_BOUNDS.get(node.operator)
    return (float(combine(lows)), float(combine(highs))) if combine else None


def free_variables(node: Node) -> set[Variable]:
    """The variables that no reduction over coordinates encloses."""
    if isinstance(node, Apply) and not reduces_coordinates(node):
        return set().union(*map(free_variables, node.arguments))
    return {node} if isinstance(node, Variable) else set()


def substitute_free(node: Node, replacements: dict[Variable, Node]) -> Node:
    if isinstance(node, Apply) and not reduces_coordinates(node):
        return Apply(node.operator, tuple(substitute_free(a, replacements) for a in node.arguments))
    return replacements.get(node, node) if isinstance(node, Variable) else node


def of_the_state(node: Node) -> Node:
    """A function of the path has the tail of its argument, apart from a time, which is bounded."""
    if node == TIME or (isinstance(node, Apply) and node.operator == "first"):
        return Constant(1.0)
    if not isinstance(node, Apply):
        return node
    arguments = tuple(map(of_the_state, node.arguments))
    return arguments[0] if node.operator in PATH_FUNCTIONS else Apply(node.operator, arguments)
