"""The closed forms of statistics, differences and derivatives, for the `truth` column only."""

from __future__ import annotations

import math

import numpy as np

from rbmcli.arrays import Array
from rbmcli.errors import SpecError
from rbmcli.estimators.joint.design import Case, Design, Output
from rbmcli.estimators.joint.statistics import quantile_level, with_statistics
from rbmcli.formula.measures import Measure, Measures
from rbmcli.formula.shapes import constant_value, follows_path
from rbmcli.formula.statistics import is_statistic
from rbmcli.formula.tree import Apply, Constant, Node, apply

# A quantile is sought between these powers of ten, of either sign, and then among so many points at a time.
_DECADES, _POINTS, _ROUNDS = 30, 16, 12


def case_truths(case: Case) -> Array:
    """Each row's closed form, or NaN."""
    rows, truths = case.measures.rows, np.full(len(case.measures), np.nan)
    by_time: dict[float, list[int]] = {}
    for index, row in enumerate(rows):
        if is_statistic(row.formula):
            truths[index] = _statistic(case, row)
        elif not follows_path(row.formula):
            by_time.setdefault(case.time if row.time is None else row.time, []).append(index)
        elif (truth := case.model.path_truth(row.formula, row.time or case.time)) is not None:
            truths[index] = truth
    for time, asked in by_time.items():
        truths[asked] = np.array(case.model.truths(case.measures.select(asked), time), dtype=float)
    return truths


def study_truths(design: Design) -> Array:
    """One for each output."""
    own = [case_truths(scenario.case) for scenario in design.scenarios]
    slopes: dict[tuple[int, int], Array] = {}

    def truth(output: Output) -> float:
        known = own[output.scenario]
        if output.table != "derivatives" or math.isnan(known[output.row]):
            return known[output.row] - (own[0][output.against] if output.table == "differences" else 0)
        if (key := (output.scenario, output.against)) not in slopes:
            sensitivity = design.scenarios[output.scenario].sensitivities[output.against]
            slopes[key] = np.sum(
                [
                    weight * (case_truths(sensitivity.case(offset)) - known)
                    for offset, (weight, _) in sensitivity.weights(len(sensitivity.steps) - 1).items()
                    if offset
                ],
                axis=0,
            )
        return slopes[key][output.row]

    return np.array([truth(output) for output in design.outputs])


def _statistic(case: Case, row: Measure) -> float:
    def means(*formulas: Node) -> Array:
        rows = Measures((Measure(row.name, formula, row.time) for formula in formulas), case.measures.dim)
        try:
            return case_truths(Case(case.model, case.time, rows))
        except SpecError:
            return np.full(len(formulas), np.nan)

    def quantile(quantity: Node, probability: float) -> float:
        powers = 10.0 ** np.arange(-_DECADES, _DECADES + 1)
        points = np.concatenate([-powers[::-1], [0.0], powers])
        for _ in range(_ROUNDS):
            tails = means(*(apply(">", quantity, point) for point in points))
            points, tails = points[~np.isnan(tails)], tails[~np.isnan(tails)]
            reached = np.flatnonzero(tails <= (1 - probability) * (1 + 1e-12))
            if not reached.size or not reached[0]:
                return math.nan
            points = np.linspace(points[reached[0] - 1], points[reached[0]], _POINTS + 1)
        return float(f"{points[-1]:.12g}")

    def value(call: Apply) -> Node:
        first, last = call.arguments[0], call.arguments[-1]
        if call.operator == "cov":
            product, *factors = means(
                apply("^", first, 2) if first == last else apply("*", first, last), first, last
            )
            return Constant(product - math.prod(factors))
        return Constant(means(first)[0] if call.operator == "E" else quantile(first, quantile_level(call)))

    exact = constant_value(with_statistics(row.formula, value))
    return exact if exact is not None and math.isfinite(exact) else math.nan
