"""The exact steady state of a small network whose times are all exponential, from its Markov chain.

It reads the spec for itself and shares no code with the product. Every time is a bare number, every `to` a
mapping or a list, and every step a mapping.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

WORKING, BROKEN, BLOCKED = range(3)


class TooLarge(Exception):
    pass


@dataclass
class Step:
    station: int
    job_class: str | None
    keys: dict[str, Any]
    to: dict[int, float]
    first: int | None
    """Of a closed class."""


@dataclass
class State:
    serving: list[list[tuple[int, int]]]
    """By station: the step and doing of each job that has a server, in the order they got it."""
    waiting: list[list[tuple[int, bool]]]
    """By station, in order: each job's step, and whether it was interrupted."""
    blocked: list[list[tuple[int, int]]]
    """By the station that they wait to enter: the steps that jobs go from and to."""
    counted: Counter[tuple[str, int]] = field(default_factory=Counter)
    """What has happened at each step in this transition."""

    def copy(self) -> State:
        parts = ([list(jobs) for jobs in part] for part in (self.serving, self.waiting, self.blocked))
        return State(*parts)

    def number(self, station: int) -> int:
        return len(self.serving[station]) + len(self.waiting[station])


class Chain:
    def __init__(self, model: dict[str, Any], most_states: int = 4000) -> None:
        self.stations = [{"servers": 1, "capacity": math.inf, **station} for station in model["stations"]]
        for station in self.stations:
            station["servers"] = math.inf if station["servers"] == "unlimited" else station["servers"]
        self.names = [station["name"] for station in self.stations]
        self.steps: list[Step] = []
        self.sources: list[tuple[int, float, list[int]]] = []
        start = State(*([[] for _ in self.names] for _ in range(3)))
        for job_class in model.get("classes") or [None]:
            self._add_class(job_class, start)
        self._solve(start, most_states)

    def _add_class(self, job_class: dict[str, Any] | None, start: State) -> None:
        route = job_class["route"] if job_class else [{"station": name} for name in self.names]
        names, first = [step.get("name", step["station"]) for step in route], len(self.steps)
        for place, step in enumerate(route):
            station = self.names.index(step["station"])
            keys = {"priority": 1, **self.stations[station], **(job_class or {}), **step}
            if "to" in keys:
                listed = isinstance(keys["to"], list)
                shares = dict.fromkeys(keys["to"], 1 / len(keys["to"])) if listed else keys["to"]
                to = {first + names.index(name): share for name, share in shares.items()}
            else:
                to = {first + place + 1: 1.0} if job_class and place + 1 < len(route) else {}
            closed = first if "population" in keys else None
            self.steps.append(Step(station, job_class and job_class["name"], keys, to, closed))
            if keys.get("arrival_rate") and not (job_class and place):
                batch = keys.get("batch", 1)
                sizes = batch["values"] if isinstance(batch, dict) else [batch]
                self.sources.append((first + place, keys["arrival_rate"], sizes))
        for _ in range((job_class or {}).get("population", 0)):
            self._enter(start, first)

    def _is(self, station: int, discipline: str) -> bool:
        return self.stations[station].get("discipline") == discipline

    def _rank(self, job: tuple[int, Any]) -> int:
        return self.steps[job[0]].keys["priority"]

    def _is_full(self, state: State, station: int, origin: int | None = None) -> bool:
        return state.number(station) - (station == origin) >= self.stations[station]["capacity"]

    def _enter(self, state: State, step: int) -> None:
        station = self.steps[step].station
        state.counted["offered", step] += 1
        if self._is_full(state, station):
            state.counted["lost", step] += 1
            return
        serving, waiting = state.serving[station], state.waiting[station]
        waiting.append((step, False))
        waiting.sort(key=self._rank)
        working = [job for job in serving if job[1] == WORKING]
        if self._is(station, "preemptive") and len(serving) == self.stations[station]["servers"] and working:
            worst = max(
                reversed(range(len(serving))), key=lambda k: (serving[k] in working, self._rank(serving[k]))
            )
            if self._rank(serving[worst]) > self._rank((step, None)):
                self._send_back(state, station, worst)
        self._start_jobs(state, station)

    def _send_back(self, state: State, station: int, index: int) -> None:
        state.waiting[station].insert(0, (state.serving[station].pop(index)[0], True))
        state.waiting[station].sort(key=self._rank)

    def _start_jobs(self, state: State, station: int) -> None:
        servers = math.inf if self._is(station, "sharing") else self.stations[station]["servers"]
        while state.waiting[station] and len(state.serving[station]) < servers:
            state.serving[station].append((state.waiting[station].pop(0)[0], WORKING))

    def _make_room(self, state: State, station: int) -> None:
        self._start_jobs(state, station)
        if state.blocked[station] and not self._is_full(state, station):
            step, target = state.blocked[station].pop(0)
            state.serving[self.steps[step].station].remove((step, BLOCKED))
            self._enter(state, target)
            self._make_room(state, self.steps[step].station)

    def _choices(self, state: State, step: Step) -> dict[int | None, float]:
        to = step.to
        if step.keys.get("choose") == "shortest":
            numbers = {
                k: state.number(self.steps[k].station) - (self.steps[k].station == step.station) for k in to
            }
            best = [k for k in to if numbers[k] == min(numbers.values())]
            to = dict.fromkeys(best, sum(step.to.values()) / len(best))
        return {**to, None: rest} if (rest := 1 - sum(to.values())) > 1e-9 else {**to}

    def _after_service(self, state: State, station: int, index: int, target: int | None) -> State:
        state = state.copy()
        step, _ = state.serving[station].pop(index)
        state.counted["served", step] += 1
        if target is None:
            state.counted["finished", step] += 1
            target = self.steps[step].first
        if target is not None:
            there = self.steps[target].station
            if self._is_full(state, there) and self.stations[there].get("when_full", "block") == "block":
                state.serving[station].append((step, BLOCKED))
                state.blocked[there].append((step, target))
                return state
            self._enter(state, target)
        self._make_room(state, station)
        return state

    def _speed(self, state: State, station: int) -> float:
        working = sum(doing == WORKING for _, doing in state.serving[station])
        return min(self.stations[station]["servers"] / max(working, 1), 1)

    def _moves(self, state: State) -> Iterator[tuple[float, State]]:
        for step, rate, sizes in self.sources:
            for size in sizes:
                after = state.copy()
                for _ in range(size):
                    self._enter(after, step)
                yield rate / len(sizes), after
        for station, keys in enumerate(self.stations):
            for index, (step, doing) in enumerate(state.serving[station]):
                if doing == WORKING:
                    rate = self._speed(state, station) / self.steps[step].keys["service"]
                    for target, chance in self._choices(state, self.steps[step]).items():
                        yield rate * chance, self._after_service(state, station, index, target)
                if "uptime" in keys and doing != BLOCKED:
                    yield (
                        1 / keys["uptime" if doing == WORKING else "repair"],
                        self._switched(state, station, index),
                    )
            for index, (step, interrupted) in enumerate(state.waiting[station]):
                if "patience" in self.steps[step].keys and not interrupted:
                    after = state.copy()
                    del after.waiting[station][index]
                    after.counted["abandoned", step] += 1
                    self._make_room(after, station)
                    if (first := self.steps[step].first) is not None:
                        self._enter(after, first)
                    yield 1 / self.steps[step].keys["patience"], after

    def _switched(self, state: State, station: int, index: int) -> State:
        """After a failure or a repair."""
        state = state.copy()
        step, doing = job = state.serving[station].pop(index)
        state.serving[station].append((step, BROKEN if doing == WORKING else WORKING))
        better = any(self._rank(other) < self._rank(job) for other in state.waiting[station])
        if doing == BROKEN and better and self._is(station, "preemptive"):
            self._send_back(state, station, -1)
            self._start_jobs(state, station)
        return state

    def _key(self, state: State) -> Any:
        serving = (
            sorted(jobs, key=self._rank if self._is(station, "preemptive") else None)
            for station, jobs in enumerate(state.serving)
        )
        return tuple(tuple(map(tuple, part)) for part in (serving, state.waiting, state.blocked))

    def _solve(self, start: State, most_states: int) -> None:
        self.states, places = [start], {self._key(start): 0}
        entries, rewards = [], defaultdict(list)
        for here, state in enumerate(self.states):
            for rate, after in self._moves(state):
                if (there := places.setdefault(self._key(after), len(places))) == len(self.states):
                    self.states.append(after)
                entries += [(there, here, rate), (here, here, -rate)]
                for what, count in after.counted.items():
                    rewards[what].append((here, rate * count))
            if len(places) > most_states:
                raise TooLarge
        # The first balance equation follows from the others, so the total may be added to it.
        rows, columns, rates = zip(*entries, *((0, here, 1.0) for here in range(len(places))), strict=True)
        self.chances = linalg.spsolve(sparse.csc_matrix((rates, (rows, columns))), np.eye(1, len(places))[0])
        self._rates = {
            what: sum(self.chances[k] * rate for k, rate in found) for what, found in rewards.items()
        }

    def mean(self, function: Callable[[State], float]) -> float:
        return float(self.chances @ [function(state) for state in self.states])

    def rate(self, what: str, steps: list[int]) -> float:
        return sum(self._rates.get((what, step), 0.0) for step in steps)

    def measures(self) -> dict[str, float]:
        """Every mean by station and by class, and the total sojourn if no job leaves unfinished."""
        found: dict[str, float] = {}
        places, everywhere = defaultdict(list), list(range(len(self.steps)))
        for index, step in enumerate(self.steps):
            places[step.station, self.names[step.station]].append(index)
            if step.job_class:
                places[step.station, f"{self.names[step.station]}, {step.job_class}"].append(index)
        for (station, label), steps in places.items():
            found |= {f"{name}({label})": value for name, value in self._at(station, steps).items()}
        inner = list({target for step in self.steps for target in step.to})
        if not self.rate("abandoned", everywhere) and not self.rate("lost", inner):
            present = sum(found[f"number({name})"] for name in self.names if f"number({name})" in found)
            found["total_sojourn"] = present / self.rate("finished", everywhere)
        return found

    def _at(self, station: int, steps: list[int]) -> dict[str, float]:
        queue = self.mean(lambda state: sum(step in steps for step, _ in state.waiting[station]))
        number = queue + self.mean(lambda state: sum(step in steps for step, _ in state.serving[station]))
        offered, lost = self.rate("offered", steps), self.rate("lost", steps)
        work = sum(self.rate("served", [step]) * self.steps[step].keys["service"] for step in steps)
        return {
            "wait": queue / (offered - lost),
            "sojourn": number / (offered - lost),
            "number": number,
            "queue": queue,
            "utilisation": work / self.stations[station]["servers"],
            "throughput": self.rate("served", steps),
            "lost": lost / offered,
            "abandoned": self.rate("abandoned", steps) / offered,
        }
