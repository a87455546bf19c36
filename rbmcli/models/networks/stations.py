"""A network's stations, written in the spec or in a table."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, WithJsonSchema, model_validator

from rbmcli.errors import SpecError, excerpt, suggest
from rbmcli.inputs.fields import NonNegative, Options
from rbmcli.inputs.located import LocatedDict, LocatedList, shallow_copy
from rbmcli.inputs.tables import read_records
from rbmcli.inputs.validation import validate

_SHARE = r"(?P<share>[0-9]+(?:[.,][0-9]+)?(?:[eE]-?[0-9]+)?|\.[0-9]+)\s*(?P<percent>%?)"
_NAME, _NEXT = r"(?P<name>[^;|\n:=]+?)", r"\s*(?:[;,|\n]\s*|$)"
_ROUTES = re.compile(rf"{_NAME}\s*[:=(\s]\s*{_SHARE}\)?{_NEXT}"), re.compile(rf"{_SHARE}\s+{_NAME}{_NEXT}")
_LONGEST_ROUTE = 200
_CAPACITY_WORDS = re.compile(r"server|machine|agent|capacity|channel|buffer|^c$", re.IGNORECASE)


def station_name(written: Any) -> Any:
    """A name may be a bare number, and its accents may have been typed in either of Unicode's ways."""
    if isinstance(written, bool) or not isinstance(written, str | int | float):
        return written
    return unicodedata.normalize("NFC", str(written).strip())


_Size = Annotated[float, Field(ge=1e-100, le=1e100)]
_ROUTE_SCHEMA = {"anyOf": [{"type": ["string", "integer", "null"]}, {"type": "object"}]}


class Station(Options):
    """A queue with one server, which serves in order of arrival."""

    name: Annotated[str, Field(min_length=1), BeforeValidator(station_name)]
    service_mean: _Size | None = None
    """The mean service time."""
    service_rate: _Size | None = None
    """Or its inverse."""
    service_scv: Annotated[NonNegative, Field(le=1e12)] = 1.0
    """The service time's variance over its squared mean: 0 if constant, 1 if exponential."""
    arrival_rate: Annotated[NonNegative, Field(le=1e100)] = 0.0
    """Arrivals from outside the network."""
    arrival_scv: Annotated[NonNegative, Field(le=1e12)] = 1.0
    """The same ratio for the times between them: 1 if they are Poisson."""
    to: Annotated[dict[str, Annotated[float, Field(ge=0, le=1)]], WithJsonSchema(_ROUTE_SCHEMA)] = Field(
        default_factory=dict
    )
    """The next station, or stations with their probabilities. The rest leaves."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.service_mean is None and self.service_rate is None:
            raise SpecError("no service time is given", "Give `service_mean` or `service_rate`")
        if self.service_mean is not None and self.service_rate is not None:
            raise SpecError("both `service_mean` and `service_rate` are given", "Keep one", ("service_rate",))
        if (total := sum(self.to.values())) > 1 + 1e-9:
            remedy = "Make them sum to 1 or less; the rest leaves the network"
            raise SpecError(f"the routing probabilities sum to {total:.6g}", remedy, ("to",))
        return self

    @property
    def mean(self) -> float:
        return self.service_mean or 1 / (self.service_rate or 1)


def about_station(index: int, name: Any, error: SpecError) -> SpecError:
    """The error with its station and row named, and its key relative to the list of stations."""
    named = f"station {excerpt(name)} (row {index + 1})" if name else f"row {index + 1}"
    return SpecError(f"{named}: {error.problem}", error.remedy, (index, *error.key), error.place)


def read_station_table(path: Path) -> LocatedList:
    numbers = [key for key in Station.model_fields if key not in ("name", "to")]
    return read_records(path, ("name", "to"), [*numbers, "servers"], keep=_CAPACITY_WORDS.search)


def with_route_mappings(entries: list[Any]) -> Any:
    """The stations with each `to` as a mapping, so that `--set` can reach one probability."""
    names = {str(station_name(entry.get("name"))) for entry in entries if isinstance(entry, dict)}
    copy: Any = shallow_copy(entries)
    for index, entry in enumerate(entries):
        if isinstance(entry, dict) and isinstance(written := station_name(entry.get("to")), str):
            copy[index] = shallow_copy(entry)
            try:
                copy[index]["to"] = _routes(written, names)
            except SpecError as error:
                raise about_station(index, entry.get("name"), error.under("to")) from None
    return copy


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


def read_stations(entries: list[Any]) -> list[Station]:
    stations: dict[str, Station] = {}
    for index, entry in enumerate(with_route_mappings(entries)):
        try:
            station = validate(Station, _station_keys(entry))
            if station.name in stations:
                first = list(stations).index(station.name) + 1
                raise SpecError(f"row {first} has the same name", "Rename one", ("name",))
        except SpecError as error:
            raise about_station(
                index, entry.get("name") if isinstance(entry, dict) else None, error
            ) from None
        stations[station.name] = station
    for index, station in enumerate(stations.values()):
        for name in (name for name in station.to if name not in stations):
            remedy = f"{suggest(name, stations)}. Work that leaves needs no entry"
            raise about_station(
                index, station.name, SpecError(f"no station is named {excerpt(name)}", remedy, ("to",))
            )
    return list(stations.values())


def _station_keys(entry: Any) -> Any:
    if not isinstance(entry, dict):
        return entry
    keys = {key: value for key, value in entry.items() if value is not None}
    for key in [key for key in keys if _CAPACITY_WORDS.search(key)]:
        if key != "servers" or keys.pop(key) != 1:
            raise SpecError(
                f"{excerpt(key)} is not supported: a station has one server and unlimited waiting room",
                "Remove it. Under heavy load, c servers act much like one that is c times as fast",
                (key,),
            )
    if isinstance(keys.get("to"), dict):
        keys["to"] = {station_name(name): share for name, share in keys["to"].items()}
    return keys
