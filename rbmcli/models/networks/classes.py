"""A network's classes of job and their routes, written in the spec or in a table with a row for each step."""

from __future__ import annotations

import re
from collections.abc import Collection
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from rbmcli.errors import SpecError
from rbmcli.inputs.fields import Options, Whole
from rbmcli.inputs.located import LocatedDict, shallow_copy
from rbmcli.inputs.validation import validate
from rbmcli.models.networks import keys
from rbmcli.models.networks.keys import Arriving, Choice, Name, Priority, Routes, Serving, about
from rbmcli.models.networks.routes import station_name
from rbmcli.models.networks.stations import with_routes


class _AtAStation(Options):
    station: Name


class RouteStep(Serving, _AtAStation):
    """A visit to a station. What it leaves out comes from its class, or else from the station."""

    name: Name | None = None
    """What `to` calls it. The default is the station's name."""
    priority: Priority | None = None
    """Priority 1 goes before priority 2."""
    to: Routes | None = None
    """The next step, or steps with their probabilities. The rest leaves. The default is the step after."""
    choose: Choice | None = None
    """`shortest` sends a job to whichever step of `to` has fewest jobs at its station."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        keys.check_shares(self.to)
        return self


def _step(written: Any) -> Any:
    return keys.filled(written) if isinstance(written, dict | RouteStep) else {"station": written}


class _Named(Options):
    name: Name


class JobClass(Serving, Arriving, _Named):
    """A kind of job, with its own arrivals and route."""

    priority: Priority = 1
    """Priority 1 goes before priority 2."""
    population: Annotated[Whole, Field(ge=1, le=keys.MOST_JOBS)] | None = None
    """In place of arrivals: so many jobs, which return to the first step when they would leave."""
    route: Annotated[
        list[Annotated[RouteStep, BeforeValidator(_step, json_schema_input_type=RouteStep | str | int)]],
        Field(min_length=1),
    ]
    """The steps in order, each a station's name or a mapping."""

    @model_validator(mode="after")
    def _open_or_closed(self) -> Self:
        keys.at_most_one(self, *(("population", key) for key in Arriving.model_fields))
        return self


def classes_in_long_form(entries: list[Any], stations: Any, folder: Path | None) -> Any:
    """With steps, routes, distributions and schedules as mappings, so that `--set` can reach into them."""
    listed = [entry for entry in stations if isinstance(entry, dict)] if isinstance(stations, list) else []
    choices = {str(station_name(entry.get("name"))): entry.get("choose") for entry in listed}
    copy: Any = shallow_copy(entries)
    for index, entry in enumerate(entries):
        if isinstance(entry, dict):
            try:
                copy[index] = keys.in_long_form(entry, folder)
                if isinstance(route := entry.get("route"), str | int | list):
                    copy[index]["route"] = _route(_steps(route, choices), choices, folder)
            except SpecError as error:
                raise about("class", index, entry.get("name"), error) from None
    return copy


def _steps(route: Any, stations: Collection[str]) -> list[Any]:
    """A route may be written in one piece, as in `triage > doctor > scan`."""
    if isinstance(route, str) and station_name(route) not in stations:
        return [name.strip() for name in re.split(r"-*>|[\u2192;,|\n]", route.strip("[] "))]
    return route if isinstance(route, list) else [route]


def _route(written: list[Any], choices: dict[str, Any], folder: Path | None) -> Any:
    steps: Any = shallow_copy(written)
    for index, step in enumerate(written):
        steps[index] = LocatedDict({"station": step}) if isinstance(step, str | int | float) else step
    mappings = [(index, step) for index, step in enumerate(steps) if isinstance(step, dict)]
    names = {str(station_name(step.get("name") or step.get("station"))) for _, step in mappings}
    for index, step in mappings:
        try:
            choose = step.get("choose") or choices.get(str(station_name(step.get("station"))))
            steps[index] = with_routes(keys.in_long_form(step, folder), names, choose)
            if step.get("name") is None and step.get("station") is not None:
                steps[index]["name"] = step["station"]
        except SpecError as error:
            raise error.under("route", index) from None
    return steps


def read_classes(entries: list[Any], folder: Path) -> list[JobClass]:
    classes: dict[str, JobClass] = {}
    for index, entry in enumerate(entries):
        try:
            found = entry if isinstance(entry, JobClass) else validate(JobClass, keys.filled(entry), folder)
            if found.name in classes:
                raise SpecError("an earlier class has the same name", "Rename one", ("name",))
        except SpecError as error:
            raise about(
                "class", index, entry.get("name") if isinstance(entry, dict) else None, error
            ) from None
        classes[found.name] = found
    return list(classes.values())
