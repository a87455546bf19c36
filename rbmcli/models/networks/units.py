"""Finds the times and rates among a network's keys, so that they can be put into one unit."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

from rbmcli.errors import Key, SpecError, excerpt
from rbmcli.inputs.located import LocatedDict, shallow_copy
from rbmcli.inputs.observations import read_column
from rbmcli.inputs.scalars import plain_scalar
from rbmcli.inputs.units import DURATION, RATE, Convert, Unit, read_quantity, split_unit, unit_name, with_unit
from rbmcli.models.networks.schedules import rate_formula

_POWERS = {"period": DURATION, "service_mean": DURATION, "service_sd": DURATION, "arrival_sd": DURATION}
_POWERS |= {"service_rate": RATE}
_RANDOM_TIMES = ("service", "interarrival", "patience", "uptime", "repair")
_PARAMETERS = ("mean", "sd", "value", "low", "mode", "high", "scale", "means", "values")
TIMED_KEYS = frozenset([*_POWERS, *_PARAMETERS])


def converted(entry: Any, convert: Convert, folder: Path, at: Key = ()) -> Any:
    """A copy of the model, a station, a class or a step, which must be in its long form."""
    if not isinstance(entry, dict):
        return entry
    copy: Any = shallow_copy(entry)
    for name, value in entry.items():
        key = (*at, name)
        if name in ("stations", "classes", "route") and isinstance(value, list):
            copy[name] = shallow_copy(value)
            copy[name][:] = [converted(each, convert, folder, (*key, i)) for i, each in enumerate(value)]
        elif name in _RANDOM_TIMES and isinstance(value, dict):
            copy[name] = _distribution(value, convert, folder, key)
        elif name in _RANDOM_TIMES or name in _POWERS:
            copy[name] = convert(value, _POWERS.get(name, DURATION), key)
        elif name in ("arrival_rate", "servers") and isinstance(value, dict):
            copy[name] = _schedule(value, convert, name == "arrival_rate", key)
        elif name == "arrival_rate":
            copy[name] = _rate(value, convert, key)
    return copy


def _distribution(keys: dict[str, Any], convert: Convert, folder: Path, at: Key) -> Any:
    """Its own `unit` holds for its bare numbers."""
    copy: Any = shallow_copy(keys)
    try:
        unit = None if (written := copy.pop("unit", None)) is None else Unit(unit_name(written))
    except SpecError as error:
        raise error.under(*at, "unit") from None
    for name in (name for name in _PARAMETERS if name in keys):
        if isinstance(value := keys[name], list):
            copy[name] = [convert(with_unit(v, unit), DURATION, (*at, name, i)) for i, v in enumerate(value)]
        else:
            copy[name] = convert(with_unit(value, unit), DURATION, (*at, name))
    if isinstance(keys.get("file"), str) and "values" not in keys:
        try:
            times, own = read_column(
                folder / keys["file"], None if keys.get("column") is None else str(keys["column"])
            )
        except SpecError as error:
            raise error.under(*at, "file") from None
        if (factor := _factor(own or unit, DURATION, convert, (*at, "file"))) != 1:
            del copy["file"]
            copy.pop("column", None)
            copy["values"] = [time * factor for time in times]
    return copy


def _factor(unit: Unit | None, power: int, convert: Convert, key: Key) -> float:
    size = convert(with_unit(1.0, unit), power, key)
    return size if isinstance(size, float) else 1.0


def _rate(value: Any, convert: Convert, key: Key) -> Any:
    """In a formula, a last unit is that of its values, and `t` is a bare number."""
    if not isinstance(value, str) or read_quantity(value):
        return convert(value, RATE, key)
    formula, unit = split_unit(value)
    if unit and unit.power != RATE:
        raise SpecError(f"{excerpt(value)} is a time, not a rate", "Write it like 12/h or 12 per hour", key)
    if re.search(r"\bt\b", formula):
        convert(1.0, DURATION, key)
    factor = _factor(unit, RATE, convert, key)
    if factor == 1:
        return formula
    try:
        rate_formula(formula)  # So that any complaint quotes it as it was written.
    except SpecError as error:
        raise error.under(*key) from None
    return f"({formula}) * {factor!r}"


def _schedule(written: dict[str, Any], convert: Convert, of_rates: bool, at: Key) -> LocatedDict:
    schedule = LocatedDict()
    for name, value in written.items():
        key, text = (*at, name), f"{name}:00" if re.fullmatch(r"\d+:\d\d", str(name)) else str(name)
        time = convert(plain_scalar(text), DURATION, key)
        label = f"{time:.15g}" if read_quantity(text) and time != text else name
        place, earlier = getattr(written, "places", {}).get(name), schedule.places.get(label)
        # An override may name in bare numbers a time that a table wrote with its unit.
        if label in schedule and not (place and earlier and place.source != earlier.source):
            raise SpecError(f"the time {excerpt(name)} is repeated", "Keep one", key)
        schedule[label] = convert(value, RATE, key) if of_rates else value
        if place:
            schedule.places[label] = place
    return schedule
