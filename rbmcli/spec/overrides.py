"""Sets one key of an unvalidated spec by its dotted path, for `--set` and sweeps."""

from __future__ import annotations

import unicodedata
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from rbmcli import limits
from rbmcli.errors import Place, SpecError, excerpt, suggest
from rbmcli.inputs.given import as_lists, is_given, recorded
from rbmcli.inputs.located import LocatedDict, shallow_copy
from rbmcli.inputs.scalars import as_text, unspelt
from rbmcli.inputs.yaml_reader import read_yaml


@dataclass(frozen=True)
class Override:
    path: str
    value: Any
    place: Place
    is_name: bool = False
    """Whether the value is a name, however much it looks like a number."""

    @property
    def label(self) -> Any:
        """The value as the results show it."""
        if is_given(self.value):
            return recorded(self.value)
        return as_text(self.value) if self.is_name else unspelt(self.value)

    @classmethod
    def parse(cls, text: str, option: str = "--set") -> Override:
        """From `key.path=value`, where the value is YAML."""
        path, equals, value = text.partition("=")
        place = Place(f"{option} {text if len(text) < 70 else text[:70] + '...'}")
        if not equals or not path.strip():
            raise SpecError("a key or a value is missing", "Write it as key.path=value", place=place)
        return cls(path.strip(), read_yaml(value, place.source, numbered=False), place)


def overridden(document: LocatedDict, override: Override, exclusive: Collection[frozenset[str]] = ()) -> Any:
    """A copy with the key set. It shares whatever is off the key's path, so a sweep costs little."""
    parts = override.path.split(".")
    if not all(parts) or not override.path.isprintable() or len(parts) > limits.YAML_DEPTH:
        raise SpecError(f"{excerpt(override.path)} is not a key", "Join keys by dots", place=override.place)
    if parts[0] == "sweep" and len(parts) > 1:
        parts = ["sweep", ".".join(parts[1:])]
    return _set(document, parts, override, exclusive)


def _set(container: Any, parts: list[str], override: Override, exclusive: Collection[frozenset[str]]) -> Any:
    container = as_lists(container) if is_given(container) else container
    if container is not None and not isinstance(container, dict | list):
        problem = f"{excerpt(parts[0])} cannot be set inside the single value {excerpt(container)}"
        raise SpecError(problem, "Set that value as a whole", (override.path,), override.place)
    copy: Any = shallow_copy({} if container is None else container)
    key, rest = _entry(copy, parts, override)
    if rest:
        inner = copy.get(key) if isinstance(copy, dict) else copy[key]
        copy[key] = _set(inner, rest, override, exclusive)
        copy.places.setdefault(key, override.place)
        return copy
    for rival in [name for names in exclusive if key in names for name in names - {key}]:
        copy.pop(rival, None)
    copy[key], copy.places[key] = override.value, override.place
    return copy


def _entry(container: Any, parts: list[str], override: Override) -> tuple[Any, list[str]]:
    """The entry that the path starts with, and the rest of the path. A name may itself contain dots."""
    if isinstance(container, dict):
        names: dict[str, Any] = {name: name for name in container}
    else:
        names = {str(index + 1): index for index in range(len(container))}
        named = {str(e["name"]): i for i, e in enumerate(container) if isinstance(e, dict) and "name" in e}
        names |= named
    canonical = {unicodedata.normalize("NFC", name): key for name, key in names.items()}
    for length in range(len(parts), 0, -1):
        if (name := unicodedata.normalize("NFC", ".".join(parts[:length]))) in canonical:
            return canonical[name], parts[length:]
    if isinstance(container, dict):
        return parts[0], parts[1:]
    problem = f"the list has no entry {excerpt(parts[0])}"
    raise SpecError(problem, suggest(parts[0], named or names), (override.path,), override.place)
