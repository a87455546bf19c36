"""The event loop, and the replications and spans of time around it.

An event moves at most one job, and whatever follows from it at once is an event of its own. So the loop can
stop between any two events, to be given more memory or to have its logs read, and then go on.
"""

from __future__ import annotations

import numpy as np

from rbmcli.arrays import Array
from rbmcli.kernels.networks import records as r
from rbmcli.kernels.networks import service, sharing
from rbmcli.kernels.networks.books import count_duty, current_tally, is_empty, recount, unlink
from rbmcli.kernels.networks.compiling import called, entry, inlined
from rbmcli.kernels.networks.engine import Engine, opened
from rbmcli.kernels.networks.movement import move, route
from rbmcli.kernels.networks.outside import change_shift, new_job, schedule_arrival
from rbmcli.kernels.networks.records import NONE
from rbmcli.kernels.networks.timers import AT_ONCE, earliest, release, replay, set_timer
from rbmcli.kernels.random.noise import key_at, keyed_uniform, mix

# Why the loop returned. After STUCK, jobs that are being followed remain and no event is to come.
REACHED, PAUSED, NEEDS_JOBS, NEEDS_TIMERS, LOGS_FULL, STUCK = range(6)

TIMERS_PER_EVENT, LOGS_PER_EVENT = 3, 8
# An event counts as being at a time if only rounding puts it later.
_ROUNDING = 1 + 1e-12
_FOREVER = 1e300


@called
def advance(e: Engine, until: float) -> int:
    """Handles the events up to a time, or until the journeys that are being followed have ended."""
    clock = e.clock[0]
    most_times, most_changes = len(e.times) - LOGS_PER_EVENT, len(e.changes) - LOGS_PER_EVENT
    while True:
        slot = earliest(e)
        timer = e.timers[slot]
        if timer.time > until * _ROUNDING or clock.journeys == clock.stop_at:
            return REACHED
        if clock.events >= clock.pause_at:
            return PAUSED
        if clock.fresh_job == len(e.jobs) and clock.free_job == NONE:
            return NEEDS_JOBS
        if clock.spare_timers < TIMERS_PER_EVENT:
            return NEEDS_TIMERS
        if clock.times_logged > most_times or clock.changes_logged > most_changes:
            return LOGS_FULL
        clock.now, clock.events = max(clock.now, timer.time), clock.events + 1
        kind, owner = timer.kind, timer.owner
        release(e, slot)
        _handle(e, kind, owner)
        if timer.kind == r.FREE:
            replay(e, slot, AT_ONCE)


@inlined
def _handle(e: Engine, kind: int, owner: int) -> None:
    job = station = NONE
    if kind == r.SERVED or kind == r.SHARED:
        job = owner if kind == r.SERVED else sharing.finish_first(e, owner)
        route(e, job)
    elif kind == r.ARRIVAL or kind == r.OPENING:
        if kind == r.ARRIVAL:
            job = new_job(e, e.sources[owner])
        schedule_arrival(e, owner)
    elif kind == r.GAVE_UP:
        job = owner
        unlink(e, job)
        e.jobs[job].option = e.steps[e.jobs[job].step].give_up
    elif kind == r.ROOM:
        job = _unblocked(e, owner)
    elif kind == r.RETURN:
        job = owner
    else:
        station = _handle_servers(e, kind, owner)
    if job != NONE:
        station = move(e, job)
    if station != NONE:
        service.serve_next(e, e.stations[station])


@inlined
def _unblocked(e: Engine, position: int) -> int:
    """The job that has been blocked from a station for longest, if there is still room for it."""
    station = e.stations[position]
    if station.number >= station.capacity or is_empty(e, station.blocked):
        return NONE
    job = e.jobs[station.blocked].next
    unlink(e, job)
    return job


@called
def _handle_servers(e: Engine, kind: int, owner: int) -> int:
    """Failures, repairs and shifts. Returns a station where a job may now start."""
    if kind == r.FAILED:
        service.fail(e, owner)
        return NONE
    if kind == r.REPAIRED:
        return service.resume(e, owner)
    if kind == r.SHIFT:
        change_shift(e, owner)
    station = e.stations[owner]
    if min(station.waiting, station.servers - station.busy) > 1:
        set_timer(e, e.clock[0].now, r.DISPATCH, owner, AT_ONCE)
    return owner


@inlined
def rekey(e: Engine, key: np.uint64) -> None:
    """Gives every purpose the random numbers that its name has under this key."""
    for position in range(len(e.supplies)):
        supply = e.supplies[position]
        supply.key, supply.drawn, supply.used = mix(key ^ supply.name), 0, r.DRAWS_AHEAD


@inlined
def _count_draws(e: Engine) -> None:
    for position in range(len(e.supplies)):
        e.clock[0].drawn += e.supplies[position].drawn + e.supplies[position].used - r.DRAWS_AHEAD


@inlined
def _restart(e: Engine, memory: Array, start: Array, key: np.uint64, stagger: float) -> None:
    clock = e.clock[0]
    carried = clock.replication, clock.events, clock.pause_at, clock.drawn
    logged = clock.times_logged, clock.changes_logged
    for index in range(len(start)):
        memory[index] = start[index]
    clock.replication, clock.events, clock.pause_at, clock.drawn = carried
    clock.times_logged, clock.changes_logged = logged
    clock.first_row, clock.started = clock.replication * (clock.spans + 1), 1
    clock.offset = stagger * keyed_uniform(key, 0, 0)
    rekey(e, key)
    for index in range(len(e.sums)):
        e.sums[index] = 0.0
    for position in range(len(e.steps)):
        recount(e, position, 0, 0, 0)


@inlined
def _close_span(e: Engine, sums: Array, end: float, elapsed: float) -> None:
    clock = e.clock[0]
    clock.now = max(clock.now, end)
    for position in range(len(e.stations)):
        count_duty(e.stations[position], clock.now)
        sharing.catch_up(e.stations[position], clock.now)
    for position in range(len(e.steps)):
        recount(e, position, 0, 0, 0)
        step, tally = e.steps[position], current_tally(e, position)
        station = e.stations[step.station]
        shared = step.sharing * station.virtual
        tally.number, tally.queue, tally.duty, tally.elapsed = step.number, step.queue, station.duty, elapsed
        tally.number_area, tally.queue_area = step.number_area, step.queue_area
        tally.work_area = step.work_area + shared
        step.number_area, step.queue_area, step.work_area = 0.0, 0.0, -shared
    for position in range(len(e.stations)):
        e.stations[position].duty = 0.0
    for index in range(len(e.sums)):
        sums[clock.first_row + clock.span, index], e.sums[index] = e.sums[index], 0.0
    clock.span += 1


@entry
def replicate(
    addresses: Array,
    memory: Array,
    start: Array,
    keys: Array,
    ends: Array,
    stagger: float,
    follow: bool,
    sums: Array,
) -> int:
    """Runs a replication from `start` for each key, and carries on where the last call stopped.

    The engine's state is views of `memory`. The spans finish at `ends`, all moved later by up to `stagger`.
    With `follow`, a job's times go to the span in which it arrived, and the run goes on until all are known.
    Without it they go to the span in which it left. Each span's controls go to its row of `sums`.
    Staggered spans are those of a long run. Each has its own random numbers, to keep like models in step.
    """
    e = opened(addresses)
    clock = e.clock[0]
    while clock.replication < len(keys):
        if clock.changes_logged + len(e.steps) > len(e.changes):
            return LOGS_FULL
        if not clock.started:
            _restart(e, memory, start, keys[clock.replication], stagger)
        elif clock.span < clock.spans:
            end = ends[clock.span] + clock.offset
            status = advance(e, end)
            if status != REACHED:
                return status
            if clock.changes_logged + len(e.steps) > len(e.changes):
                return LOGS_FULL
            _close_span(e, sums, end, ends[clock.span] - ends[clock.span - 1] if clock.span else end)
            clock.least_span = 0 if follow else clock.span
            if stagger:
                _count_draws(e)
                rekey(e, key_at(keys[clock.replication], clock.span))
        else:
            if follow:
                clock.stop_at = 0
                status = advance(e, _FOREVER)
                if status != REACHED or clock.journeys:
                    return STUCK if status == REACHED else status
            _count_draws(e)
            clock.replication, clock.started = clock.replication + 1, 0
    return REACHED
