"""Known answers for scalar chains, for the `truth` column."""

from __future__ import annotations

import math

import numpy as np

from rbmcli.arrays import Array
from rbmcli.formula import shapes
from rbmcli.formula.evaluate import evaluate
from rbmcli.formula.tree import Node


def scalar_values(formula: Node, states: Array) -> Array:
    """A measure at each of several values of a scalar state. It may be NaN or infinite."""
    values = evaluate(formula, lambda name: states[None] if name == "y" else states, 2)
    return np.broadcast_to(values, states.shape)


def linear_truth(formula: Node, mean: float) -> float | None:
    """For an affine measure of a state with this mean."""
    if (line := shapes.affine(formula, 1)) is None or not math.isfinite(mean):
        return None
    return line.offset + line.weights.get(0, 0.0) * mean


def exponential_truth(formula: Node, positive: float, rate: float) -> float | None:
    """For a state that is 0, or else, with chance `positive`, exponential."""
    event = shapes.threshold(formula)
    if event is None or event.quantity != shapes.coordinate(0) or event.relation not in (">", "<="):
        return linear_truth(formula, positive / rate)
    tail = positive * math.exp(-rate * event.level) if event.level >= 0 else 1.0
    return tail if event.relation == ">" else 1 - tail


def discrete_truth(formula: Node, law: Array) -> float | None:
    """For a state that is k with chance `law[k]`, where the tail that was cut off cannot matter."""
    values = scalar_values(formula, np.arange(len(law) + 1.0))
    if not np.isfinite(values).all():
        return None
    value = float(values[:-1] @ law)
    return value if max(1.0, abs(values[-1])) * 1e-25 < abs(value) else None
