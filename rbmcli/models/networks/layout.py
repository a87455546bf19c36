"""A network as one flat list of steps, whether it was written with classes or without."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rbmcli.arrays import Array
from rbmcli.errors import SpecError, excerpt, listed, suggest
from rbmcli.models.networks import schedules
from rbmcli.models.networks.classes import JobClass, RouteStep
from rbmcli.models.networks.keys import Arriving, Serving, about
from rbmcli.models.networks.routes import LEAVING, station_name
from rbmcli.models.networks.stations import Station
from rbmcli.models.networks.times import Time, gap_time, service_time

SLACK = 1e-9
"""Probabilities that sum to within this of 1 leave no rest."""


@dataclass(frozen=True)
class Step:
    """One class's visit to a station."""

    name: tuple[str, str, int]
    """The class, the step's name, and how many steps of the route had that name before it."""
    station: int
    job_class: int
    priority: int
    service: Time
    patience: Time | None
    to: dict[int, float]
    """By step. The rest finishes its journey."""
    shortest: bool

    @property
    def finishing(self) -> float:
        return rest if (rest := 1 - sum(self.to.values())) > SLACK else 0.0


@dataclass(frozen=True)
class Source:
    """Arrivals from outside at a step."""

    step: int
    gaps: Time
    batch: Time | None
    rate: str | schedules.Schedule | None
    """If it changes with time. The gaps then have mean 1."""

    def rates(self, until: float) -> tuple[Array, Array]:
        """Times up to `until`, and the rate of arrivals from each on."""
        if isinstance(self.rate, str):
            return schedules.tabulated(self.rate, 0.0, until, True)
        return schedules.steps_of(self.rate or {"0": 1 / self.gaps.mean})

    @property
    def batch_mean(self) -> float:
        return self.batch.mean if self.batch else 1.0


class Layout:
    """Errors have keys relative to the model."""

    def __init__(
        self, stations: Sequence[Station], classes: Sequence[JobClass], period: float | None
    ) -> None:
        self.stations, self.classes, self.period = stations, classes, period
        self.names = [station.name for station in stations]
        self.positions = {name: index for index, name in enumerate(self.names)}
        self.class_names = [each.name for each in classes]
        self.steps: list[Step] = []
        self.sources: list[Source] = []
        self.first_steps: list[int] = []
        """Of each class that the spec names."""
        for index, each in enumerate(classes):
            self._add_class(index, each)
        for index, station in enumerate(stations):
            try:
                self._refuse_flows(station) if classes else self._add_station(index, station)
            except SpecError as error:
                raise self.about_station(index, error) from None
        self.steps_at: list[list[int]] = [[] for _ in stations]
        for index, step in enumerate(self.steps):
            self.steps_at[step.station].append(index)

    def about_station(self, index: int, error: SpecError) -> SpecError:
        return about("station", int(index), self.names[index], error).under("stations")

    def about_step(self, index: int, error: SpecError, of_route: bool = True) -> SpecError:
        """The error at the place that defines a step, or that defines its arrivals."""
        if not self.classes:
            return self.about_station(index, error)
        owner = self.steps[index].job_class
        inner = error.under("route", int(index) - self.first_steps[owner]) if of_route else error
        return about("class", owner, self.class_names[owner], inner).under("classes")

    def _add_source(self, step: int, keys: Arriving) -> None:
        if keys.has_arrivals:
            rate = keys.arrival_rate if isinstance(keys.arrival_rate, str | dict) else None
            batch = Time.given(keys.batch) if keys.batch and keys.batch.highest > 1 else None
            self.sources.append(Source(step, gap_time(keys), batch, rate))

    def _add_station(self, index: int, station: Station) -> None:
        to = _shares({self.positions[name]: share for name, share in (station.to or {}).items()})
        shortest = station.choose == "shortest" and len(to) > 1
        self.steps.append(Step(("", station.name, 0), index, 0, 1, *_times([station]), to, shortest))
        self._add_source(index, station)

    @staticmethod
    def _refuse_flows(station: Station) -> None:
        if station.has_arrivals or station.to:
            key = "to" if station.to else "interarrival" if station.interarrival else "arrival_rate"
            remedy = "Give arrivals to a class, and `to` to a step of its route"
            raise SpecError(f"a station takes no `{key}` when there are `classes`", remedy, (key,))

    def _add_class(self, index: int, job_class: JobClass) -> None:
        first, seen = len(self.steps), Counter[str]()
        names = [step.name or step.station for step in job_class.route]
        self.first_steps.append(first)
        for place, step in enumerate(job_class.route):
            try:
                station = self.stations[position := self.position_of(step.station)]
                to = {first + k: share for k, share in _next_steps(step, place, names).items()}
                times = _times([step, job_class, station])
            except SpecError as error:
                raise about("class", index, job_class.name, error.under("route", place)).under(
                    "classes"
                ) from None
            priority = job_class.priority if step.priority is None else step.priority
            shortest = (step.choose or station.choose) == "shortest" and len(to) > 1
            name = job_class.name, names[place], seen[names[place]]
            self.steps.append(Step(name, position, index, priority, *times, to, shortest))
            seen[names[place]] += 1
        # In a closed class whose routes never end, a circuit ends on each return to the first step.
        if job_class.population and not any(step.finishing for step in self.steps[first:]):
            for own in (step for step in self.steps[first:] if not step.shortest):
                own.to.pop(first, None)
        self._add_source(first, job_class)

    def position_of(self, name: str) -> int:
        if name not in self.positions:
            raise SpecError(f"no station is named {excerpt(name)}", suggest(name, self.positions))
        return self.positions[name]

    def class_of(self, name: str) -> int:
        if name not in self.class_names:
            remedy = suggest(name, self.class_names) if self.classes else "The network has no `classes`"
            raise SpecError(f"no class is named {excerpt(name)}", remedy)
        return self.class_names.index(name)

    def place(self, label: str) -> tuple[int, int | None]:
        """The station that a measure's label names, and the class if it names one."""
        if (whole := station_name(label)) in self.positions or "," not in label:
            return self.position_of(whole), None
        cuts = [index for index, letter in enumerate(label) if letter == ","]
        readings = [
            [station_name(part.strip().strip("\"'")) for part in (label[:k], label[k + 1 :])] for k in cuts
        ]
        station, job_class = next((pair for pair in readings if pair[0] in self.positions), readings[0])
        return self.position_of(station), self.class_of(job_class)

    def steps_named(self, label: str) -> list[int]:
        """The steps at the place that a label names."""
        station, job_class = self.place(label)
        found = [k for k in self.steps_at[station] if job_class in (None, self.steps[k].job_class)]
        if job_class is not None and not found:
            route = dict.fromkeys(step.station for step in self.classes[job_class].route)
            problem = (
                f"class {excerpt(self.class_names[job_class])} never visits {excerpt(self.names[station])}"
            )
            raise SpecError(problem, f"Name one of: {listed(route)}")
        return found

    def steps_of(self, label: str | None) -> list[int]:
        """The steps of the class that a label names, or all of them."""
        job_class = None if label is None else self.class_of(station_name(label))
        return [index for index, step in enumerate(self.steps) if job_class in (None, step.job_class)]

    def population(self, job_class: int) -> int:
        """0 for an open class."""
        return (self.classes[job_class].population or 0) if self.classes else 0

    @cached_property
    def backlog(self) -> dict[int, int]:
        """The jobs at each step at time 0. The rest of a closed class is at its first step."""
        placed: dict[int, int] = {}
        for index in range(len(self.stations)):
            try:
                placed |= self._backlog_at(index)
            except SpecError as error:
                raise self.about_station(index, error.under("start")) from None
        for index, first in enumerate(self.first_steps):
            if population := self.population(index):
                rest = population - sum(n for k, n in placed.items() if self.steps[k].job_class == index)
                if rest < 0:
                    excess = SpecError(
                        "more of its jobs are in `start`", "Raise it, or lower those", ("population",)
                    )
                    raise self.about_step(first, excess, of_route=False)
                placed[first] = placed.get(first, 0) + rest
        return {step: count for step, count in placed.items() if count}

    def _backlog_at(self, index: int) -> dict[int, int]:
        start, steps = self.stations[index].start, self.steps_at[index]
        if isinstance(start, dict):
            return {self.steps_named(f"{self.names[index]}, {name}")[0]: n for name, n in start.items()}
        if start and len({self.steps[step].job_class for step in steps}) != 1:
            raise SpecError(
                "it is not clear which class these jobs are of", "Write it like {urgent: 2, routine: 8}"
            )
        return {steps[0]: start} if start else {}

    @cached_property
    def visited(self) -> set[int]:
        """The steps that any job can reach."""
        found: set[int] = set()
        closed = [first for index, first in enumerate(self.first_steps) if self.population(index)]
        pending = [*self.backlog, *closed, *(source.step for source in self.sources)]
        while pending:
            if (step := pending.pop()) not in found:
                found.add(step)
                pending += self.steps[step].to
        return found

    def servers(self, until: float) -> Array:
        """At each station, on average from time 0."""
        return np.array(
            [
                schedules.average(*schedules.steps_of(station.servers), 0.0, until, self.period)
                if isinstance(station.servers, dict)
                else station.most_servers
                for station in self.stations
            ],
            dtype=float,
        )

    @cached_property
    def changes_with_time(self) -> bool:
        staffed = any(isinstance(station.servers, dict) for station in self.stations)
        return staffed or any(source.rate is not None for source in self.sources)


def _times(layers: Sequence[Serving]) -> tuple[Time, Time | None]:
    if (service := service_time(layers)) is None:
        raise SpecError("no service time is given", "Give `service_mean`, `service_rate` or `service`")
    return service, Time.given(next((layer.patience for layer in layers if layer.patience), None))


def _shares(to: dict[int, float]) -> dict[int, float]:
    total = math.fsum(to.values())
    return {step: share / max(total, 1.0) for step, share in to.items() if share}


def _next_steps(step: RouteStep, place: int, names: list[str]) -> dict[int, float]:
    if step.to is None:
        return {place + 1: 1.0} if place + 1 < len(names) else {}
    for name in step.to:
        if names.count(name) > 1:
            raise SpecError(
                f"several steps are named {excerpt(name)}", "Give one a `name` of its own", ("to",)
            )
        if name not in names and name.lower() not in LEAVING:
            raise SpecError(f"no step of this route is named {excerpt(name)}", suggest(name, names), ("to",))
    return _shares({names.index(name): share for name, share in step.to.items() if name in names})
