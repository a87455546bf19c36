"""Reads `estimators`, and matches each name with a class that fits the question."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from rbmcli.errors import Place, SpecError, excerpt, listed
from rbmcli.estimators.base import Estimator
from rbmcli.estimators.rare_outcomes import require_means
from rbmcli.inputs.fields import Options
from rbmcli.inputs.located import LocatedDict, shallow_copy
from rbmcli.inputs.validation import validate
from rbmcli.models.base import STEADY
from rbmcli.registry import ESTIMATORS, estimators_for, serves
from rbmcli.spec.task import Question


def with_estimator_mapping(document: LocatedDict, source: Place) -> Any:
    """The spec with a name or a list under `estimators` rewritten as a mapping from names to options."""
    written = document.get("estimators")
    if written is None or isinstance(written, dict):
        return document
    mapping, place = LocatedDict(), document.places.get("estimators", source)
    for index, item in enumerate(written if isinstance(written, list) else [written]):
        here = getattr(written, "places", {}).get(index, place)
        if not isinstance(item, dict | str):
            raise SpecError(f"{excerpt(item)} is not an estimator", "Give a name", ("estimators",), here)
        for name, options in (item if isinstance(item, dict) else {item: None}).items():
            if name in mapping:
                remedy = "Name it once, and sweep over its options"
                raise SpecError("this estimator is repeated", remedy, ("estimators", name), here)
            mapping.put(name, options, here)
    copy: Any = shallow_copy(document)
    copy["estimators"] = mapping
    return copy


def fit(
    name: str, written: Any, question: Question, folder: Path
) -> tuple[type[Estimator[Any, Any]], Options]:
    """The class and options for a named estimator, which has accepted the question."""
    try:
        steady, model = question.time == STEADY, question.model
        found = next((cls for cls in ESTIMATORS.classes(name) if serves(cls, type(model), steady)), None)
        if found is None:
            raise SpecError(f"it does not fit {_describe(question)}", _alternatives(question))
        if question.measures.need_paths and not found.follows_paths:
            raise _no_paths(question)
        options = validate(found.options_type, {} if written is None else written, folder)
        require_means(estimator := found.serving(model, question.time, question.measures, options))
        estimator.check()
    except SpecError as error:
        raise error.under("estimators", name) from None
    return found, options


def default_estimator(question: Question, folder: Path, small_chances: bool) -> str:
    """The first of the model's own choices that accepts the question."""
    refusals = []
    for name in question.model.estimators_for(question.measures, question.time):
        if name == "splitting" and not small_chances:
            continue
        try:
            fit(name, None, question, folder)
        except SpecError as error:
            refusals.append(error)
        else:
            return name
    if refusals:
        raise refusals[0]
    raise SpecError(
        f"no estimator is the default for {_describe(question)}", _alternatives(question), ("time",)
    )


def _path_followers(question: Question) -> list[str]:
    return [
        name
        for name, classes in ESTIMATORS.working().items()
        if any(cls.follows_paths and serves(cls, type(question.model), False) for cls in classes)
    ]


def _no_paths(question: Question) -> SpecError:
    asked = "several times" if question.measures.times else "functions of the path"
    able = _path_followers(question)
    remedy = f"Use {' or '.join(able)}" if able else "Ask about the state, and sweep over `time`"
    return SpecError(f"it gives the state at one time, so it cannot serve {asked}", remedy)


def _describe(question: Question) -> str:
    return f"the {question.kind} model {'in steady state' if question.time == STEADY else 'at a time'}"


def _alternatives(question: Question) -> str:
    steady = question.time == STEADY
    followers = _path_followers(question) if question.measures.need_paths else []
    if names := followers or estimators_for(type(question.model), steady):
        return f"Use one of: {listed(names, 20)}"
    return "Set `time` to a number" if steady else "Set `time` to steady"
