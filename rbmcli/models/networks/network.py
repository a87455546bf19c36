"""A network of queues."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, ValidationInfo, model_validator

from rbmcli import limits
from rbmcli.arrays import Array
from rbmcli.errors import SpecError, excerpt
from rbmcli.formula.measures import Measure, Measures
from rbmcli.formula.tree import Variable
from rbmcli.inputs.given import is_frame
from rbmcli.inputs.located import shallow_copy
from rbmcli.inputs.units import Convert
from rbmcli.models.base import STEADY, Description, Model
from rbmcli.models.excursions import rare_climbs
from rbmcli.models.networks import summary, units
from rbmcli.models.networks.brownian import BrownianLimit
from rbmcli.models.networks.classes import JobClass, classes_in_long_form, read_classes
from rbmcli.models.networks.climbs import climbs
from rbmcli.models.networks.far_values import FarValues
from rbmcli.models.networks.heavy_tails import HeavyTails
from rbmcli.models.networks.keys import Size, folder_of
from rbmcli.models.networks.layout import Layout
from rbmcli.models.networks.measures import network_measures
from rbmcli.models.networks.stations import Station, read_stations, stations_in_long_form
from rbmcli.models.networks.tables import read_class_table, read_station_table
from rbmcli.models.networks.terms import TOTAL
from rbmcli.models.networks.traffic import Traffic
from rbmcli.models.networks.truths.measures import network_truths
from rbmcli.models.outskirts import RareValues


def _listed(noun: str, read: Callable[[list[Any], Path], Any]) -> Callable[[Any, ValidationInfo], Any]:
    def validator(entries: Any, info: ValidationInfo) -> Any:
        if isinstance(entries, dict):
            remedy = f"Give a list of {noun}, each with its `name`, or a table of them"
            raise SpecError("this is a mapping, not a list", remedy)
        if not isinstance(entries, list) or not entries:
            raise SpecError(f"there are no {noun}", f"Give a list of {noun}, or the path of a table of them")
        if len(entries) > limits.DIMENSION:
            raise SpecError(f"{len(entries):,} {noun} are too many", f"Use at most {limits.DIMENSION:,}")
        return read(entries, folder_of(info))

    return validator


class Network(Model):
    """A network of queues, with servers, classes of job, priorities, finite room and changing demand.

    A station has a `name`, `servers` (1), and `service_mean` with `service_scv` (1) or a distribution as
    `service`. Without `classes` it also has `arrival_rate` and `to`. The measures are `wait`, `sojourn`,
    `number`, `queue`, `utilisation`, `throughput`, `lost` and `abandoned`, for every station or as in
    `wait(pack)` or `wait(doctor, urgent)`; `total_sojourn`; and formulas such as `wait(pack) > 2`.
    """

    stations: Annotated[
        list[Station],
        BeforeValidator(_listed("stations", read_stations), json_schema_input_type=list[Station] | str),
    ]
    """A list of stations, or the path of a .csv or .xlsx file with the same columns."""
    classes: (
        Annotated[
            list[JobClass],
            BeforeValidator(_listed("classes", read_classes), json_schema_input_type=list[JobClass] | str),
        ]
        | None
    ) = None
    """Kinds of job, each with arrivals and a `route`, or the path of a table with a row for each step."""
    period: Size | None = None
    """The time after which rates and schedules repeat. A steady state is then the average over a cycle."""

    timed_keys = units.TIMED_KEYS
    views = (BrownianLimit,)
    default_measures = ("wait", "sojourn", "number", TOTAL)
    exclusive_keys = tuple(
        frozenset(pair.split())
        for pair in (
            "service_mean service_rate",
            "service_scv service_sd",
            "arrival_scv arrival_sd",
            "scv sd",
        )
    )

    @classmethod
    def inline_files(cls, keys: dict[str, Any], folder: Path) -> None:
        for key in ("stations", "classes"):
            try:
                if isinstance(table := keys.get(key), str) or is_frame(table):
                    table = folder / table if isinstance(table, str) else table
                    known = keys.get("stations")
                    keys[key] = (
                        read_station_table(table) if key == "stations" else read_class_table(table, known)
                    )
                if key == "stations" and isinstance(keys.get(key), list):
                    keys[key] = stations_in_long_form(keys[key], folder)
                elif isinstance(keys.get(key), list):
                    keys[key] = classes_in_long_form(keys[key], keys.get("stations"), folder)
            except SpecError as error:
                raise error.under(key) from None

    @classmethod
    def with_times(cls, keys: dict[str, Any], convert: Convert, folder: Path) -> Any:
        return units.converted(keys, convert, folder)

    @model_validator(mode="before")
    @classmethod
    def _in_long_form(cls, keys: Any, info: ValidationInfo) -> Any:
        if isinstance(keys, dict):
            keys = shallow_copy(keys)
            cls.inline_files(keys, folder_of(info))
        return keys

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        layout = self.layout
        if len(layout.steps) > limits.DIMENSION:
            problem = f"the routes have {len(layout.steps):,} steps in all"
            raise SpecError(problem, f"Use at most {limits.DIMENSION:,}", ("classes",))
        if not layout.backlog and not layout.sources:
            noun, key = ("class", "classes") if self.classes else ("station", "stations")
            raise SpecError(f"no work arrives at any {noun}", "Give at least one an `arrival_rate`", (key,))
        self.traffic_until(STEADY).check_routes()
        return self

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.stations, self.classes or (), self.period)

    @cached_property
    def _traffics(self) -> dict[float, Traffic]:
        return {}

    def traffic_until(self, time: float) -> Traffic:
        """With any changing rates averaged up to a time, or over the period in steady state."""
        until = (self.period or 1.0) if time == STEADY or not self.layout.changes_with_time else time
        return self._traffics.get(until) or self._traffics.setdefault(until, Traffic(self.layout, until))

    @property
    def dimension(self) -> int:
        return len(self.stations)

    def default_estimators(self, time: float) -> list[str]:
        return ["events"]

    def estimators_for(self, measures: Measures, time: float) -> list[str]:
        rare = time == STEADY and rare_climbs(climbs(self.traffic_until(time), measures))
        return ["splitting"] * bool(rare) + self.default_estimators(time)

    def seen_by(
        self, needs: type[Model] | tuple[type[Model], ...], measures: Measures
    ) -> tuple[Model, Measures]:
        if not isinstance(self, needs):
            return BrownianLimit.seeing(self.layout, measures)
        return self, measures

    def check_time(self, time: float) -> None:
        try:
            self._check_schedules(time)
            if time == STEADY:
                if not self.traffic_until(time).reached.any():
                    raise SpecError(
                        "no work keeps arriving, so the network empties", "Set `time` to a number"
                    )
                self.traffic_until(time).check_loads()
        except SpecError as error:
            raise error.under("model") from None

    def _check_schedules(self, time: float) -> None:
        layout = self.layout
        for index, station in enumerate(self.stations):
            try:
                self._check_schedule(station.servers, time)
            except SpecError as error:
                raise layout.about_station(index, error.under("servers")) from None
        for source in layout.sources:
            try:
                self._check_schedule(source.rate, time, varies=source.rate is not None)
                if source.rate is not None:
                    source.rates(self.period or time)
            except SpecError as error:
                raise layout.about_step(source.step, error.under("arrival_rate"), of_route=False) from None

    def _check_schedule(self, value: Any, time: float, varies: bool = False) -> None:
        if (varies or isinstance(value, dict)) and time == STEADY and self.period is None:
            remedy = "Set `time` to a number or a list, or give the model a `period` after which it repeats"
            raise SpecError("this changes with time, so there is no steady state", remedy)
        for key in value if isinstance(value, dict) and self.period else ():
            if float(key) >= (self.period or 0):
                remedy = "End the schedule before the period does, as it then begins again"
                raise SpecError(f"the time {key} is not within the period of {self.period:g}", remedy, (key,))

    def measure_rows(self, text: str, name: str | None) -> list[Measure]:
        return network_measures(text, name, self.layout)

    def moments_end(self, measures: Measures, time: float) -> Array:
        tails = HeavyTails(self.traffic_until(time), time)
        ends = np.array([tails.moments_end(row.formula) for row in measures.rows])
        if time == STEADY:
            ends = np.minimum(ends, FarValues(self.traffic_until(time), measures).moments_end())
        return ends

    def rare_values(self, measures: Measures, time: float) -> RareValues | None:
        return FarValues(self.traffic_until(time), measures).rare_values() if time == STEADY else None

    def preference(self, variable: Variable) -> int:
        return {"throughput": 1, "utilisation": 0}.get(variable.name, -1)

    def state_names(self) -> list[str]:
        return [f"number({name})" for name in self.layout.names]

    def truths(self, measures: Measures, time: float) -> list[float | None]:
        return network_truths(self.traffic_until(time), measures, time)

    def describe(self, time: float) -> Description:
        return summary.describe(self.traffic_until(time), time == STEADY)

    def warnings(self) -> list[str]:
        layout = self.layout
        return [
            f"Nothing reaches station {excerpt(name)} (row {index + 1}), so its measures are zero."
            for index, name in enumerate(layout.names)
            if not layout.visited.intersection(layout.steps_at[index])
        ] + [
            f"Class {excerpt(name)} has no jobs. Give it an `arrival_rate` or a `population`."
            for index, name in enumerate(layout.class_names if self.classes else ())
            if not any(layout.steps[step].job_class == index for step in layout.visited)
        ]
