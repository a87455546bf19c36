"""Reads `scenarios`: named sets of changes to the spec's model."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from rbmcli import limits
from rbmcli.errors import Key, Place, SpecError, excerpt
from rbmcli.inputs.located import LocatedDict, LocatedList, shallow_copy
from rbmcli.spec.keys import check_reaches_model, entries, value_at
from rbmcli.spec.overrides import Override
from rbmcli.spec.reader import Asked, Reader


@contextlib.contextmanager
def _blaming(name: str | None, places: Sequence[Place]) -> Iterator[None]:
    """`places` are those of the scenario's changes. One with no changes is not at fault."""
    try:
        yield
    except SpecError as error:
        if not places:
            raise
        elsewhere = error.place is not None and error.place.source != places[0].source
        place = error.place if elsewhere or error.place in places else places[0]
        problem = f"in scenario {excerpt(name)}, {error.problem}"
        raise type(error)(problem, error.remedy, error.key, place) from None


@dataclass(frozen=True)
class Variant:
    """One scenario's spec. A spec without scenarios is one variant with no name."""

    name: str | None
    document: LocatedDict
    asked: Asked
    places: Sequence[Place] = ()
    """Where its changes are written."""

    def blamed(self) -> contextlib.AbstractContextManager[None]:
        """Names the scenario in any error."""
        return _blaming(self.name, self.places)


def read_scenarios(reader: Reader, document: LocatedDict) -> list[Variant]:
    """The baseline comes first. A measure need not exist in every scenario, but must in one."""
    if (written := document.get("scenarios")) is None:
        return [Variant(None, document, reader.asked(document))]
    with reader.locating(document):
        _check(written)
    variants: list[Variant] = []
    refusals: list[dict[Key, SpecError]] = []
    for name, changes in written.items():
        own, place = document, written.places.get(name, reader.source)
        refusals.append({})
        overrides = [
            Override(path, value, changes.places.get(path, place)) for path, value in (changes or {}).items()
        ]
        with _blaming(name, places := [each.place for each in overrides]):
            for override in overrides:
                own = _changed(reader, own, override)
            own = reader.expanded(own)
            variants.append(Variant(name, own, reader.asked(own, refusals[-1]), places))
    with reader.locating(document):
        for key, error in refusals[0].items():
            if all(key in refused for refused in refusals):
                raise error
    return variants


def _check(written: Any) -> None:
    example = "Write them like {now: {}, faster: {model.drift: -2}}"
    if not isinstance(written, dict) or not written:
        raise SpecError("this is not a mapping from names to changes", example, ("scenarios",))
    if len(written) > limits.SCENARIOS:
        problem = f"there are more than {limits.SCENARIOS} scenarios"
        raise SpecError(problem, "Use a sweep, or `rbm optimise`", ("scenarios",))
    for name, changes in written.items():
        if not isinstance(changes, dict | None):
            raise SpecError(
                f"{excerpt(changes)} is not a mapping of keys to change", example, ("scenarios", name)
            )
        for path in changes or ():
            check_reaches_model(path, ("scenarios", name, path))


def _changed(reader: Reader, document: LocatedDict, change: Override) -> LocatedDict:
    """A mapping for the model, a list or a named entry changes only the keys that it gives."""
    path, value = change.path, change.value
    if not isinstance(value, LocatedDict):
        return reader.apply(document, [change])
    document = reader.expanded(document)
    old, (parent, _, name) = value_at(document, path), path.rpartition(".")
    siblings = value_at(document, parent) if parent else None
    if old is None and isinstance(siblings, list) and not name.isdigit() and name not in entries(siblings):
        change = Override(parent, _with_entry(siblings, name, value, change.place), change.place)
    elif (path == "model" and "kind" not in value) or _is_named(old) or _is_named(_first(old)):
        for key, item in value.items():
            inner = Override(f"{path}.{key}", item, value.places.get(key, change.place))
            document = _changed(reader, document, inner)
        return document
    return reader.apply(document, [change])


def _first(value: Any) -> Any:
    return value[0] if isinstance(value, list) and value else None


def _is_named(entry: Any) -> bool:
    return isinstance(entry, dict) and "name" in entry


def _with_entry(siblings: list[Any], name: str, keys: LocatedDict, place: Place) -> LocatedList:
    """The list with a new entry, such as a station."""
    entry: Any = shallow_copy(keys)
    entry.put("name", name, place)
    longer: Any = shallow_copy(siblings)
    longer.add(entry, place)
    return longer
