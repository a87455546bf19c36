"""Reads where jobs go next, as it may be written in a spec or in a table's cell."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection
from typing import Any

from rbmcli.errors import SpecError, excerpt
from rbmcli.inputs.located import LocatedDict, shallow_copy

_SHARE = r"(?P<share>[0-9]+(?:[.,][0-9]+)?(?:[eE]-?[0-9]+)?|\.[0-9]+)\s*(?P<percent>%?)"
_NAME, _NEXT = r"(?P<name>[^;|\n:=]+?)", r"\s*(?:[;,|\n]\s*|$)"
_ROUTES = re.compile(rf"{_NAME}\s*[:=(\s]\s*{_SHARE}\)?{_NEXT}"), re.compile(rf"{_SHARE}\s+{_NAME}{_NEXT}")
_LONGEST_ROUTE = 200
LEAVING = ("leave", "exit", "out", "end", "done", "sink", "none")
"""What `to` may call the outside, unless a station or a step has that name."""


def station_name(written: Any) -> Any:
    """A name may be a bare number, and its accents may have been typed in either of Unicode's ways."""
    if isinstance(written, bool) or not isinstance(written, str | int | float):
        return written
    return unicodedata.normalize("NFC", str(written).strip())


def route_mapping(written: Any, names: Collection[str], shortest: bool) -> Any:
    """`to` as a mapping from names to probabilities, so that `--set` can reach one of them."""
    if isinstance(written, dict):
        if all(station_name(name) == name for name in written):
            return written
        copy: Any = shallow_copy({})
        copy.update({station_name(name): share for name, share in written.items()})
        return copy
    if isinstance(text := station_name(written), str):
        listed = [name.strip() for name in re.split(r"[;,|\n]", text.strip("[] "))]
        if not shortest or text in names or not all(name in names for name in listed):
            return _routes(text, names)
        written = listed
    if not isinstance(written, list):
        return written
    if len(written) > 1 and not shortest:
        remedy = "Give each a probability, as in {a: 0.5, b: 0.5}, or add `choose: shortest`"
        raise SpecError("a plain list does not say how jobs choose", remedy)
    if len(routes := LocatedDict({str(station_name(name)): 1 / len(written) for name in written})) < len(
        written
    ):
        raise SpecError("a name is repeated", "Name each once")
    return routes


def _routes(text: str, names: Collection[str]) -> LocatedDict:
    """From `pack`, `pack: 0.9; rework: 0.1`, `pack 90%, rework 10%` or `0.9 pack, 0.1 rework`."""
    if text in names or not text:
        return LocatedDict({text: 1.0} if text else {})
    readings = [found for pattern in _ROUTES if (found := _read_routes(text.strip("{} "), pattern))]
    readings.sort(key=lambda found: sum(name not in names for name, _ in found))
    if not readings or (len(readings[0]) == 1 and readings[0][0][0] not in names and ":" not in text):
        if re.search("[;,:]", text):
            raise SpecError(f"cannot read {excerpt(text)}", "Write it like 'pack: 0.9; rework: 0.1'")
        return LocatedDict({text: 1.0})
    if len(routes := LocatedDict(readings[0])) < len(readings[0]):
        raise SpecError(f"a station is repeated in {excerpt(text)}", "Name each once")
    return routes


def _read_routes(text: str, pattern: re.Pattern[str]) -> list[tuple[str, float]]:
    found, position = [], 0
    while position < len(text):
        match = pattern.match(text, position, position + _LONGEST_ROUTE)
        if match is None:
            return []
        share = float(match["share"].replace(",", "."))
        found.append((match["name"].strip().strip("\"'"), share / 100 if match["percent"] else share))
        position = match.end()
    return found
