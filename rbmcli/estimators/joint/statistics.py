"""Turns the statistics asked of one model into plain means for its estimator, and back."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass, field
from typing import Any

import numpy as np

from rbmcli.arrays import Array
from rbmcli.estimators.joint.grids import Grid, fractional
from rbmcli.estimators.joint.quantiles import Inversion
from rbmcli.estimators.joint.readings import Precision, Reading
from rbmcli.formula.evaluate import evaluate
from rbmcli.formula.measures import Measure, Measures
from rbmcli.formula.statistics import STATISTICS, is_statistic
from rbmcli.formula.tree import Apply, Constant, Node, Variable, apply, calls

Timed = tuple[Node, float | None]
"""A formula, and its time if the task has several."""


@dataclass(frozen=True)
class Placement:
    """Where one model's statistics are looked for, in the order of `Statistics`' lists."""

    centres: list[float] = field(default_factory=list)
    """Products are taken about these rough means, so that a large mean does not swamp a small spread."""
    grids: list[Grid] = field(default_factory=list)

    def plain(self) -> list[Any]:
        return [self.centres, [list(astuple(grid)) for grid in self.grids]]

    @classmethod
    def from_plain(cls, plain: list[Any]) -> Placement:
        return cls(plain[0], [Grid(*grid) for grid in plain[1]])


class Statistics:
    """The rows asked of one model. With no placement, its means are those of a survey that finds one."""

    def __init__(self, asked: Measures, placement: Placement | None) -> None:
        self.asked, self.placement = asked, placement
        found = [(call, row) for row in asked.rows for call in calls(row.formula, STATISTICS)]
        self._centred = list(
            dict.fromkeys(
                (f, row.time) for call, row in found if call.operator == "cov" for f in call.arguments
            )
        )
        self._quantiles = list(
            dict.fromkeys((call, row.time) for call, row in found if call.operator == "quantile")
        )
        means: dict[Timed, str] = {
            (r.formula, r.time): r.name for r in asked.rows if not is_statistic(r.formula)
        }
        for call, row in found:
            for number, formula in enumerate(self._means_of(call, row.time), 1):
                means.setdefault((formula, row.time), f"part {number} of {row.name}")
        in_time = sorted(means, key=lambda timed: timed[1] or 0.0)
        self._rows = {timed: index for index, timed in enumerate(in_time)}
        self.means = Measures((Measure(means[timed], *timed) for timed in in_time), asked.dim)

    @property
    def needs_survey(self) -> bool:
        return self.placement is None and bool(self._centred or self._quantiles)

    def _means_of(self, call: Apply, time: float | None) -> list[Node]:
        quantity = call.arguments[0]
        if call.operator == "E" or (call.operator == "cov" and self.placement is None):
            return list(call.arguments)
        if self.placement is None:
            return [quantity, apply("^", quantity, 2), fractional(quantity)]
        if call.operator == "quantile":
            return self.placement.grids[self._quantiles.index((call, time))].events(quantity)
        first, second = (apply("-", each, self._centre(each, time)) for each in call.arguments)
        return [*call.arguments, apply("^", first, 2) if first == second else apply("*", first, second)]

    def _centre(self, quantity: Node, time: float | None) -> float:
        return self.placement.centres[self._centred.index((quantity, time))] if self.placement else 0.0

    def _readings_of(self, call: Apply, time: float | None, means: Sequence[Reading]) -> list[Reading]:
        return [means[self._rows[formula, time]] for formula in self._means_of(call, time)]

    def surveyed(self, means: Sequence[Reading]) -> Placement:
        grids = []
        for call, time in self._quantiles:
            mean, square, fraction = self._readings_of(call, time, means)
            deviation = max(
                math.sqrt(abs(square.value - mean.value**2)), float(np.nan_to_num(mean.half_width))
            )
            grids.append(Grid.around(mean.value, deviation, quantile_level(call), fraction.value == 0))
        return Placement([means[self._rows[timed]].value for timed in self._centred], grids)

    def inversions(self, means: Sequence[Reading], precision: Precision) -> list[Inversion]:
        grids = self.placement.grids if self.placement else []
        return [
            Inversion(grid, quantile_level(call), self._readings_of(call, time, means), precision)
            for grid, (call, time) in zip(grids, self._quantiles, strict=False)
        ]

    def read(
        self, means: Sequence[Reading], inversions: Sequence[Inversion], precision: Precision
    ) -> list[Reading]:
        """A reading for each row asked."""
        quantiles = {timed: each.reading for timed, each in zip(self._quantiles, inversions, strict=True)}
        return [self._read(row, means, quantiles, precision) for row in self.asked.rows]

    def _read(
        self,
        row: Measure,
        means: Sequence[Reading],
        quantiles: dict[tuple[Apply, float | None], Reading],
        precision: Precision,
    ) -> Reading:
        if not is_statistic(row.formula):
            return means[self._rows[row.formula, row.time]]
        inputs: dict[int, tuple[Variable, Reading]] = {}

        def variable(reading: Reading) -> Node:
            return inputs.setdefault(id(reading), (Variable(str(len(inputs))), reading))[0]

        def written_out(call: Apply) -> Node:
            if call.operator == "quantile":
                return variable(quantiles[call, row.time])
            *factors, product = map(variable, self._readings_of(call, row.time, means))
            offsets = [
                apply("-", f, self._centre(q, row.time))
                for f, q in zip(factors, call.arguments, strict=False)
            ]
            return apply("-", product, apply("*", *offsets)) if offsets else product

        formula = with_statistics(row.formula, written_out)
        readings = [reading for _, reading in inputs.values()]
        if isinstance(formula, Variable):
            return readings[0]

        def function(values: Array) -> Array:
            return evaluate(formula, lambda name: values[int(name)])

        return precision.formula(function, readings)


def quantile_level(call: Apply) -> float:
    """The probability in `quantile(f, probability)`."""
    level = call.arguments[1]
    assert isinstance(level, Constant)
    return level.value


def with_statistics(formula: Node, replacement: Callable[[Apply], Node]) -> Node:
    """The formula with each statistic in it replaced."""
    if not isinstance(formula, Apply):
        return formula
    if formula.operator in STATISTICS:
        return replacement(formula)
    return Apply(formula.operator, tuple(with_statistics(each, replacement) for each in formula.arguments))


def trial_means(asked: Measures) -> Measures:
    """Means of the kinds that the statistics will need, for an estimator to accept or refuse."""
    found = [call for row in asked.rows for call in calls(row.formula, STATISTICS)]
    if not found:
        return asked
    placement = Placement([0.0] * 2 * len(found), [Grid.covering(-1e-9, 1e-9, whole=False)] * len(found))
    return Statistics(asked, placement).means
