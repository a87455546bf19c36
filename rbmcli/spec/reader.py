"""What reading any part of a spec needs: its place, its folder, overrides, and the model."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rbmcli.errors import Key, Place, SpecError, listed
from rbmcli.estimators.joint.design import Case
from rbmcli.inputs.located import LocatedDict, locate, shallow_copy
from rbmcli.inputs.matrices import with_lists
from rbmcli.inputs.validation import validate
from rbmcli.models.base import Model
from rbmcli.registry import MODELS
from rbmcli.spec.estimators import with_estimator_mapping
from rbmcli.spec.measures import read_measures
from rbmcli.spec.overrides import Override, overridden
from rbmcli.spec.schema import Spec, Tolerance
from rbmcli.spec.shelf import Shelf
from rbmcli.spec.units import Clock


@dataclass(frozen=True)
class Asked:
    """One model of a spec, with what is asked of it."""

    spec: Spec
    kind: str
    case: Case
    tolerances: tuple[Tolerance, ...]


@dataclass(frozen=True)
class Reader:
    source: Place
    folder: Path
    shelf: Shelf = field(default_factory=Shelf)
    clock: Clock = field(default_factory=Clock)

    @contextlib.contextmanager
    def locating(self, document: Any) -> Iterator[None]:
        """Gives any `SpecError` the file and line where its key stands in `document`."""
        try:
            yield
        except SpecError as error:
            raise locate(error, document, self.source) from None

    def apply(self, document: LocatedDict, overrides: Iterable[Override]) -> LocatedDict:
        """The document with the overrides made, in order. The original is unchanged."""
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

    def asked(self, document: LocatedDict, refused: dict[Key, SpecError] | None = None) -> Asked:
        """`refused`, if given, collects the measures that this model lacks, which are then left out."""
        with self.locating(document):
            document = self.clock.in_unit(document, _known_kind(document), self.folder, self.source)
            spec = validate(Spec, document)
            kind, model = self.model(document["model"])
            *earlier, time = spec.time
            model.check_time(time)
            model.check_earlier_times(earlier)
            measures, tolerances = read_measures(spec, model, refused)
        return Asked(spec, kind, Case(model, time, measures), tolerances)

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


def _known_kind(document: LocatedDict) -> type[Model] | None:
    """The model's class, if the spec names one yet. Validation reports it if not."""
    with contextlib.suppress(SpecError, TypeError, KeyError):
        return MODELS.classes(document["model"]["kind"])[0]
    return None
