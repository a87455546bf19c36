"""A network's stations, written in the spec or in a table."""

from __future__ import annotations

import math
import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PlainValidator, ValidationInfo, WithJsonSchema, model_validator

from rbmcli.errors import SpecError, excerpt, suggest
from rbmcli.inputs.fields import Whole
from rbmcli.inputs.located import shallow_copy
from rbmcli.inputs.scalars import percentage
from rbmcli.inputs.validation import validate
from rbmcli.models.networks import keys
from rbmcli.models.networks.headings import STATIONS
from rbmcli.models.networks.keys import UNLIMITED, Arriving, Choice, Name, RandomTime, Routes, Serving, about
from rbmcli.models.networks.routes import LEAVING, route_mapping, station_name
from rbmcli.models.networks.schedules import Schedule, read_schedule, schedule_mapping

# Ignoring such a column would answer for one server with unlimited room.
_CAPACITY_WORDS = re.compile(r"server|machine|agent|capacity|channel|buffer|^c$", re.IGNORECASE)
_UNLIMITED_WORDS = (UNLIMITED, "infinite", "infinity", "inf", "\u221e")
_SYNONYMS = {"fcfs": "fifo", "ps": "sharing", "processor sharing": "sharing", "drop": "lose", "loss": "lose"}
_MOST_SERVERS, _MOST_ROOM = 10**6, 10**15


def _count_or_unlimited(value: Any, most: int) -> int | str:
    if value == math.inf or (isinstance(value, str) and value.strip().lower() in _UNLIMITED_WORDS):
        return UNLIMITED
    if not keys.is_number(value) or not 1 <= value <= most or value % 1:
        raise SpecError(
            f"{excerpt(value)} is not allowed here", f"Give a whole number from 1 to {most:,}, or unlimited"
        )
    return int(value)


def _servers(value: Any, info: ValidationInfo) -> int | str | Schedule:
    if not isinstance(value := schedule_mapping(value, keys.folder_of(info), "servers"), dict):
        return _count_or_unlimited(value, _MOST_SERVERS)
    if not any((schedule := read_schedule(value, whole=True)).values()):
        raise SpecError("no server is ever on duty", "Give at least one for some of the time")
    return schedule


def _lower_case(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    word = value.strip().lower().replace("pre-", "pre")
    return _SYNONYMS.get(word, word)


_COUNT = {"type": "integer", "minimum": 1}
_Backlog = Annotated[Whole, Field(ge=0, le=keys.MOST_JOBS)]


class _Named(keys.Options):
    name: Name


class Station(Arriving, Serving, _Named):
    """Servers and the room in which jobs wait for them."""

    servers: Annotated[
        int | str | Schedule,
        PlainValidator(_servers),
        WithJsonSchema({"anyOf": [_COUNT, *keys.SCHEDULE_SCHEMA]}),
    ] = 1
    """A whole number, `unlimited` for a pure delay, or numbers from each time on like {0: 4, 60: 6}."""
    capacity: Annotated[
        int | str,
        PlainValidator(lambda value: _count_or_unlimited(value, _MOST_ROOM)),
        WithJsonSchema({"anyOf": [_COUNT, {"const": UNLIMITED}]}),
    ] = UNLIMITED
    """The most jobs present, those in service included. An outside arrival that finds it full is lost."""
    when_full: Annotated[Literal["block", "lose"], BeforeValidator(_lower_case)] = "block"
    """A job from another station either holds its server there until there is room here, or is dropped."""
    discipline: Annotated[Literal["fifo", "preemptive", "sharing"], BeforeValidator(_lower_case)] = "fifo"
    """By priority and then by arrival; the same, but a better priority interrupts; or processor sharing."""
    uptime: RandomTime | None = None
    """The work that a server does before it fails."""
    repair: RandomTime | None = None
    """The time until it then resumes its job."""
    to: Routes | None = None
    """The next station, or stations with their probabilities. The rest leaves."""
    choose: Annotated[Choice, BeforeValidator(_lower_case)] = "random"
    """`shortest` sends a job to whichever station of `to` holds fewest jobs."""
    start: _Backlog | dict[str, _Backlog] = 0
    """The jobs present at time 0: a number, or one for each class."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        keys.check_shares(self.to)
        keys.require_means(self, "uptime", "repair")
        if (self.uptime is None) != (self.repair is None):
            given, missing = ("repair", "uptime") if self.uptime is None else ("uptime", "repair")
            raise SpecError(f"`{given}` is given without `{missing}`", f"Add `{missing}`", (given,))
        if self.uptime is not None and (self.discipline == "sharing" or self.servers == UNLIMITED):
            problem = "only a server that holds one job can fail, among a limited number of them"
            raise SpecError(problem, "Remove `uptime` and `repair`, or change the station", ("uptime",))
        if isinstance(self.servers, int) and self.room < self.servers:
            problem = f"there is room for {self.capacity} jobs, but there are {self.servers} servers"
            raise SpecError(problem, "Count the jobs in service in the capacity too", ("capacity",))
        if (backlog := sum(self.start.values()) if isinstance(self.start, dict) else self.start) > self.room:
            raise SpecError(f"{backlog} jobs do not fit", f"Start with at most {self.capacity}", ("start",))
        return self

    @property
    def room(self) -> float:
        return math.inf if isinstance(self.capacity, str) else self.capacity

    @property
    def most_servers(self) -> float:
        if isinstance(self.servers, dict):
            return max(self.servers.values())
        return math.inf if isinstance(self.servers, str) else self.servers


def about_station(index: int, name: Any, error: SpecError) -> SpecError:
    """The error with its station and row named, and its key relative to the list of stations."""
    return about("station", index, name, error)


def _names(entries: list[Any]) -> set[str]:
    return {str(station_name(entry.get("name"))) for entry in entries if isinstance(entry, dict)}


def stations_in_long_form(entries: list[Any], folder: Path | None) -> Any:
    """With routes, distributions and schedules as mappings, so that `--set` can reach into them."""
    names = _names(entries)
    copy: Any = shallow_copy(entries)
    for index, entry in enumerate(entries):
        if isinstance(entry, dict):
            try:
                copy[index] = with_routes(keys.in_long_form(entry, folder), names, entry.get("choose"))
            except SpecError as error:
                raise about_station(index, entry.get("name"), error) from None
    return copy


def _drop_exits(entry: dict[str, Any], names: set[str]) -> None:
    """A share that goes to `exit` is what would leave anyway, once it has been checked against the rest."""
    if not isinstance(to := entry.get("to"), dict) or _lower_case(entry.get("choose")) == "shortest":
        return
    exits = [name for name in to if name not in names and str(name).lower() in LEAVING]
    shares = {name: percentage(share) for name, share in to.items()}
    if exits and all(keys.is_number(share) and share >= 0 for share in shares.values()):
        keys.check_shares(shares)
        entry["to"] = {name: share for name, share in to.items() if name not in exits} or None


def with_routes(entry: dict[str, Any], names: set[str], choose: Any) -> dict[str, Any]:
    """Rewrites the entry's `to` as a mapping."""
    if entry.get("to") is not None:
        try:
            entry["to"] = route_mapping(entry["to"], names, _lower_case(choose) == "shortest")
        except SpecError as error:
            raise error.under("to") from None
    return entry


def read_stations(entries: list[Any], folder: Path) -> list[Station]:
    stations: dict[str, Station] = {}
    names = _names(entries)
    for index, entry in enumerate(stations_in_long_form(entries, folder)):
        try:
            if isinstance(entry, dict):
                _drop_exits(entry, names)
            station = entry if isinstance(entry, Station) else validate(Station, _station_keys(entry), folder)
            if station.name in stations:
                first = list(stations).index(station.name) + 1
                raise SpecError(f"row {first} has the same name", "Rename one", ("name",))
        except SpecError as error:
            raise about_station(
                index, entry.get("name") if isinstance(entry, dict) else None, error
            ) from None
        stations[station.name] = station
    for index, station in enumerate(stations.values()):
        for name in (name for name in station.to or () if name not in stations):
            remedy = f"{suggest(name, stations)}. Work that leaves needs no entry"
            raise about_station(
                index, station.name, SpecError(f"no station is named {excerpt(name)}", remedy, ("to",))
            )
    return list(stations.values())


def _station_keys(entry: Any) -> Any:
    entry = keys.filled(entry)
    for key in entry if isinstance(entry, dict) else ():
        if (
            key not in Station.model_fields
            and (usual := STATIONS.read(key))
            and not (usual.column.meaning or usual.unit)
        ):
            raise SpecError("unknown key", f"Write '{usual.column.key}' if that is what you meant", (key,))
        if key not in Station.model_fields and _CAPACITY_WORDS.search(key):
            remedy = "Write `servers` for how many serve, or `capacity` for the most jobs present"
            raise SpecError(f"{excerpt(key)} is unknown", remedy, (key,))
    return entry
