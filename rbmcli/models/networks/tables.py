"""Tables of stations and of classes, from files or DataFrames, as the lists that a spec would hold."""

from __future__ import annotations

import math
import re
import unicodedata
from decimal import Decimal
from typing import Any

from rbmcli.errors import Place, SpecError, excerpt
from rbmcli.inputs.ignored_columns import mentions
from rbmcli.inputs.located import LocatedDict, LocatedList
from rbmcli.inputs.notes import note
from rbmcli.inputs.tables import read_records
from rbmcli.inputs.units import DURATION, read_quantity
from rbmcli.models.distributions.calls import distribution_name
from rbmcli.models.networks.headings import CLASSES, STATIONS
from rbmcli.models.networks.keys import Arriving
from rbmcli.models.networks.routes import station_name

_OF_THE_CLASS = (*Arriving.model_fields, "population")


def read_station_table(source: Any) -> LocatedList:
    return _in_spec_keys(read_records(source, STATIONS, "stations"))


def _in_spec_keys(records: LocatedList) -> LocatedList:
    """A spread as an SCV or a standard deviation, and a time under the key that can go with it."""
    for index, record in enumerate(records):
        place = records.places[index]
        for given, key in (
            ("service_cv", "service_scv"),
            ("arrival_cv", "arrival_scv"),
            ("service_variance", "service_sd"),
        ):
            if given in record:
                if (value := record[given]) < 0:
                    raise SpecError(f"the {given} is negative", "Give 0 or more", place=place)
                # In decimals, so that a cv of 0.1 is the very model that an SCV of 0.01 is.
                _move(
                    record,
                    given,
                    key,
                    math.sqrt(value) if key == "service_sd" else float(Decimal(repr(value)) ** 2),
                )
        if isinstance(shape := record.get("service"), str) and "service_mean" in record:
            _with_shape(record, shape)
        if "service_mean" in record and "(" in str(record["service_mean"]):
            _move(record, "service_mean", "service", record["service_mean"])
        elif _is_time(record.get("service")) and record.keys() & {"service_scv", "service_sd"}:
            _move(record, "service", "service_mean", record["service"])
        if _is_time(gap := record.get("interarrival")) and record.keys() & {"arrival_scv", "arrival_sd"}:
            _move(record, "interarrival", "arrival_rate", _inverse(gap))
    return records


def _with_shape(record: LocatedDict, written: str) -> None:
    """One column may name a distribution, and others give its mean and spread."""
    if (shape := distribution_name(written)) in (
        "exponential",
        "deterministic",
        "gamma",
        "lognormal",
        "normal",
    ):
        given = {
            part: record.pop(key) for part in ("mean", "sd", "scv") if (key := f"service_{part}") in record
        }
        if shape == "deterministic":
            given["value"] = given.pop("mean")
        record["service"] = {"dist": shape, **given}


def _move(record: LocatedDict, given: str, key: str, value: Any) -> None:
    place = record.places[given]
    if key in record:
        raise SpecError(f"both {given} and {key} are given", "Keep one", place=place)
    del record[given]
    record.put(key, value, place)


def _is_time(value: Any) -> bool:
    quantity = read_quantity(value)
    return (
        quantity.unit.power == DURATION and quantity.size > 0
        if quantity
        else isinstance(value, float) and value > 0
    )


def _inverse(gap: Any) -> Any:
    quantity = read_quantity(gap)
    return f"{float(1 / quantity.size)!r}/{quantity.unit}" if quantity else 1 / gap


def read_class_table(source: Any, stations: Any) -> LocatedList:
    """A row for each step, or else a row for each class with its `route` in one cell."""
    listed = [entry for entry in stations if isinstance(entry, dict)] if isinstance(stations, list) else []
    names = {str(station_name(entry.get("name"))) for entry in listed}
    records = _in_spec_keys(read_records(source, CLASSES, "classes", names))
    if any("route" in record for record in records):
        for record in records:
            if "class" in record:
                _move(record, "class", "name", record["class"])
        return records
    _fill_in(records, "class", "name")
    _fill_in(records, "station", "step")
    steps: dict[str, LocatedList] = {}
    spellings: dict[str, str] = {}
    name, before = None, None
    for index, record in enumerate(records):
        place = records.places[index]
        # Below a gap or a comment, the class above may not be the one that is meant.
        if (name := record.pop("class", name if _follows(before, place) else None)) is None:
            raise SpecError("this row names no class", "Add a `class` column, and fill it in", place=place)
        if (spelt := spellings.setdefault(_loosely(name), name)) != name:
            problem = f"the classes {excerpt(spelt)} and {excerpt(name)} are spelt almost alike"
            raise SpecError(
                problem, "Spell one class one way, or give two classes clearer names", place=place
            )
        steps.setdefault(name, LocatedList()).add(record, before := place)
    classes = LocatedList()
    for name, own in steps.items():
        classes.add(_job_class(name, _in_order(name, own)), own.places[0])
    return classes


def _fill_in(records: LocatedList, needed: str, other: str) -> None:
    """Where a column that is needed is absent, another must have been meant as it."""
    if not any(needed in record for record in records) and (given := [r for r in records if other in r]):
        note(f"{records.places[0]}: reading the {other} as the {needed}.")
        for record in given:
            _move(record, other, needed, record[other])


def _loosely(name: str) -> str:
    return "".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".")


def _follows(before: Place | None, place: Place) -> bool:
    return before is None or before.line is None or before.line + 1 == place.line


def _in_order(name: str, steps: LocatedList) -> LocatedList:
    """By the column `step`, if that holds numbers. It also names the steps, if `to` goes by it."""
    labels = [step.pop("step", "") for step in steps]
    if any(mentions(str(step.get("to", "")), set(labels) - {""}) for step in steps):
        for step, label in zip(steps, labels, strict=True):
            step.update({"name": label} if label and "name" not in step else {})
    if not all(re.fullmatch(r"\d+(\.\d+)*", label) for label in labels):
        return steps
    order = sorted(range(len(steps)), key=lambda index: [int(part) for part in labels[index].split(".")])
    if len(set(labels)) < len(labels) and not any("to" in step for step in steps):
        problem = f"two steps of class {excerpt(name)} have the same number"
        raise SpecError(
            problem, "Number them in order, or say in `to` how jobs choose", place=steps.places[0]
        )
    if order != sorted(order):
        note(f"{steps.places[0]}: the steps of class {excerpt(name)} are put in the order of their numbers.")
    ordered = LocatedList()
    for index in order:
        ordered.add(steps[index], steps.places[index])
    return ordered


def _job_class(name: str, steps: LocatedList) -> LocatedDict:
    """Its arrivals may stand in any of its rows. Its first priority holds where a row gives none."""
    found = LocatedDict({"name": name, "route": steps})
    for index, step in enumerate(steps):
        place = steps.places[index]
        for key in (key for key in _OF_THE_CLASS if key in step):
            if (value := step.pop(key)) != found.setdefault(key, value) and not (
                key == "arrival_rate" and value == 0
            ):
                problem = f"class {excerpt(name)} has another `{key}` in an earlier row"
                raise SpecError(problem, "Give it once, as jobs arrive at the first step", place=place)
            found.places.setdefault(key, place)
        if "priority" in step and found.setdefault("priority", step["priority"]) == step["priority"]:
            del step["priority"]
    return found
