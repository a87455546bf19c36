"""Makes the tasks of one point of a sweep: a plain one, or a study of several models or statistics."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from rbmcli.estimators.joint.design import Case, Design, Scenario
from rbmcli.estimators.joint.statistics import trial_means
from rbmcli.formula.statistics import is_statistic
from rbmcli.formula.tree import COMPARISONS, calls
from rbmcli.inputs.located import LocatedDict
from rbmcli.spec.derivatives import read_sensitivities
from rbmcli.spec.estimators import default_estimator, fit
from rbmcli.spec.overrides import Override
from rbmcli.spec.reader import Asked, Reader
from rbmcli.spec.scenarios import Variant, read_scenarios
from rbmcli.spec.schema import Tolerance
from rbmcli.spec.task import Goal, Question, Task, digest

_UNBOUNDED = Tolerance(math.inf, relative=False)
# Plain samples settle an absolute tolerance, or a search's limit, of this size within seconds.
_SMALL_CHANCE = 1e-4
_NUMBER = re.compile(r"(?<![\w.])(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")


class Asking:
    """What one document asks, read once for all its estimators."""

    def __init__(self, reader: Reader, document: LocatedDict) -> None:
        self._reader, self._variants = reader, read_scenarios(reader, document)
        self._spec = self._variants[0].asked.spec
        self._questions = [self._question(variant.asked) for variant in self._variants]
        self._sensitivities = [read_sensitivities(reader, variant) for variant in self._variants]

    def _question(self, asked: Asked) -> Question:
        """With the plain means that an estimator will be given, if statistics are asked."""
        case, shelf = asked.case, self._reader.shelf
        formulas = [row.formula for row in case.measures.rows]
        content = digest(asked.kind, case.model, case.time, formulas, *asked.spec.time[:-1])
        return Question(
            asked.kind, shelf.put(case.model), case.time, shelf.put(trial_means(case.measures)), content
        )

    def _scenario(self, index: int, name: str | None, document: LocatedDict) -> Scenario:
        variant, question, folder = self._variants[index], self._questions[index], self._reader.folder
        with variant.blamed(), self._reader.locating(document):
            name = name or default_estimator(question, folder, _needs_small_chances(variant.asked))
            found, options = fit(name, (document.get("estimators") or {}).get(name), question, folder)
        asked = variant.asked
        return Scenario(
            variant.name, asked.kind, asked.case, name, found, options, self._sensitivities[index]
        )

    def task(
        self,
        estimator: str | None,
        document: LocatedDict,
        swept: Mapping[str, Any],
        spec: LocatedDict,
        overrides: tuple[Override, ...],
    ) -> Task:
        """For a named estimator or the default. `document` is `spec` with the sweep's `overrides`."""
        scenarios = tuple(self._scenario(index, estimator, document) for index in range(len(self._variants)))
        first, asked = scenarios[0], self._spec
        goal = Goal(self._variants[0].asked.tolerances, asked.confidence, asked.samples, asked.max_seconds)
        method = first.estimator_name, first.estimator_type, first.options
        task = Task(
            self._questions[0], *method, goal, asked.seed, dict(swept), spec, overrides, self._reader.source
        )
        plain = first.name is None and not first.sensitivities and not _has_statistics(first.case)
        return task if plain else self._study(task, scenarios)

    def _study(self, task: Task, scenarios: tuple[Scenario, ...]) -> Task:
        asked = [
            (scenario.name, question.digest, [each.key for each in scenario.sensitivities])
            for scenario, question in zip(scenarios, self._questions, strict=True)
        ]
        methods = [(each.estimator_name, each.estimator_type.version, each.options) for each in scenarios]
        design, shelf = Design(digest(methods), scenarios, task.goal.confidence), self._reader.shelf
        question = replace(task.question, shelved_measures=shelf.put(design.measures), digest=digest(asked))
        goal = replace(task.goal, tolerances=_tolerances(design, self._variants))
        # Packing a design would build every model that its derivatives might need.
        shelved = shelf.hold(design) if scenarios[0].sensitivities else shelf.put(design)
        return replace(task, question=question, goal=goal, shelved_design=shelved)


def _needs_small_chances(asked: Asked) -> bool:
    """Whether a rare event's chance must be found, where plain samples would only show that it is small."""
    if asked.spec.samples is not None:
        return False
    if isinstance(search := asked.spec.optimise, dict) and search.get("require"):
        return any(0 < float(number) < _SMALL_CHANCE for number in _NUMBER.findall(str(search["require"])))
    return any(
        tolerance.relative or tolerance.size < _SMALL_CHANCE
        for tolerance, row in zip(asked.tolerances, asked.case.measures.rows, strict=True)
        if calls(row.formula, COMPARISONS)
    )


def _has_statistics(case: Case) -> bool:
    return any(is_statistic(row.formula) for row in case.measures.rows)


def _tolerances(design: Design, variants: list[Variant]) -> tuple[Tolerance, ...]:
    """Where scenarios are compared, the tolerance is on the difference and not on its two sides."""
    differences = [output for output in design.outputs if output.table == "differences"]
    compared = {side for each in differences for side in ((each.scenario, each.row), (0, each.against))}
    return tuple(
        _UNBOUNDED
        if output.table == "estimates" and (output.scenario, output.row) in compared
        else variants[output.scenario].asked.tolerances[output.row]
        for output in design.outputs
    )
