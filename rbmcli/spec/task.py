"""A task: one model, time, set of measures and estimator, with a goal."""

from __future__ import annotations

import contextlib
import dataclasses
import hashlib
import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from pydantic import BaseModel

from rbmcli.arrays import Array
from rbmcli.errors import Place, SpecError
from rbmcli.estimators.base import Estimator
from rbmcli.estimators.joint.design import Case, Design
from rbmcli.estimators.joint.statistics import trial_means
from rbmcli.estimators.joint.study import Study
from rbmcli.estimators.joint.truths import case_truths, study_truths
from rbmcli.formula.measures import Measures
from rbmcli.inputs.fields import Options
from rbmcli.inputs.located import LocatedDict, locate
from rbmcli.models.base import Model
from rbmcli.spec.overrides import Override, overridden
from rbmcli.spec.schema import Tolerance
from rbmcli.spec.shelf import Shelf, Shelved


@dataclass(frozen=True)
class Goal:
    """When a task is done. It is no part of the task's id, so a tighter goal adds to the work done."""

    tolerances: tuple[Tolerance, ...]
    confidence: float
    samples: int | None
    max_seconds: float | None

    @cached_property
    def relative(self) -> Array:
        """Which measures' tolerances are shares of their estimates."""
        return np.array([tolerance.relative for tolerance in self.tolerances])

    def allowed(self, estimates: Array) -> Array:
        """The half-width that each measure may have."""
        sizes = np.array([tolerance.size for tolerance in self.tolerances])
        return sizes * np.where(self.relative, abs(estimates), 1.0)


@dataclass(frozen=True)
class Question:
    """What is asked, whichever estimator answers."""

    kind: str
    shelved_model: Shelved[Model]
    time: float
    shelved_measures: Shelved[Measures]
    digest: str

    @property
    def model(self) -> Model:
        """Unpacked on demand. Hold it only while you work on it, as a sweep may have thousands."""
        return self.shelved_model.get()

    @property
    def measures(self) -> Measures:
        return self.shelved_measures.get()


@dataclass(frozen=True)
class Task:
    question: Question
    estimator_name: str
    estimator_type: type[Estimator[Any, Any]]
    options: Options
    goal: Goal
    seed: int | None
    swept: dict[str, Any]
    spec: LocatedDict
    """Before the sweep, and shared by all its tasks."""
    overrides: tuple[Override, ...]
    """What the sweep changes in it for this task."""
    source: Place
    shelved_design: Shelved[Design] | None = None
    """For a study, whose question holds the baseline's model and a measure for each row of every table."""

    @property
    def design(self) -> Design | None:
        """How scenarios, derivatives or statistics are read from shared samples, or None for plain means."""
        return None if self.shelved_design is None else self.shelved_design.get()

    @property
    def cases(self) -> list[Case]:
        """One for each scenario."""
        if design := self.design:
            return [scenario.case for scenario in design.scenarios]
        return [Case(self.question.model, self.question.time, self.question.measures)]

    @property
    def seen_cases(self) -> list[Case]:
        """As their estimators see them, which may be as an approximation."""
        methods = (
            [each.estimator_type for each in design.scenarios]
            if (design := self.design)
            else [self.estimator_type]
        )
        return [case.seen_by(method) for case, method in zip(self.cases, methods, strict=True)]

    def baseline(self) -> Task:
        """A study's first scenario as a plain task, to draw states or paths from."""
        if (design := self.design) is None:
            return self
        means = Shelf().hold(trial_means(design.scenarios[0].case.measures))
        question = dataclasses.replace(self.question, shelved_measures=means)
        return dataclasses.replace(self, question=question, shelved_design=None)

    def truths(self) -> Array:
        """Each row's closed form, or NaN."""
        return study_truths(design) if (design := self.design) else case_truths(self.cases[0])

    @property
    def document(self) -> LocatedDict:
        """The task's own spec, without any file that the sweep names."""
        document = self.spec
        for override in self.overrides:
            with contextlib.suppress(SpecError):
                document = overridden(document, override)
        return document

    @property
    def label(self) -> str:
        swept = ", ".join(f"{key} = {value}" for key, value in self.swept.items())
        return f"{self.estimator_name} ({swept})" if swept else self.estimator_name

    def estimator(self) -> Estimator[Any, Any]:
        """A new one. With a design, it is a study that drives the named estimator."""
        question = self.question
        if design := self.design:
            return Study(question.model, question.time, question.measures, design)
        return self.estimator_type.serving(question.model, question.time, question.measures, self.options)

    def id(self, drawn_seed: int) -> str:
        """A hash of all that decides a batch's numbers. The letter keeps it text in a spreadsheet."""
        seed = drawn_seed if self.seed is None else self.seed
        method: Any = self.estimator_name, self.estimator_type.version, self.options
        if design := self.design:
            method = Study.version, design.content
        return "t" + digest(self.question.digest, method, seed)[:15]

    def locate(self, error: SpecError) -> SpecError:
        """The error, with the file and line of its key."""
        return locate(error, self.document, self.source)


def digest(*content: Any) -> str:
    """A hash of the content that is the same in every process."""
    return hashlib.sha256(json.dumps(content, default=_plain, sort_keys=True).encode()).hexdigest()


def _plain(value: Any) -> Any:
    if isinstance(value, BaseModel):
        # Keys at their defaults are left out, so that a release may add a key and keep the ids.
        fields = [(name, getattr(value, name), info) for name, info in type(value).model_fields.items()]
        return {name: item for name, item, info in fields if not _is_default(item, info.default)}
    if isinstance(value, np.ndarray):
        return value.shape, hashlib.sha256((value + 0.0).astype("<f8").tobytes()).hexdigest()
    if dataclasses.is_dataclass(value):
        parts = [(field, getattr(value, field.name)) for field in dataclasses.fields(value) if field.compare]
        # A field that a later release adds is marked, so that the ids of tasks without it are kept.
        return {field.name: part for field, part in parts if not field.metadata.get("optional") or part}
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"a field of type {type(value).__name__} cannot identify a task; use plain values")


def _is_default(value: Any, default: Any) -> bool:
    return (
        isinstance(value, int | float | str | None)
        and isinstance(default, int | float | str | None)
        and value == default
    )
