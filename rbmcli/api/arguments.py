"""Turns a function's arguments into a spec, its overrides, and a place to run."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Mapping
from numbers import Integral
from os import PathLike
from typing import Any, TypeAlias

from rbmcli.api.models import File, Model, keys_of
from rbmcli.errors import Place, SpecError, excerpt
from rbmcli.inputs.given import from_python
from rbmcli.report.progress import progress_bar
from rbmcli.runner.dispatch import Progress
from rbmcli.runner.executors import open_executor
from rbmcli.runner.work import Executor
from rbmcli.spec.experiment import Source
from rbmcli.spec.overrides import Override

Subject: TypeAlias = Model | Mapping[str, Any] | File


def spec_of(
    subject: Subject, keys: Mapping[str, Any], overrides: Mapping[str, Any] | None
) -> tuple[Source, list[Override]]:
    """Keys that are not None replace the spec's own, just as `--set` does, and `overrides` come last."""
    given = {path: value for path, value in keys.items() if value is not None}
    changes = [
        Override(path, from_python(value, tuple(path.split("."))), Place("arguments"))
        for path, value in (*given.items(), *(overrides or {}).items())
    ]
    return _source(subject), changes


def _source(subject: Subject) -> Source:
    if isinstance(subject, Model):
        return {"model": keys_of(subject)}
    if isinstance(subject, Mapping):
        if isinstance(model := subject.get("model"), Model):
            return {**subject, "model": keys_of(model)}
        return {"model": subject} if "kind" in subject else subject
    if isinstance(subject, str | PathLike):
        return subject
    remedy = "Give one such as rbmcli.RBM(drift=-1), a mapping, or the path of a spec"
    raise SpecError(f"a value of type {type(subject).__name__} is not a model", remedy, ("model",))


def check_count(value: Any, name: str, noun: str) -> None:
    if not (isinstance(value, Integral) and int(value) >= 1):
        raise SpecError(f"{excerpt(value)} is not a number of {noun}", "Give 1 or more", (name,))


@contextlib.contextmanager
def working(
    title: str, workers: int | None, client: Any, progress: bool
) -> Iterator[tuple[Executor, Callable[[Progress], None]]]:
    """Where batches run, and the function to report their progress to."""
    if workers is not None:
        check_count(workers, "workers", "workers")
    bar = progress_bar(title) if progress else contextlib.nullcontext(lambda _: None)
    with open_executor(workers, client) as executor, bar as report:
        yield executor, report
