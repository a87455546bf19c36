"""What a network's structure says of the values that its measures can take."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from rbmcli.formula import shapes
from rbmcli.formula.measures import Measure, Measures
from rbmcli.formula.settled import settled_values
from rbmcli.formula.trackers import Tracking
from rbmcli.formula.tree import TIME, Constant, Node, Variable, substitute, variables
from rbmcli.models.base import STEADY
from rbmcli.models.networks import schedules
from rbmcli.models.networks.deadlock import blocking_links
from rbmcli.models.networks.layout import Layout, Source
from rbmcli.models.networks.terms import OUTCOMES, TOTAL, VISIT_TIMES, value_at

_ROUNDING = 1 + 1e-12


class Ranges:
    """A sample that never varies proves nothing, so a value that cannot vary has to be recognised here."""

    def __init__(self, layout: Layout, time: float) -> None:
        self._layout, self._time = layout, time
        self._backlog = {k: n for k, n in layout.backlog.items() if time != STEADY or self._closed(k)}
        self._feeders: list[set[int]] = [set() for _ in layout.stations]
        for index in layout.visited:
            step = layout.steps[index]
            returns = [layout.first_steps[step.job_class]] if self._closed(index) else []
            for target in (*step.to, *returns):
                self._feeders[layout.steps[target].station].add(step.station)
        self._sources = {source.step: source for source in layout.sources}
        self._blocked = blocking_links(layout)

    def _closed(self, step: int) -> bool:
        return self._layout.population(self._layout.steps[step].job_class) > 0

    def _steps_at(self, station: int) -> list[int]:
        return [step for step in self._layout.steps_at[station] if step in self._layout.visited]

    @cached_property
    def deterministic(self) -> bool:
        """Whether nothing at all is drawn at random."""
        layout = self._layout
        steps = [layout.steps[index] for index in layout.visited]
        times = [time for step in steps for time in (step.service, step.patience)]
        times += [time for source in layout.sources for time in (source.gaps, source.batch)]
        failures = [time for station in layout.stations for time in (station.uptime, station.repair) if time]
        return (
            all(time is None or time.constant for time in times)
            and all(time.lowest == time.highest for time in failures)
            and all(len(step.to) + bool(step.finishing) == 1 for step in steps)
        )

    def _holding(self, station: int) -> tuple[float, float]:
        """The least and the most time for which a job keeps a server."""
        own, services = (
            self._layout.stations[station],
            [self._layout.steps[k].service for k in self._steps_at(station)],
        )
        delayed = own.uptime or station in self._blocked or own.discipline != "fifo"
        return min(s.lowest for s in services), math.inf if delayed else max(s.highest for s in services)

    @cached_property
    def _gaps(self) -> dict[int, float]:
        """The least time between arrivals at each station that has a single stream of them."""
        layout, gaps = self._layout, {}
        alone = [
            station
            for station, feeders in enumerate(self._feeders)
            if len(feeders) + sum(k in self._sources for k in layout.steps_at[station]) == 1
            and not any(k in self._backlog for k in layout.steps_at[station])
        ]
        for source in layout.sources:
            if (station := layout.steps[source.step].station) in alone and not (source.batch or source.rate):
                gaps[station] = source.gaps.lowest
        pending = {station: min(self._feeders[station]) for station in alone if self._feeders[station]}
        while ready := [k for k, feeder in pending.items() if feeder not in pending] or list(pending)[:1]:
            for station in ready:
                feeder = pending.pop(station)
                (least, most), own = self._holding(feeder), layout.stations[feeder]
                serial = least if own.most_servers == 1 and own.discipline == "fifo" else 0.0
                passed = gaps.get(feeder, 0.0) - (most - least) if self._keeps_up(feeder, gaps) else 0.0
                gaps[station] = max(serial, passed)
        return gaps

    def _keeps_up(self, station: int, gaps: dict[int, float]) -> bool:
        servers = self._layout.stations[station].servers
        return isinstance(servers, int) and self._holding(station)[1] <= _ROUNDING * servers * gaps.get(
            station, 0
        )

    def _most_present(self, station: int) -> float:
        steps, own = self._steps_at(station), self._layout.stations[station]
        classes = {self._layout.steps[step].job_class for step in steps}
        most = sum(self._layout.population(each) or math.inf for each in classes)
        return min(most, own.most_servers if self._keeps_up(station, self._gaps) else math.inf)

    def _never_waits(self, station: int) -> bool:
        own = self._layout.stations[station]
        fewest = min(own.servers.values()) if isinstance(own.servers, dict) else own.most_servers
        return own.discipline == "sharing" or min(self._most_present(station), own.room) <= fewest

    def _nothing_arrives(self, steps: list[int], journeys: bool, begin: float, end: float) -> bool:
        inside = any(
            self._closed(k) if journeys else self._feeders[self._layout.steps[k].station] for k in steps
        )
        if self._time == STEADY or inside or (not begin and any(step in self._backlog for step in steps)):
            return False
        return self._silent([self._sources[step] for step in steps if step in self._sources], begin, end)

    def _silent(self, sources: list[Source], begin: float, end: float) -> bool:
        period = self._layout.period
        return not any(schedules.average(*s.rates(period or self._time), begin, end, period) for s in sources)

    def _empty_until(self, end: float) -> bool:
        return self._time != STEADY and not self._backlog and self._silent(self._layout.sources, 0.0, end)

    def _range(self, variable: Variable, steps: list[int]) -> tuple[float, float]:
        layout, name = self._layout, variable.name
        if name == TOTAL:
            return 0.0, math.inf
        station = layout.steps[steps[0]].station
        own, queues = layout.stations[station], not self._never_waits(station)
        if name == "sojourn":
            services = [layout.steps[step].service for step in steps]
            prompt = not queues and self._holding(station)[1] < math.inf
            return (
                (min(s.lowest for s in services), max(s.highest for s in services))
                if prompt
                else (0, math.inf)
            )
        loses = any(k in self._sources for k in steps) or own.when_full == "lose"
        patiences = [layout.steps[step].patience for step in steps]
        longest_wait = max(
            each.highest if each and own.discipline == "fifo" else math.inf for each in patiences
        )
        highest = {
            "wait": longest_wait if queues else 0,
            "queue": min(self._most_present(station), own.room) if queues else 0,
            "number": min(self._most_present(station), own.room),
            "utilisation": own.most_servers < math.inf,
            "throughput": math.inf,
            "lost": loses and self._most_present(station) > own.room,
            "abandoned": queues and any(patiences),
        }
        return 0.0, float(highest[name])

    def _steps(self, variable: Variable) -> list[int]:
        layout, label = self._layout, variable.label
        steps = layout.steps_of(label) if variable.name == TOTAL else layout.steps_named(str(label))
        return [step for step in steps if step in layout.visited]

    def value_of(self, term: Node, begin: float, end: float) -> float | None:
        """A term's mean over a span, if it cannot vary.

        A span in which no job can arrive counts as one whose jobs take no time, so it meets a service level.
        """
        ranges, empty = {}, self._empty_until(end)
        for variable in variables(term) - {TIME}:
            steps = self._steps(variable)
            if variable.name in (*VISIT_TIMES, *OUTCOMES, TOTAL):
                if not steps:
                    return 0.0
                if empty or self._nothing_arrives(steps, variable.name == TOTAL, begin, end):
                    return idle if math.isfinite(idle := value_at(term, 0.0)) else 0.0
            ranges[variable] = self._range(variable, steps) if steps and not empty else (0.0, 0.0)
        if shapes.follows_path(term):
            return None if self._backlog else _settled_from_empty(term, ranges, end)
        if all(low == high for low, high in ranges.values()):
            value = shapes.constant_value(
                substitute(term, lambda v: Constant(ranges[v][0]) if v in ranges else v)
            )
            return value if value is not None and math.isfinite(value) else None
        event = shapes.threshold(term)
        if event is None or event.quantity not in ranges or event.relation in ("==", "!="):
            return None
        assert isinstance(event.quantity, Variable)
        at_ends = {value_at(term, end) for end in ranges[event.quantity]}
        return at_ends.pop() if len(at_ends) == 1 else None

    def least_event(self, term: Node, span: float) -> float:
        """About what one job adds to a measure that had not varied without it, or else NaN."""
        if not isinstance(term, Variable) or not (
            steps := [self._layout.steps[k] for k in self._steps(term)]
        ):
            return math.nan
        if term.name == "wait":
            shifts = self._layout.stations[steps[0].station].servers
            closes = isinstance(shifts, dict) and not all(shifts.values())
            served = (self._layout.steps[k].service.mean for k in self._steps_at(steps[0].station))
            return max(*served, (self._layout.period or self._time) if closes else 0.0)
        batch = max((source.batch_mean for source in self._layout.sources), default=1.0)
        sizes = {"number": batch, "queue": batch, "throughput": batch / span, "utilisation": 1.0}
        return sizes.get(term.name, 1.0 if term.name in OUTCOMES else math.nan)


def _settled_from_empty(term: Node, ranges: dict[Variable, tuple[float, float]], end: float) -> float | None:
    """The value of a function of the path, if every path of a network that starts empty gives the same."""
    names = {variable: shapes.coordinate(i) for i, variable in enumerate(ranges)}
    row = Measure("", substitute(term, lambda variable: names.get(variable, variable)))
    highest = np.array([high for _, high in ranges.values()])
    (value,) = settled_values(Tracking(Measures([row], len(names)), end), np.zeros(len(names)), 0.0, highest)
    return None if math.isnan(value) else float(value)
