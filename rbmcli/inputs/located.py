"""Mappings and lists that remember where each entry was written."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

from rbmcli import limits
from rbmcli.errors import Key, Place, SpecError


class LocatedDict(dict[str, Any]):
    def __init__(self, *items: Any) -> None:
        super().__init__(*items)
        self.places: dict[Any, Place] = {}

    def put(self, key: str, value: Any, place: Place) -> None:
        self[key], self.places[key] = value, place


class LocatedList(list[Any]):
    def __init__(self, *items: Any) -> None:
        super().__init__(*items)
        self.places: dict[Any, Place] = {}

    def add(self, value: Any, place: Place) -> None:
        self.places[len(self)] = place
        self.append(value)


def shallow_copy(container: Any) -> LocatedDict | LocatedList:
    copy = LocatedDict(container) if isinstance(container, dict) else LocatedList(container)
    copy.places.update(getattr(container, "places", {}))
    return copy


def from_python(value: Any, depth: int = 0) -> Any:
    """A program's spec in the types that YAML gives: tuples and arrays become lists, paths text."""
    if depth > limits.YAML_DEPTH:
        raise SpecError(f"values nest more than {limits.YAML_DEPTH} deep", "Flatten the spec")
    if isinstance(value, Mapping):
        return LocatedDict({str(key): from_python(item, depth + 1) for key, item in value.items()})
    if isinstance(value, list | tuple | range):
        return LocatedList(from_python(item, depth + 1) for item in value)
    if isinstance(value, PurePath):
        return str(value)
    return value.tolist() if hasattr(value, "tolist") else value


def locate(error: SpecError, document: Any, fallback: Place) -> SpecError:
    """The error with the place of the deepest part of its key that the document has."""
    return type(error)(
        error.problem, error.remedy, error.key, error.place or _find(document, error.key, fallback)
    )


def _find(value: Any, key: Key, place: Place) -> Place:
    for part in key:
        place = getattr(value, "places", {}).get(part, place)
        try:
            value = value[part]
        except (LookupError, TypeError):
            break
    return place
