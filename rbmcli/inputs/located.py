"""Mappings and lists that remember where each entry was written."""

from __future__ import annotations

from typing import Any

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
