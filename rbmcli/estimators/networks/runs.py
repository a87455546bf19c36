"""Drives the engine through a batch of replications, giving it memory and emptying its logs as it asks."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from rbmcli.arrays import Array
from rbmcli.errors import SpecError, Unstable, listed
from rbmcli.estimators.networks.blueprint import Blueprint
from rbmcli.kernels.networks import loop
from rbmcli.kernels.networks import records as r
from rbmcli.kernels.networks.engine import Engine
from rbmcli.kernels.networks.state import State
from rbmcli.models.networks.deadlock import blocking_loop, trapped

# Compiled code ignores Ctrl-C, so it returns after this many events: about a tenth of a second.
_EVENTS_PER_CALL = 2**21
# They take 150 MB.
_MOST_JOBS = 2**21
# A log of this length stays in the cache. With many steps it is longer, as each is read apart.
_LOG_LENGTH, _LOG_PER_STEP = 2**15, 2**9

LogReader = Callable[[Array, Array], None]
"""Takes the next entries of the log of times, and those of the log of changes."""


@dataclass(frozen=True)
class Timetable:
    """What one replication does."""

    ends: Array
    """Of its spans."""
    backlog: Mapping[int, int] = field(default_factory=dict)
    stagger: float = 0.0
    """The ends move later by a random time up to this, so as not to keep step with constant times."""
    follow: bool = False
    """Whether jobs count in the span of their arrival and are followed to their end."""
    steady: bool = True


@dataclass(frozen=True)
class Runs:
    tallies: Array
    """Shape (replications, spans, steps)."""
    sums: Array
    """Shape (replications, spans, sums of the controls)."""
    cost: int


def by_station(blueprint: Blueprint, by_step: Array) -> Array:
    """Sums along the last axis."""
    totals = np.zeros((len(blueprint.stations), *by_step.shape[:-1]))
    np.add.at(totals, blueprint.steps["station"], np.moveaxis(by_step, -1, 0))
    return np.moveaxis(totals, 0, -1)


def engine_of(blueprint: Blueprint, state: State, rows: int) -> Engine:
    """Its arrays are views of the state, and fresh ones for all that is not part of it."""
    steps = blueprint.steps
    timed, changing = (steps["logs_times"] | steps["logs_journeys"]).sum(), steps["logs_changes"].sum()
    times, changes = (max(_LOG_LENGTH, _LOG_PER_STEP * int(n)) if n else 0 for n in (timed, changing))
    fresh = {
        "options": blueprint.options,
        "points": blueprint.points,
        "supplies": blueprint.supplies.copy(),
        "laws": blueprint.laws,
        "draws": np.empty(len(blueprint.supplies) * r.DRAWS_AHEAD),
        "features": blueprint.features,
        "sums": np.zeros(blueprint.sums),
        "tallies": np.zeros((rows, len(steps)), r.TALLY),
        "times": np.empty(times + loop.LOGS_PER_EVENT, r.LOGGED_TIME),
        "changes": np.empty(changes + loop.LOGS_PER_EVENT + len(steps), r.LOGGED_CHANGE),
    }
    return Engine(state.parts | fresh)


def replicate(
    blueprint: Blueprint,
    plan: Timetable,
    keys: Array,
    checkpoint: Callable[[], None],
    read: LogReader | None = None,
) -> Runs:
    """One replication for each key. In the logs, each has a row for each span and one for the time after."""
    spans = len(plan.ends)
    start = blueprint.start(spans, plan.backlog)
    state = State(start.parts)
    engine = engine_of(blueprint, state, len(keys) * (spans + 1))
    sums = np.zeros((len(engine.tallies), blueprint.sums))
    may_lock = bool(blocking_loop(blueprint.layout))
    engine.clock["pause_at"], progress = _EVENTS_PER_CALL, None
    while True:
        status = loop.replicate(
            engine.addresses,
            state.memory,
            start.used,
            keys,
            plan.ends,
            plan.stagger,
            plan.follow,
            sums,
        )
        clock = engine.clock[0]
        if read is not None:
            read(engine.times[: clock["times_logged"]], engine.changes[: clock["changes_logged"]])
        clock["times_logged"] = clock["changes_logged"] = 0
        following = bool(clock["started"] and clock["span"] == spans)
        if may_lock and status != loop.LOGS_FULL and (plan.steady or following):
            _check_deadlock(blueprint, engine)
        if status == loop.REACHED:
            break
        if status == loop.PAUSED:
            checkpoint()
            clock["pause_at"] += _EVENTS_PER_CALL
            last, progress = progress, (int(clock["replication"]), int(clock["journeys"]), following)
            if following and last == progress:
                raise _never_finish(blueprint, engine)
        elif status == loop.STUCK:
            raise _never_finish(blueprint, engine)
        elif status == loop.NEEDS_TIMERS:
            state, start = state.with_more_timers(), start.with_more_timers()
        elif status == loop.NEEDS_JOBS:
            if len(engine.jobs) >= _MOST_JOBS:
                raise _never_finish(blueprint, engine) if following else _too_many(blueprint, engine, plan)
            state = state.with_more_jobs()
        if status in (loop.NEEDS_TIMERS, loop.NEEDS_JOBS):
            engine = Engine({**engine.parts, **state.parts})
    tallies, sums = (
        part.reshape(len(keys), spans + 1, part.shape[1])[:, :-1] for part in (engine.tallies, sums)
    )
    return Runs(tallies, sums, max(int(clock["drawn"]), 1))


def _check_deadlock(blueprint: Blueprint, engine: Engine) -> None:
    stations, jobs = engine.stations, engine.jobs
    blocked: dict[int, list[int]] = {}
    for target in np.flatnonzero(stations["number"] >= stations["capacity"]).tolist():
        head = stations["blocked"][target]
        job = jobs["next"][head]
        while job != head:
            if jobs["step"][job] != r.NONE:
                blocked.setdefault(int(engine.steps["station"][jobs["step"][job]]), []).append(target)
            job = jobs["next"][job]
    layout = blueprint.layout
    leaving = {
        step.station
        for step, queue in zip(layout.steps, engine.steps["queue"], strict=True)
        if queue and step.patience is not None
    }
    held = {
        index: set(targets)
        for index, targets in blocked.items()
        if stations["number"][index] >= stations["capacity"][index]
        and index not in leaving
        and len(targets) >= min(layout.stations[index].most_servers, stations["number"][index])
        and (len(targets) == stations["number"][index] or stations["discipline"][index] != r.SHARING)
    }
    if locked := trapped(held):
        raise Unstable(
            f"deadlock: {listed(layout.names[index] for index in locked)} are full, and each holds finished "
            "jobs that wait for room in another, so none of them ever moves again",
            "Give one of them unlimited `capacity`, or `when_full: lose`",
            ("model", "stations", locked[0]),
        )


def _fullest(blueprint: Blueprint, counts: Array) -> tuple[int, str]:
    crowded = np.flatnonzero(counts >= max(counts.max() / 10, 1))
    return int(counts.argmax()), listed(blueprint.layout.names[index] for index in crowded)


def _never_finish(blueprint: Blueprint, engine: Engine) -> SpecError:
    stations = engine.stations
    closed = stations["number"] * (stations["servers"] == 0)
    index, names = _fullest(blueprint, closed if closed.any() else stations["number"])
    return Unstable(
        f"jobs that arrive by the last time are never served at {names}, so their times have no mean",
        "Keep a server on duty after the last time, give the jobs a `patience`, or ask only for `number`, "
        "`queue`, `utilisation`, `throughput` and `lost`",
        ("model", "stations", index),
    )


def _too_many(blueprint: Blueprint, engine: Engine, plan: Timetable) -> SpecError:
    index, names = _fullest(blueprint, engine.stations["number"])
    return (Unstable if plan.steady else SpecError)(
        f"more than {_MOST_JOBS:,} jobs pile up at {names}",
        "Give more servers or less work" + ("" if plan.steady else ", or an earlier time"),
        ("model", "stations", index),
    )
