"""A network's classes of job and their routes, written in the spec or in a table with a row for each step."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from rbmcli.errors import SpecError, excerpt
from rbmcli.inputs.fields import Options, Whole
from rbmcli.inputs.located import LocatedDict, LocatedList, shallow_copy
from rbmcli.inputs.tables import read_records
from rbmcli.inputs.validation import validate
from rbmcli.models.networks import keys
from rbmcli.models.networks.keys import Arriving, Choice, Name, Priority, Routes, Serving, about
from rbmcli.models.networks.routes import station_name
from rbmcli.models.networks.stations import NUMBER_OR_TEXT, with_routes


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


_CLASS_COLUMNS = (*Arriving.model_fields, "population")


def read_class_table(path: Path) -> LocatedList:
    """A class's arrivals may stand in any of its rows. Its first priority holds where a row gives none."""
    words = ("class", "station", "name", "to", "choose")
    numbers = [key for key in (*RouteStep.model_fields, *_CLASS_COLUMNS) if key not in words]
    records = read_records(path, (*words, *NUMBER_OR_TEXT), numbers)
    classes, found = LocatedList(), {}
    name = None
    for index, record in enumerate(records):
        step: Any = shallow_copy(record)
        place = records.places[index]
        if (name := step.pop("class", name)) is None:
            raise SpecError("this row names no class", "Add a `class` column, and fill it in", place=place)
        if name not in found:
            found[name] = LocatedDict({"name": name, "route": LocatedList()})
            classes.add(found[name], place)
        for key in (key for key in _CLASS_COLUMNS if key in step):
            if found[name].setdefault(key, step[key]) != step.pop(key):
                problem = f"class {excerpt(name)} has another `{key}` in an earlier row"
                raise SpecError(problem, "Give it once, as jobs arrive at the first step", place=place)
            found[name].places.setdefault(key, place)
        if "priority" in step and found[name].setdefault("priority", step["priority"]) == step["priority"]:
            del step["priority"]
        found[name]["route"].add(step, place)
    return classes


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
                    copy[index]["route"] = _route(
                        route if isinstance(route, list) else [route], choices, folder
                    )
            except SpecError as error:
                raise about("class", index, entry.get("name"), error) from None
    return copy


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
