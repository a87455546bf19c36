"""What a study asks: its scenarios, the keys to differentiate by, and the rows that come out."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

from rbmcli.estimators.base import Estimator
from rbmcli.estimators.joint.statistics import trial_means
from rbmcli.formula.measures import Measure, Measures
from rbmcli.formula.statistics import is_statistic
from rbmcli.formula.tree import Variable
from rbmcli.inputs.fields import Options
from rbmcli.models.base import Model

Table = Literal["estimates", "differences", "derivatives"]
Rows = list[dict[str, Any]]


@dataclass(frozen=True)
class Case:
    """A model and what is asked of it."""

    model: Model
    time: float
    measures: Measures

    def seen_by(self, method: type[Estimator[Any, Any]]) -> Case:
        """The model that a method simulates, and the means that it estimates."""
        model, means = self.model.seen_by(method.needs, trial_means(self.measures))
        return Case(model, self.time, means)


class Sensitivity:
    """Finite differences in one key. `build` gives the case with the key moved by an offset."""

    def __init__(
        self,
        key: str,
        value: float,
        size: float,
        steps: list[float],
        side: int,
        build: Callable[[float], Case],
    ) -> None:
        self.key, self.value = key, value
        self.size = size
        """The key's value without its sign, or a typical one if that is 0."""
        self.steps = steps
        """To try in turn, each half of the last."""
        self.side = side
        """0 for central differences; 1 or -1 if the key can only rise or fall."""
        self._build: Callable[[float], Case] | None = build
        self._cases: dict[float, Case] = {}

    def case(self, offset: float) -> Case:
        if offset not in self._cases and self._build is not None:
            self._cases[offset] = self._build(offset)
        return self._cases[offset]

    def __getstate__(self) -> dict[str, Any]:
        """A cluster's workers cannot read the user's files, so every case travels ready made."""
        offsets = {offset for rung in range(len(self.steps)) for offset in self.weights(rung) if offset}
        return {**vars(self), "_build": None, "_cases": {offset: self.case(offset) for offset in offsets}}

    def _second_order(self, step: float) -> dict[float, float]:
        if not self.side:
            return {step: 0.5 / step, -step: -0.5 / step}
        step *= self.side
        return {0.0: -1.5 / step, step: 2 / step, 2 * step: -0.5 / step}

    def weights(self, rung: int) -> dict[float, tuple[float, float]]:
        """By offset: its weight in the derivative, and in the correction that extrapolating added to it."""
        near, far = (self._second_order(times * self.steps[rung]) for times in (1, 2))
        corrections = {offset: (near.get(offset, 0) - far.get(offset, 0)) / 3 for offset in near | far}
        return {offset: (near.get(offset, 0) + each, each) for offset, each in corrections.items()}

    def kink_weights(self, rung: int) -> dict[float, float]:
        """By offset: a fourth difference, scaled to give half of any jump in the slope at the key's value.

        Central differences skip that value, and so would miss a peak that is narrower than their step.
        """
        step = self.steps[rung]
        weights = {0: 6, 1: -4, -1: -4, 2: 1, -2: 1} if not self.side else {}
        return {times * step: weight / (4 * step) for times, weight in weights.items()}


@dataclass(frozen=True)
class Scenario:
    name: str | None
    kind: str
    case: Case
    estimator_name: str
    estimator_type: type[Estimator[Any, Any]]
    options: Options
    sensitivities: tuple[Sensitivity, ...] = ()


@dataclass(frozen=True)
class Output:
    """One row of a table."""

    table: Table
    scenario: int
    row: int
    """Among the scenario's measures."""
    against: int = 0
    """For a difference, the baseline's row. For a derivative, which of the scenario's sensitivities."""


@dataclass(frozen=True)
class Design:
    content: str
    """A hash of the scenarios' estimators, their versions and their options."""
    scenarios: tuple[Scenario, ...]
    confidence: float

    @cached_property
    def outputs(self) -> list[Output]:
        rows = [scenario.case.measures.rows for scenario in self.scenarios]
        baseline = {identity: index for index, identity in enumerate(_identities(rows[0]))}
        outputs = [Output("estimates", s, row) for s, own in enumerate(rows) for row in range(len(own))]
        for s, scenario in enumerate(self.scenarios):
            shared = [(row, baseline.get(each)) for row, each in enumerate(_identities(rows[s]))] if s else []
            outputs += [Output("differences", s, row, base) for row, base in shared if base is not None]
            keys = range(len(scenario.sensitivities))
            outputs += [Output("derivatives", s, row, key) for row in range(len(rows[s])) for key in keys]
        return outputs

    def measure(self, output: Output) -> Measure:
        return self.scenarios[output.scenario].case.measures.rows[output.row]

    @cached_property
    def measures(self) -> Measures:
        """The outputs, named for messages."""
        return Measures(map(self._described, self.outputs), self.scenarios[0].case.measures.dim)

    def _described(self, output: Output) -> Measure:
        row, scenario = self.measure(output), self.scenarios[output.scenario]
        name = row.name if scenario.name is None else f"{row.name} in {scenario.name}"
        if output.table == "estimates":
            return Measure(name, row.formula, row.time)
        if output.table == "differences":
            return Measure(f"the change of {name}", Variable("change"), row.time)
        key = scenario.sensitivities[output.against].key
        return Measure(f"the derivative of {name} by {key}", Variable("change"), row.time)

    @property
    def covaries(self) -> bool:
        """Whether any output combines estimates that share their noise."""
        first = self.scenarios[0]
        statistics = any(is_statistic(row.formula) for row in first.case.measures.rows)
        return len(self.scenarios) > 1 or bool(first.sensitivities) or statistics


def _identities(rows: tuple[Measure, ...]) -> list[tuple[str, float | None]]:
    return [(row.name, row.time) for row in rows]


def by_scenario(named: Iterable[tuple[str | None, Mapping[str, Rows]]]) -> dict[str, Rows]:
    """The scenarios' tables joined, with a `scenario` column if they have names."""
    joined: dict[str, Rows] = {}
    for name, tables in named:
        label = {} if name is None else {"scenario": name}
        for table, rows in tables.items():
            joined.setdefault(table, []).extend(label | row for row in rows)
    return joined
