"""The top-level keys of a spec."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, WithJsonSchema

from rbmcli.errors import Key, SpecError, excerpt
from rbmcli.inputs.fields import Count, Options, Positive, Whole
from rbmcli.inputs.scalars import as_text, percentage, plain_scalar
from rbmcli.inputs.units import DURATION, read_quantity, unit_name
from rbmcli.models.base import STEADY
from rbmcli.spec.times import read_times

DEFAULT_MAX_SECONDS = 600.0


@dataclass(frozen=True)
class Tolerance:
    """The half-width wanted: `size` itself, or that fraction of the estimate if `relative`."""

    size: float
    relative: bool

    def __str__(self) -> str:
        return f"{100 * self.size:g}%" if self.relative else f"{self.size:g}"


DEFAULT_TOLERANCE = Tolerance(0.01, relative=True)


def _is_positive(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and 0 < value < math.inf


def _one_tolerance(value: Any, key: Key = ()) -> Tolerance:
    relative = isinstance(value, str) and value.strip().endswith("%")
    size = plain_scalar(value.strip()[:-1].strip()) if relative else value
    if not _is_positive(size):
        raise SpecError(f"{excerpt(value)} is not a tolerance", "Give a positive number, or one like 1%", key)
    return Tolerance(size / 100 if relative else float(size), relative)


def _tolerance(value: Any) -> Tolerance | dict[str, Tolerance]:
    if isinstance(value, dict):
        return {name: _one_tolerance(item, (name,)) for name, item in value.items()}
    return _one_tolerance(value)


def _folder_name(name: str) -> str:
    if (
        re.search(r"[/\\\x00-\x1f\x7f\ud800-\udfff]|^[A-Za-z]:", name)
        or not name.strip(". ")
        or len(name.encode()) > 200
    ):
        remedy = "Give a name of up to 200 bytes with no slash; --out says where results go"
        raise SpecError(f"{excerpt(name)} cannot be a folder's name", remedy)
    return name


def _unit(value: Any) -> str | None:
    return None if value is None else unit_name(value)


def _seconds(value: Any) -> Any:
    return (
        quantity.to("seconds")
        if (quantity := read_quantity(value)) and quantity.unit.power == DURATION
        else value
    )


def _digits(value: Any) -> Any:
    return plain_scalar(value) if isinstance(value, str) else value


_POSITIVE = {"type": "number", "exclusiveMinimum": 0}
WITH_UNIT = {"type": "string", "pattern": "^[0-9.].*[A-Za-z:]"}
_TIMES = {"type": "array", "items": {"anyOf": [{"type": "number", "minimum": 0}, WITH_UNIT]}, "minItems": 1}
_TIME = {
    "anyOf": [
        {"const": "steady"},
        _POSITIVE,
        WITH_UNIT,
        _TIMES,
        {"type": "object", "required": ["from", "to"]},
    ]
}
_TOLERANCE = {"anyOf": [_POSITIVE, WITH_UNIT, {"type": "string", "pattern": "%$"}]}


class Spec(Options):
    """An experiment: a model, what to estimate, how, and how well."""

    name: Annotated[str, BeforeValidator(as_text), AfterValidator(_folder_name)]
    """The results' folder. The default is the file's stem."""
    model: dict[str, Any]
    """`kind`, and that kind's keys."""
    time: Annotated[tuple[float, ...], PlainValidator(read_times), WithJsonSchema(_TIME)] = Field(
        default_factory=lambda: (STEADY,)
    )
    """`steady` (the default), a time, a list of times or `{from, to, step}`. A chain's time counts steps."""
    unit: Annotated[str | None, PlainValidator(_unit), WithJsonSchema({"type": ["string", "null"]})] = None
    """The unit of time of the results and of every bare number, such as min. The default is the model's."""
    measures: Any = None
    """Expressions in the state: one, a list, or a mapping from names."""
    estimators: Any = None
    """A name, a list of names, or a mapping from names to options. The default is the best that fits."""
    tolerance: Annotated[
        Any,
        PlainValidator(_tolerance),
        WithJsonSchema({"anyOf": [_TOLERANCE, {"type": "object", "additionalProperties": _TOLERANCE}]}),
    ] = Field(default_factory=lambda: DEFAULT_TOLERANCE)
    """The interval's half-width: absolute, relative like 1% (the default), or a mapping from measures."""
    confidence: Annotated[float, Field(ge=0.5, lt=1), BeforeValidator(percentage)] = 0.95
    """The share of intervals that should hold the truth."""
    max_seconds: Annotated[Positive | None, BeforeValidator(_seconds)] = None
    """The budget per task and run. The default is 600 when chasing a tolerance."""
    samples: Annotated[Count, Field(ge=2)] | None = None
    """Fixes the work, whatever the tolerance."""
    seed: Annotated[Whole, Field(ge=0), BeforeValidator(_digits)] | None = None
    """The default is drawn once, recorded, and reused on resume."""
    replications: Count = 1
    """Independent repeats of each task."""
    scenarios: Any = None
    """Names, each with the keys that it changes. They share their noise, and the first is the baseline."""
    derivatives: Any = None
    """Keys to differentiate the measures by. `*` stands for every entry, as in model.drift.*."""
    optimise: Any = None
    """What `rbm optimise` may `vary`, should `minimise` or `maximise`, and must `require`."""
    sweep: dict[str, Any] | None = None
    """Keys, each with a list of values or `{from, to, step}`. The tasks are the product of these axes."""
