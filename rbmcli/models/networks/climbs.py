"""Which of a network's measures are chances that it fills up, and how rare they are, roughly."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from rbmcli.arrays import Array
from rbmcli.formula import shapes
from rbmcli.formula.measures import Measure, Measures
from rbmcli.formula.tree import TIME, Node, Variable, apply, calls, substitute, variables
from rbmcli.models.excursions import Climb, Excursion, excursion, exponential_climb, likeliest
from rbmcli.models.networks.layout import Layout
from rbmcli.models.networks.terms import COUNTS
from rbmcli.models.networks.times import Time
from rbmcli.models.networks.traffic import Traffic

# Copies of a network with more jobs than this at a station take too much memory.
_MOST_JOBS = 5000
# Stands in for a larger or infinite variance.
_MOST_SCV = 30.0
# With 24 servers and constant times, ensembles were so skewed that an interval missed. An SCV of 0.4 held.
_FEW_SERVERS, _LEAST_SCV = 4, 0.3
# Far more than rounding, and far less than a job.
_NUDGE = 1e-9


@dataclass(frozen=True)
class Overflow:
    """A measure that is not zero only while the numbers of jobs at the steps are high."""

    event: Excursion
    """Near enough to steer by."""
    formula: Measures | None
    """In the steps' numbers and then their queues. With none, it is the share lost at the event's steps."""
    lost_at: tuple[int, ...] = ()

    def scores(self, numbers: Array, queues: Array, lost: Array, offered: Array) -> Array:
        """From arrays by step and copy: each copy's total, and what that is a share of."""
        if self.formula is None:
            return np.array([part[list(self.lost_at)].sum(axis=0) for part in (lost, offered)])
        inside = self.formula.evaluate(np.concatenate([numbers, queues]))[0]
        return np.array([inside, np.ones_like(inside)])


def overflow(layout: Layout, formula: Node) -> Overflow | None:
    """None for any other kind of measure."""
    count = len(layout.steps)
    names = variables(formula)
    first = next(iter(names), TIME)
    if first.name == "lost" and first.label and formula == apply(">", first, 0):
        index, _ = layout.place(first.label)
        station, steps = layout.stations[index], layout.steps_named(first.label)
        from_outside = any(source.step in steps for source in layout.sources)
        if math.isinf(station.room) or not (from_outside or station.when_full == "lose"):
            return None
        weights = np.isin(np.arange(count), layout.steps_at[index]).astype(float)
        return Overflow(Excursion(weights[None], np.array([station.room - 0.5])), None, tuple(steps))
    if not all(each.name in COUNTS and each.label for each in names) or shapes.follows_path(formula):
        return None

    def total(each: Variable, first: int = 0) -> Node:
        return apply(
            "sum", 0.0, *(shapes.coordinate(first + step) for step in layout.steps_named(each.label or ""))
        )

    def roughly(each: Variable) -> Node:
        servers = layout.stations[layout.place(each.label or "")[0]].most_servers
        return apply("-", total(each), min(servers, _MOST_JOBS)) if each.name == "queue" else total(each)

    if (event := excursion(substitute(formula, roughly), count)) is None:
        return None
    # Numbers are whole, so it matters whether the level itself is in the event.
    event = replace(event, levels=event.levels * (1 + (_NUDGE if calls(formula, ("<", ">")) else -_NUDGE)))
    exact = substitute(formula, lambda each: total(each, count * (each.name == "queue")))
    return Overflow(event, Measures([Measure("", exact)], 2 * count))


def climbs(traffic: Traffic, measures: Measures) -> dict[int, Climb]:
    """For each row that splitting can serve in steady state."""
    layout, found = traffic.layout, {}
    if layout.changes_with_time or not _can_be_cloned(layout):
        return {}
    for row, measure in enumerate(measures.rows):
        if (each := overflow(layout, measure.formula)) is None:
            continue
        guesses = [_of_form(traffic, form) for form in each.event.forms]
        possible = [guess for guess in guesses if guess]
        if possible and (len(possible) == len(guesses) or not each.event.every):
            found[row] = likeliest(possible, each.event.every)
    return {row: climb for row, climb in found.items() if climb}


def _can_be_cloned(layout: Layout) -> bool:
    """A clone cannot draw again the work of a job that shares a server, or most times around a failure."""
    for station, steps in zip(layout.stations, layout.steps_at, strict=True):
        kept = [Time(station.repair), *(layout.steps[k].service for k in steps)] if station.repair else []
        if station.discipline == "sharing" or not all(map(_has_light_tail, kept)):
            return False
    return True


def _has_light_tail(time: Time) -> bool:
    return time.scv <= 1 + 1e-9 and time.distribution.dist not in ("lognormal", "pareto")


def _of_form(traffic: Traffic, form: Array) -> Climb | None:
    """For a weighted sum of the steps' numbers to exceed 1. None if it cannot, or if splitting would fail."""
    flows = traffic.by_station(traffic.carried)
    weights = traffic.by_station(form * traffic.carried) / np.maximum(flows, 1e-300)
    read = np.flatnonzero(weights > 0)
    if not read.size or traffic.closed[form > 0].any():
        return None
    if sum(form[traffic.station == index].max() * traffic.room[index] for index in read) < 1:
        return None
    stations = [_Station(traffic, int(index)) for index in read]
    if not any(station.variability for station in stations) or any(station.foretold for station in stations):
        return None
    if len(stations) == 1:
        return stations[0].climb(1 / weights[read[0]])
    means = weights[read] * [station.mean for station in stations]
    return exponential_climb(means, float(weights[read] ** 2 @ [station.noise for station in stations]))


class _Station:
    """Alone, as a birth-and-death chain whose tail is stretched by the variability of its times."""

    def __init__(self, traffic: Traffic, index: int) -> None:
        layout, steps = traffic.layout, traffic.layout.steps_at[index]
        flows, means = traffic.carried[steps], traffic.holding[steps]
        flow, holding = flows.sum(), np.average(means, weights=flows)
        scvs = np.minimum([layout.steps[step].service.scv for step in steps], _MOST_SCV)
        service = np.average(means**2 * (1 + scvs), weights=flows) / holding**2 - 1
        if (station := layout.stations[index]).repair and station.uptime:
            down = station.repair.expectation / (station.repair.expectation + station.uptime.expectation)
            service += 2 * down * (1 - down) * station.repair.expectation / holding
        gaps = [min(source.gaps.scv + source.batch_mean - 1, _MOST_SCV) for source in layout.sources]
        self.variability = max(max(gaps, default=1.0) + float(service), 0.0) / 2
        self.foretold = traffic.servers[index] > _FEW_SERVERS and scvs.min() < _LEAST_SCV
        """Whether its future depends on its jobs' ages, which no height sees, more than on their number."""
        self.noise = 2 * flow * self.variability
        """The variance of the number's moves in a unit of time."""
        self._servers, numbers = (
            traffic.servers[index],
            np.arange(1, min(traffic.room[index], 2 * _MOST_JOBS) + 1),
        )
        giving_up = [1 / time.mean if (time := layout.steps[step].patience) else 0.0 for step in steps]
        busy = np.minimum(numbers, self._servers)
        leaving = busy / holding + (numbers - busy) * np.average(giving_up, weights=flows)
        stretch = np.where(numbers > self._servers, max(self.variability, 1 / _MOST_SCV), 1.0)
        logs = np.append(0.0, np.cumsum(np.log(flow / leaving) / stretch))
        self._logs = logs - np.logaddexp.reduce(logs)
        self.mean = float(np.exp(self._logs) @ np.arange(len(logs)))

    def climb(self, level: float) -> Climb | None:
        if level > _MOST_JOBS:
            return None
        surprise = -float(np.logaddexp.reduce(self._logs[min(math.ceil(level), len(self._logs) - 1) :]))
        slope = max(surprise, 1.0) / max(level - self.mean, 1.0)
        return Climb(surprise, slope * level, 1 / (slope**2 * self.noise))
