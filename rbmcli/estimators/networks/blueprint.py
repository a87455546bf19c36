"""Writes a network out as the arrays that the event engine reads."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from rbmcli.arrays import Array
from rbmcli.kernels.networks import records as r
from rbmcli.kernels.networks.records import NONE
from rbmcli.kernels.networks.service import FRESH
from rbmcli.kernels.networks.state import State
from rbmcli.kernels.networks.timers import SERVICE_RANK, SHIFT_RANK
from rbmcli.kernels.random.variates import UNIFORM
from rbmcli.models.base import STEADY
from rbmcli.models.networks import schedules
from rbmcli.models.networks.layout import Layout, Source, Step
from rbmcli.models.networks.times import Time

_DISCIPLINES = {"fifo": r.FIFO, "preemptive": r.PREEMPTIVE, "sharing": r.SHARING}
_UNLIMITED = 2**60
# Each rank shifts a timer by a few units in the last place, so there must not be thousands.
_MOST_RANKS = 32
# Jobs are followed beyond the last time, so a rate's formula is read up to this multiple of it.
_READ_AHEAD = 4

Fields = dict[str, Any]


def _table(dtype: np.dtype[Any], rows: list[Fields]) -> Array:
    return np.array([tuple(row.get(name, 0) for name in dtype.names or ()) for row in rows], dtype)


class Blueprint:
    """For runs up to `time`. Each purpose's random numbers follow from its name, not from its position."""

    def __init__(self, layout: Layout, time: float) -> None:
        self.layout, self._time = layout, time
        self._supplies: list[Fields] = []
        self._options: list[Fields] = []
        self._points: list[Fields] = []
        self._laws: list[float] = [UNIFORM, 0.0, 1.0]
        self._known_laws: dict[int, tuple[int, int]] = {}
        self.lines = sorted({(step.station, step.priority) for step in layout.steps})
        """The station and priority of each line in which jobs wait."""
        self._line_of = {line: index for index, line in enumerate(self.lines)}
        self._ranks = self._service_ranks()
        self._last_rank = max(self._ranks.values(), default=SERVICE_RANK) + 2
        self._entries = [self._option(k, outside=True) for k in range(len(layout.steps))]
        self._give_up = self._option(None)
        self._uptimes = 0
        self.stations = _table(r.STATION, [self._station(k) for k in range(len(layout.stations))])
        self.steps = _table(r.STEP, [self._step(step) for step in layout.steps])
        self.sources = _table(r.SOURCE, [self._source(source) for source in layout.sources])
        self.options, self.points = _table(r.OPTION, self._options), _table(r.POINT, self._points)
        self.supplies, self.laws = _table(r.SUPPLY, self._supplies), np.array(self._laws)
        self.features, self.sums = np.zeros(0, r.FEATURE), 0
        """What the controls multiply each surprise by, and how many sums that makes. None by default."""

    def start(self, spans: int, backlog: Mapping[int, int]) -> State:
        """The state at time 0, with so many jobs about to enter each step."""
        waiting = [
            {"pending": count, "option": self._entries[step], "gaps": NONE} for step, count in backlog.items()
        ]
        sources = np.concatenate([self.sources, _table(r.SOURCE, waiting)], dtype=r.SOURCE)
        live = self.sources["cycle_mass"] > 0
        timers = [(r.OPENING, int(k), self._last_rank) for k in np.flatnonzero(live)]
        timers += [(r.ARRIVAL, k, self._last_rank) for k in range(len(self.sources), len(sources))]
        timers += [(r.SHIFT, int(k), SHIFT_RANK) for k in np.flatnonzero(self.stations["last_shift"])]
        period, lines = self.layout.period or math.inf, len(self.lines)
        clock = {"period": period, "last_rank": self._last_rank, "spans": spans, "lines": lines}
        parts = {
            "clock": _table(r.CLOCK, [clock]),
            "stations": self.stations,
            "steps": self.steps,
            "sources": sources,
            "levels": np.zeros(len(self.stations)),
            "uptimes": np.full(self._uptimes, FRESH),
        }
        return State.at_time_zero(parts, 2 * lines + len(self.stations), timers)

    def _service_ranks(self) -> dict[int, int]:
        """Of the stations whose services can end at the same time as another's. Those downstream go first."""
        steps = self.layout.steps
        order = list(dict.fromkeys([*(source.step for source in self.layout.sources), *self.layout.backlog]))
        seen = set(order)
        for step in order:
            order += (fresh := [k for k in steps[step].to if k not in seen])
            seen.update(fresh)
        tying = dict.fromkeys(steps[k].station for k in reversed(order) if steps[k].service.has_atoms)
        return {station: SERVICE_RANK + min(place, _MOST_RANKS) for place, station in enumerate(tying)}

    def _supply(self, time: Time | None, *purpose: object) -> int:
        """Of a random time, or of uniforms if there is none."""
        name = int.from_bytes(hashlib.sha256(repr(purpose).encode()).digest()[:8])
        fields: Fields = {"name": name, "factor": 1.0, "last_law": 3}
        if time is not None:
            if (key := id(time.distribution)) not in self._known_laws:
                first = len(self._laws)
                self._laws += time.distribution.law.tolist()
                self._known_laws[key] = first, len(self._laws)
            fields["first_law"], fields["last_law"] = self._known_laws[key]
            fields |= {"factor": time.factor, "inverse_mean": 1 / time.mean, "variance": time.scv}
        self._supplies.append(fields)
        return len(self._supplies) - 1

    def _optional_supply(self, time: Time | None, *purpose: object) -> int:
        return NONE if time is None else self._supply(time, *purpose)

    def _option(
        self, step: int | None, cumulative: float = 1, ends: bool = False, outside: bool = False
    ) -> int:
        fields = {"cumulative": cumulative, "step": NONE, "station": NONE, "ends": ends}
        if step is not None:
            target = self.layout.steps[step]
            station = self.layout.stations[target.station]
            blocks = self.layout.population(target.job_class) if outside else station.when_full == "block"
            when_full = r.NEVER_FULL if math.isinf(station.room) else r.BLOCK if blocks else r.LOSE
            fields |= {"step": step, "station": target.station, "when_full": when_full}
        self._options.append(fields)
        return len(self._options) - 1

    def _schedule(self, times: Array, values: Array) -> tuple[int, int]:
        first, masses = len(self._points), np.append(0.0, np.cumsum(values[:-1] * np.diff(times)))
        self._points += [
            {"time": t, "mass": m, "value": v} for t, m, v in zip(times, masses, values, strict=True)
        ]
        return first, len(self._points)

    def _station(self, index: int) -> Fields:
        station, layout = self.layout.stations[index], self.layout
        lines = [self._line_of[index, layout.steps[step].priority] for step in layout.steps_at[index]]
        fields = {
            "servers": int(min(station.most_servers, _UNLIMITED)),
            "capacity": int(min(station.room, _UNLIMITED)),
            "rank": self._ranks.get(index, SERVICE_RANK),
            "discipline": _DISCIPLINES[station.discipline],
            "first_line": min(lines, default=0),
            "last_line": max(lines, default=-1) + 1,
            "blocked": NONE if math.isinf(station.room) else 2 * len(self.lines) + index,
            "uptime": self._optional_supply(Time.given(station.uptime), "uptime", station.name),
            "repair": self._optional_supply(Time.given(station.repair), "repair", station.name),
            "first_uptime": self._uptimes,
            "heap": NONE,
            "timer": NONE,
        }
        self._uptimes += int(station.most_servers) if station.uptime else 0
        if isinstance(station.servers, dict):
            first, last = self._schedule(*schedules.steps_of(station.servers))
            fields |= {"first_shift": first, "last_shift": last, "shift": first}
        return fields

    def _step(self, step: Step) -> Fields:
        layout, first, cumulative = self.layout, len(self._options), 0.0
        home = layout.first_steps[step.job_class] if layout.population(step.job_class) else None
        for target, share in step.to.items():
            cumulative += share
            self._option(target, cumulative)
        if not step.finishing:
            self._options[-1]["cumulative"] = 1.0
        if step.finishing or step.shortest:
            self._option(home, ends=True)
        chooses = len(self._options) > first + 1
        return {
            "station": step.station,
            "line": self._line_of[step.station, step.priority],
            "service": self._supply(step.service, "service", step.name),
            "patience": self._optional_supply(step.patience, "patience", step.name),
            "routing": self._supply(None, "routing", step.name) if chooses else NONE,
            "first_option": first,
            "last_option": len(self._options),
            "shortest": step.shortest,
            "give_up": self._give_up,
            "restart": NONE if home is None else self._entries[home],
        }

    def _source(self, source: Source) -> Fields:
        job_class, station, _ = self.layout.steps[source.step].name
        name, period = job_class or station, self.layout.period
        fields = {
            "cycle_mass": math.inf,
            "batch": 1,
            "option": self._entries[source.step],
            "gaps": self._supply(source.gaps, "arrivals", name),
            "batches": self._optional_supply(source.batch, "batches", name),
            "first": NONE,
        }
        if source.rate is not None:
            times, rates = source.rates(period or self._time)
            if isinstance(source.rate, str) and not period and self._time != STEADY:
                later = schedules.tabulated(source.rate, self._time, _READ_AHEAD * self._time, False)
                times, rates = np.append(times, later[0]), np.append(rates, later[1])
            fields["first"], fields["last"] = self._schedule(times, rates)
            if period:
                fields["cycle_mass"] = period * schedules.average(times, rates, 0.0, period)
        return fields
