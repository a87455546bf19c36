"""Works out a measure's expectation from a known law, where the measure's form allows it."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from rbmcli.arrays import Array
from rbmcli.formula import shapes
from rbmcli.formula.tree import TIME, Apply, Node, Variable, reduces_coordinates
from rbmcli.models.base import STEADY
from rbmcli.models.reflected import laws
from rbmcli.models.reflected.process import Process

# One less a probability keeps five digits down to here.
_LEAST_COMPLEMENT = 1e-10


def closed_forms(process: Process, time: float, formulas: Sequence[Node]) -> list[float | None]:
    """The expectation of each formula, or None where no law gives it."""
    known: list[laws.Law] = [laws.Transient(process, time)]
    if time == STEADY:
        special = [law(process) for law in (laws.SymmetricMeans, laws.HarrisonTandem) if law.applies(process)]
        known = [laws.ProductForm(process), laws.Buffered(process), *special]
    solvers = [_Expectation(law, process.dim) for law in known]
    with np.errstate(all="ignore"):
        answers = ((solver.of(formula) for solver in solvers) for formula in formulas)
        found = [next((a for a in each if a is not None and math.isfinite(a)), None) for each in answers]
    # The last digits are the rounding of a matrix inverse.
    return [None if value is None else float(f"{value:.13g}") for value in found]


class _Expectation:
    def __init__(self, law: laws.Law, dim: int) -> None:
        self.law, self.dim = law, dim

    def of(self, node: Node) -> float | None:
        if (value := shapes.constant_value(node)) is not None:
            return value
        if (powers := self.powers(node)) is not None:
            return self.law.moment(powers)
        if (event := shapes.threshold(node)) is not None:
            return self.probability(event)
        return self.operation(node) if isinstance(node, Apply) else None

    def operation(self, node: Apply) -> float | None:
        terms = self.terms(node)
        match node.operator:
            case "+" | "sum":
                return self.weighted(terms, [1.0] * len(terms))
            case "mean":
                return self.weighted(terms, [1 / len(terms)] * len(terms))
            case "-" | "neg":
                return self.weighted(terms, [1.0, -1.0][-len(terms) :])
            case "/" if divisor := shapes.constant_value(terms[1]):
                return self.weighted(terms[:1], [1 / divisor])
            case "*" if self.independent(*terms):
                factor = self.of(terms[0])
                return None if factor is None else self.weighted(terms[1:], [factor])
            case "max" | "min" if (means := self.extreme_means(node)) is not None:
                if node.operator == "min":
                    return float(1 / (1 / means).sum())
                levels, weights = laws.quadrature(math.log(1e-14 * means.max()), math.log(60 * means.max()))
                return float(weights @ [math.exp(x) * _max_exceeds(means, math.exp(x)) for x in levels])
        return None

    def terms(self, node: Apply) -> Sequence[Node]:
        if not reduces_coordinates(node) or shapes.STATE not in shapes.free_variables(node.arguments[0]):
            return node.arguments
        each = ({shapes.STATE: shapes.coordinate(i)} for i in range(self.dim))
        return [shapes.substitute_free(node.arguments[0], dict(replacement)) for replacement in each]

    def weighted(self, terms: Sequence[Node], weights: list[float]) -> float | None:
        total = 0.0
        for term, weight in zip(terms, weights, strict=True):
            if (value := self.of(term)) is None:
                return None
            total += weight * value
        return total

    def independent(self, left: Node, right: Node) -> bool:
        first, second = shapes.coordinates(left, self.dim), shapes.coordinates(right, self.dim)
        if not first or not second:
            return True
        return not set(first) & set(second) and self.law.exponential_means(first + second) is not None

    def powers(self, node: Node) -> laws.Weights | None:
        """The formula as a product of positive powers of coordinates."""
        match node:
            case Variable() if node != TIME:
                return dict.fromkeys(shapes.coordinates(node, self.dim), 1.0)
            case Apply("sqrt", (base,)):
                return self.raised(base, 0.5)
            case Apply("^", (base, exponent)) if (power := shapes.constant_value(exponent) or 0) > 0:
                return self.raised(base, power)
            case Apply("*", (left, right)) if (first := self.powers(left)) and (second := self.powers(right)):
                return {i: first.get(i, 0.0) + second.get(i, 0.0) for i in first | second}
        return None

    def raised(self, base: Node, power: float) -> laws.Weights | None:
        powers = self.powers(base)
        return None if powers is None else {i: power * inner for i, inner in powers.items()}

    def extreme_means(self, node: Node) -> Array | None:
        """For the largest or smallest of distinct coordinates that are independent exponentials."""
        if not isinstance(node, Apply) or node.operator not in ("max", "min"):
            return None
        terms = self.terms(node)
        if not all(isinstance(term, Variable) and term != TIME for term in terms):
            return None
        return self.law.exponential_means(shapes.coordinates(node, self.dim))

    def probability(self, event: shapes.Threshold) -> float | None:
        above = self.exceeds(event.quantity, event.level)
        if above is None or event.relation in ("==", "!="):
            return None
        if ">" in event.relation:
            return above
        return 1 - above if 1 - above > _LEAST_COMPLEMENT else None

    def exceeds(self, quantity: Node, level: float) -> float | None:
        if (line := shapes.affine(quantity, self.dim)) is not None:
            if min(line.weights.values(), default=0) <= 0 or level < line.offset:
                return None
            return self.law.exceeds(line.weights, level - line.offset)
        if (means := self.extreme_means(quantity)) is None or level <= 0:
            return None
        largest = isinstance(quantity, Apply) and quantity.operator == "max"
        return _max_exceeds(means, level) if largest else math.exp(-level * (1 / means).sum())


def _max_exceeds(means: Array, level: float) -> float:
    return float(-np.expm1(np.log1p(-np.exp(-level / means)).sum()))
