"""The keys that stations, classes and steps have in common."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PlainValidator, ValidationInfo, WithJsonSchema, model_validator

from rbmcli.errors import SpecError, excerpt
from rbmcli.formula.shapes import constant_value
from rbmcli.inputs.fields import NonNegative, Options, Whole
from rbmcli.inputs.located import shallow_copy
from rbmcli.inputs.scalars import percentage, plain_scalar
from rbmcli.inputs.validation import number_remedy
from rbmcli.models.distributions import Distribution, Empirical, Named, written_distribution
from rbmcli.models.distributions.calls import as_mapping
from rbmcli.models.networks.routes import station_name
from rbmcli.models.networks.schedules import Schedule, rate_formula, read_schedule, schedule_mapping

UNLIMITED = "unlimited"
MOST_JOBS = 10**6
"""In a batch, a closed class or a backlog."""

_BATCHES = "Give a whole number from 1 to a million, or {dist: empirical, values: [1, 2, 2, 4]}"
_TIME_KEYS = ("service", "interarrival", "patience", "uptime", "repair", "batch")
_SCHEDULE_KEYS = ("arrival_rate", "servers")
SCHEDULE_SCHEMA = [{"type": "string"}, {"type": "object"}, {"type": "array"}]


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _time(value: Any) -> Any:
    return {"dist": "exponential", "mean": value} if is_number(value) else written_distribution(value)


def _batch(value: Any) -> Any:
    if isinstance(value, list) or (is_number(value) and value < 1):
        raise SpecError(f"{excerpt(value)} is not the size of a batch", _BATCHES)
    return {"dist": "empirical", "values": [value]} if is_number(value) else written_distribution(value)


def folder_of(info: ValidationInfo) -> Path:
    return Path((info.context or {}).get("folder", "."))


def _rate(value: Any, info: ValidationInfo) -> float | str | Schedule:
    value = schedule_mapping(value, folder_of(info), "arrival_rate")
    if isinstance(value, dict):
        return read_schedule(value, whole=False)
    if isinstance(value, str):
        if ("," in value or is_number(plain_scalar(value))) and (remedy := number_remedy(value)):
            raise SpecError(f"{excerpt(value)} is text, not a number", remedy)
        if (constant := constant_value(rate_formula(value))) is None:
            return value
        value = constant
    if not is_number(value) or not 0 <= value <= 1e100:
        raise SpecError(
            f"{excerpt(value)} is not allowed here", "Give 0 or more, a formula in t, or a schedule"
        )
    return float(value)


Name = Annotated[str, Field(min_length=1), BeforeValidator(station_name)]
Size = Annotated[float, Field(ge=1e-100, le=1e100)]
Scv = Annotated[NonNegative, Field(le=1e12)]
Spread = Annotated[NonNegative, Field(le=1e100)]
Priority = Annotated[Whole, Field(ge=0, le=10**9)]
Choice = Literal["random", "shortest"]
RandomTime = Annotated[Named, BeforeValidator(_time, json_schema_input_type=Named | float | str)]
Rate = Annotated[
    float | str | Schedule,
    PlainValidator(_rate),
    WithJsonSchema({"anyOf": [{"type": "number", "minimum": 0}, *SCHEDULE_SCHEMA]}),
]
Routes = Annotated[
    dict[str, Annotated[float, Field(ge=0, le=1), BeforeValidator(percentage)]],
    WithJsonSchema({"anyOf": [{"type": ["string", "integer", "null", "array"]}, {"type": "object"}]}),
]


def at_most_one(options: Options, *groups: Iterable[str]) -> None:
    """Refuses two keys of a group, as they say one thing in different ways."""
    for group in groups:
        given = [key for key in group if getattr(options, key) is not None]
        if len(given) > 1:
            raise SpecError(f"both `{given[0]}` and `{given[1]}` are given", "Keep one", (given[1],))


def require_means(options: Options, *keys: str) -> None:
    for key in keys:
        if isinstance(time := getattr(options, key), Distribution) and time.tail_index <= 1:
            raise SpecError("this time has no mean", "Give it a shape above 1", (key,))


def check_shares(to: dict[str, float] | None) -> None:
    if to and (total := sum(to.values())) > 1 + 1e-9:
        remedy = "Make them sum to 1 or less; the rest leaves the network"
        raise SpecError(f"the routing probabilities sum to {total:.6g}", remedy, ("to",))


class Serving(Options):
    """How long a visit's service takes, and how long a job will wait for it."""

    service_mean: Size | None = None
    """The mean service time."""
    service_rate: Size | None = None
    """Or its inverse."""
    service_scv: Scv | None = None
    """The service time's variance over its squared mean: 0 if constant, and by default 1, exponential."""
    service_sd: Spread | None = None
    """Or its standard deviation."""
    service: RandomTime | None = None
    """In place of those, a distribution. A bare number is an exponential's mean."""
    patience: RandomTime | None = None
    """How long a job waits for its service to begin before it leaves the network."""

    @model_validator(mode="after")
    def _one_service(self) -> Self:
        at_most_one(
            self, ("service", "service_mean", "service_rate"), ("service", "service_scv", "service_sd")
        )
        require_means(self, "service", "patience")
        return self


class Arriving(Options):
    """Jobs that come from outside the network."""

    arrival_rate: Rate | None = None
    """Arrivals per unit of time: a number, a formula in t, or rates from each time on like {0: 4, 60: 6}."""
    arrival_scv: Scv | None = None
    """The variance of the gaps between them over the squared mean. The default, 1, is Poisson."""
    arrival_sd: Spread | None = None
    """Or the standard deviation of those gaps."""
    interarrival: RandomTime | None = None
    """In place of those, the distribution of the gaps."""
    batch: Annotated[Named, BeforeValidator(_batch, json_schema_input_type=Empirical | int | str)] | None = (
        None
    )
    """The jobs in each arrival: 1 by default, or a whole number, or an empirical distribution of them."""

    @model_validator(mode="after")
    def _one_stream(self) -> Self:
        at_most_one(self, ("interarrival", "arrival_rate"), ("interarrival", "arrival_scv", "arrival_sd"))
        require_means(self, "interarrival")
        if self.arrival_sd is not None and isinstance(self.arrival_rate, str | dict):
            raise SpecError("the mean gap changes with time", "Give `arrival_scv`", ("arrival_sd",))
        sizes = self.batch.values if isinstance(self.batch, Empirical) else (0,)
        if self.batch is not None and any(size % 1 or not 1 <= size <= MOST_JOBS for size in sizes):
            raise SpecError("a batch holds a whole number of jobs", _BATCHES, ("batch",))
        return self

    @property
    def has_arrivals(self) -> bool:
        rate = self.arrival_rate
        return self.interarrival is not None or (any(rate.values()) if isinstance(rate, dict) else bool(rate))


def in_long_form(entry: Any, folder: Path | None) -> Any:
    """A mapping with its distributions and schedules as mappings too, so that `--set` reaches into them."""
    if not isinstance(entry, dict):
        return entry
    copy: Any = shallow_copy(entry)
    for key, value in entry.items():
        try:
            if key in _TIME_KEYS:
                copy[key] = as_mapping(value)
            elif key in _SCHEDULE_KEYS:
                copy[key] = schedule_mapping(value, folder, key)
        except SpecError as error:
            raise error.under(key) from None
    return copy


def filled(entry: Any) -> Any:
    """Without the keys that were left empty."""
    return (
        {key: value for key, value in entry.items() if value is not None}
        if isinstance(entry, dict)
        else entry
    )


def about(noun: str, index: int, name: Any, error: SpecError) -> SpecError:
    """The error with its station or class named, and its key relative to the list of them."""
    named = f"{noun} {excerpt(name)}" if name else f"row {index + 1}"
    named += f" (row {index + 1})" if name and noun == "station" else ""
    return type(error)(f"{named}: {error.problem}", error.remedy, (index, *error.key), error.place)
