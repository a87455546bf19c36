"""Reads a spec, with its overrides and sweep, into validated tasks."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

from rbmcli import limits
from rbmcli.errors import Place, SpecError, suggest
from rbmcli.inputs.given import from_python
from rbmcli.inputs.located import LocatedDict, shallow_copy
from rbmcli.inputs.notes import collecting_notes
from rbmcli.inputs.scalars import unspelt
from rbmcli.inputs.text import read_text
from rbmcli.inputs.validation import validate
from rbmcli.inputs.yaml_reader import read_yaml
from rbmcli.spec import sweeps
from rbmcli.spec.asking import Asking
from rbmcli.spec.overrides import Override
from rbmcli.spec.reader import Reader
from rbmcli.spec.schema import Spec
from rbmcli.spec.task import Task
from rbmcli.spec.units import outline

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
        reader, document = open_spec(source, overrides)
        return replace(_Sweeper(reader).experiment(document), notes=tuple(notes))


def open_spec(source: Source, overrides: Sequence[Override]) -> tuple[Reader, LocatedDict]:
    """The spec in its long form with the overrides set, not yet validated, and a reader for it."""
    if isinstance(source, Mapping):
        reader, document = (
            Reader(Place("spec"), Path()),
            LocatedDict({"name": "experiment", **from_python(source)}),
        )
    else:
        reader, document = Reader(Place(str(path := Path(source)), 1), path.parent), _read_document(path)
    for override in overrides:
        document = _without_axis(reader.apply(document, [override]), override.path)
    return reader, reader.expanded(document)


def _read_document(path: Path) -> LocatedDict:
    document = read_yaml(read_text(path, limits.SPEC_BYTES), str(path))
    if not isinstance(document, LocatedDict):
        remedy = "Start from what `rbm init` writes"
        raise SpecError("a spec is a mapping with a `model` key", remedy, place=Place(str(path), 1))
    document.setdefault("name", path.stem)
    return document


def assemble(
    document: LocatedDict, spec: Spec, swept_keys: Sequence[str], tasks: Sequence[Task]
) -> Experiment:
    """The experiment that a validated document and its tasks make."""
    defaults = {"time": "steady", "tolerance": "1%", "confidence": spec.confidence, "replications": 1}
    resolved = {"name": spec.name} | {key: value for key, value in document.items() if key != "name"}
    resolved |= {key: value for key, value in defaults.items() if key not in document}
    resolved |= {"unit": spec.unit} if spec.unit else {}
    numeric_name = None if (number := str(unspelt(document["name"]))) == spec.name else number
    return Experiment(
        spec.name, resolved, spec.seed, spec.replications, tuple(swept_keys), tuple(tasks), numeric_name
    )


@dataclass(frozen=True)
class _Sweeper:
    reader: Reader

    def experiment(self, document: LocatedDict) -> Experiment:
        with self.reader.locating(document):
            spec = validate(Spec, outline(document))
            axes = sweeps.read_axes(document, self.reader.source)
            self.check_axes(document, axes, spec.replications)
        tasks = self.all_tasks(document, axes, spec.replications)
        return assemble(
            document,
            spec.model_copy(update={"unit": self.reader.clock.unit}),
            [axis[0].path for axis in axes],
            tasks,
        )

    def all_tasks(self, document: LocatedDict, axes: list[sweeps.Axis], replications: int) -> list[Task]:
        tasks: list[Task] = []
        rows, fewest, points_left = 0, limits.RESULT_ROWS, sweeps.count(axes, None)
        for point in sweeps.points(axes, None):
            tasks.extend(added := list(self.tasks(document, point, axes)))
            size = len(added) * len(added[0].question.measures) * replications
            rows, fewest, points_left = rows + size, min(fewest, size), points_left - 1
            with self.reader.locating(document), _blaming_size(axes):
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

    def tasks(self, spec: LocatedDict, point: Sequence[Override], axes: list[sweeps.Axis]) -> Iterator[Task]:
        document = self.reader.expanded(self.reader.apply(spec, point))
        asking = Asking(self.reader, document)
        names = document.get("estimators") or dict.fromkeys(filter(None, map(sweeps.owner, axes)))
        for name in names or [None]:
            for own in sweeps.points(axes, name) if name else [()]:
                swept = {override.path: override.label for override in (*point, *own)}
                yield asking.task(name, self.reader.apply(document, own), swept, spec, (*point, *own))


@contextlib.contextmanager
def _blaming_size(axes: list[sweeps.Axis]) -> Iterator[None]:
    try:
        yield
    except SpecError as error:
        raise error.under("sweep" if axes else "replications") from None


def _without_axis(document: LocatedDict, path: str) -> LocatedDict:
    """Setting a swept key pins it."""
    if isinstance(document.get("sweep"), dict) and path in document["sweep"]:
        document["sweep"] = shallow_copy(document["sweep"])
        del document["sweep"][path]
    return document
