"""Reads a spec, with its overrides and sweep, into validated tasks."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any

from rbmcli import limits
from rbmcli.errors import Place, SpecError, listed, suggest
from rbmcli.inputs.given import from_python
from rbmcli.inputs.located import LocatedDict, locate, shallow_copy
from rbmcli.inputs.matrices import with_lists
from rbmcli.inputs.notes import collecting_notes
from rbmcli.inputs.scalars import unspelt
from rbmcli.inputs.text import read_text
from rbmcli.inputs.validation import validate
from rbmcli.inputs.yaml_reader import read_yaml
from rbmcli.models.base import Model
from rbmcli.registry import MODELS
from rbmcli.spec import sweeps
from rbmcli.spec.estimators import default_estimator, fit, with_estimator_mapping
from rbmcli.spec.measures import read_measures
from rbmcli.spec.overrides import Override, overridden
from rbmcli.spec.schema import Spec
from rbmcli.spec.shelf import Shelf
from rbmcli.spec.task import Goal, Question, Task, digest

Source = str | PathLike[str] | Mapping[str, Any]


@dataclass(frozen=True)
class Experiment:
    name: str
    resolved: dict[str, Any]
    """The spec with its overrides and top-level defaults filled in."""
    seed: int | None
    replications: int
    swept_keys: tuple[str, ...]
    tasks: tuple[Task, ...]
    numeric_name: str | None = None
    """How release 0.1 read a name that looks like a number, if that differs: 10 for 010."""
    notes: tuple[str, ...] = ()
    """How the spec's files were read, wherever that took a judgement."""


def load(source: Source, overrides: Sequence[Override] = ()) -> Experiment:
    """Every task is validated here, before any work starts."""
    with collecting_notes() as notes:
        return replace(_load(source, overrides), notes=tuple(notes))


def _load(source: Source, overrides: Sequence[Override]) -> Experiment:
    if isinstance(source, Mapping):
        reader = _Reader(Place("spec"), Path())
        return reader.experiment(LocatedDict({"name": "experiment", **from_python(source)}), overrides)
    path = Path(source)
    document = read_yaml(read_text(path, limits.SPEC_BYTES), str(path))
    if not isinstance(document, LocatedDict):
        remedy = "Start from what `rbm init` writes"
        raise SpecError("a spec is a mapping with a `model` key", remedy, place=Place(str(path), 1))
    document.setdefault("name", path.stem)
    return _Reader(Place(str(path), 1), path.parent).experiment(document, overrides)


@dataclass(frozen=True)
class _Reader:
    source: Place
    folder: Path
    shelf: Shelf = field(default_factory=Shelf)

    @contextlib.contextmanager
    def locating(self, document: Any) -> Iterator[None]:
        try:
            yield
        except SpecError as error:
            raise locate(error, document, self.source) from None

    def experiment(self, document: LocatedDict, overrides: Sequence[Override]) -> Experiment:
        for override in overrides:
            document = _without_axis(self.apply(document, [override]), override.path)
        document = self.expanded(document)
        with self.locating(document):
            spec = validate(Spec, document)
            axes = sweeps.read_axes(document, self.source)
            self.check_axes(document, axes, spec.replications)
        tasks = self.all_tasks(document, axes, spec.replications)
        defaults = {"time": "steady", "tolerance": "1%", "confidence": spec.confidence, "replications": 1}
        resolved = {"name": spec.name} | {key: value for key, value in document.items() if key != "name"}
        resolved |= {key: value for key, value in defaults.items() if key not in document}
        numeric_name = None if (number := str(unspelt(document["name"]))) == spec.name else number
        keys = tuple(axis[0].path for axis in axes)
        return Experiment(spec.name, resolved, spec.seed, spec.replications, keys, tuple(tasks), numeric_name)

    def all_tasks(self, document: LocatedDict, axes: list[sweeps.Axis], replications: int) -> list[Task]:
        tasks: list[Task] = []
        rows, fewest, points_left = 0, limits.RESULT_ROWS, sweeps.count(axes, None)
        for point in sweeps.points(axes, None):
            tasks.extend(added := list(self.tasks(document, point, axes)))
            size = len(added) * len(added[0].question.measures) * replications
            rows, fewest, points_left = rows + size, min(fewest, size), points_left - 1
            with self.locating(document), _blaming_size(axes):
                sweeps.check_task_count(len(tasks) * replications)
                # Looking ahead refuses a large sweep before its tasks have taken the memory.
                sweeps.check_row_count(rows + fewest * points_left)
        return tasks

    def check_axes(self, document: LocatedDict, axes: list[sweeps.Axis], replications: int) -> None:
        owners = dict.fromkeys(name for axis in axes if (name := sweeps.owner(axis)))
        names = document.get("estimators") or owners
        for axis in axes:
            if (name := sweeps.owner(axis)) and name not in names:
                key = ("sweep", axis[0].path)
                raise SpecError(f"'{name}' is not among the spec's estimators", suggest(name, names), key)
        per_point = sum(sweeps.count(axes, name) for name in names) or 1
        with _blaming_size(axes):
            sweeps.check_task_count(sweeps.count(axes, None) * per_point * replications)

    def apply(self, document: LocatedDict, overrides: Iterable[Override]) -> LocatedDict:
        for override in overrides:
            # A file that is about to be replaced need not exist.
            reaches_inside = override.path.count(".") > 1 and override.path.startswith("model.")
            document = (
                self.expanded(document) if reaches_inside else with_estimator_mapping(document, self.source)
            )
            kind = _known_kind(document)
            document = overridden(document, override, kind.exclusive_keys if kind else ())
        return document

    def expanded(self, document: LocatedDict) -> LocatedDict:
        """The spec in its long form, with estimators as a mapping and the model's files inline."""
        copy: Any = shallow_copy(with_estimator_mapping(document, self.source))
        if kind := _known_kind(copy):
            copy["model"] = shallow_copy(copy["model"])
            with self.locating(copy):
                try:
                    kind.inline_files(copy["model"], self.folder)
                    with_lists(copy["model"], kind)
                except SpecError as error:
                    raise error.under("model") from None
        return copy

    def tasks(self, spec: LocatedDict, point: Sequence[Override], axes: list[sweeps.Axis]) -> Iterator[Task]:
        document = self.expanded(self.apply(spec, point))
        with self.locating(document):
            question, goal, seed = self.question(document)
            names = document.get("estimators") or dict.fromkeys(filter(None, map(sweeps.owner, axes)))
            names = names or [default_estimator(question, self.folder)]
        for name in names:
            for own in sweeps.points(axes, name):
                variant = self.apply(document, own)
                with self.locating(variant):
                    found, options = fit(
                        name, (variant.get("estimators") or {}).get(name), question, self.folder
                    )
                swept = {override.path: override.label for override in (*point, *own)}
                yield Task(
                    question, name, found, options, goal, seed, swept, spec, (*point, *own), self.source
                )

    def question(self, document: LocatedDict) -> tuple[Question, Goal, int | None]:
        spec = validate(Spec, document)
        kind, model = self.model(document["model"])
        *earlier, time = spec.time
        model.check_time(time)
        model.check_earlier_times(earlier)
        measures, tolerances = read_measures(spec, model)
        content = digest(kind, model, time, [row.formula for row in measures.rows], *earlier)
        goal = Goal(tolerances, spec.confidence, spec.samples, spec.max_seconds)
        question = Question(kind, self.shelf.put(model), time, self.shelf.put(measures), content)
        return question, goal, spec.seed

    def model(self, written: LocatedDict) -> tuple[str, Model]:
        keys: Any = shallow_copy(written)
        if (kind := keys.pop("kind", None)) is None:
            raise SpecError("`kind` is missing", f"Use one of: {listed(MODELS.names(), 20)}", ("model",))
        try:
            schema = MODELS.classes(kind)[0]
        except SpecError as error:
            raise error.under("model", "kind") from None
        try:
            return kind, validate(schema, keys, self.folder)
        except SpecError as error:
            raise error.under("model") from None


@contextlib.contextmanager
def _blaming_size(axes: list[sweeps.Axis]) -> Iterator[None]:
    try:
        yield
    except SpecError as error:
        raise error.under("sweep" if axes else "replications") from None


def _known_kind(document: LocatedDict) -> type[Model] | None:
    """The model's class, if the spec names one yet. Validation reports it if not."""
    with contextlib.suppress(SpecError, TypeError, KeyError):
        return MODELS.classes(document["model"]["kind"])[0]
    return None


def _without_axis(document: LocatedDict, path: str) -> LocatedDict:
    """Setting a swept key pins it."""
    if isinstance(document.get("sweep"), dict) and path in document["sweep"]:
        document["sweep"] = shallow_copy(document["sweep"])
        del document["sweep"][path]
    return document
