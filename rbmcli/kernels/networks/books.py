"""Keeps the lists of jobs, and the counts and times that measures are made of."""

from __future__ import annotations

from rbmcli.kernels.networks.compiling import inlined
from rbmcli.kernels.networks.engine import Engine
from rbmcli.kernels.networks.records import Record


@inlined
def link_after(e: Engine, previous: int, job: int) -> None:
    following = e.jobs[previous].next
    e.jobs[job].previous, e.jobs[job].next = previous, following
    e.jobs[previous].next = e.jobs[following].previous = job


@inlined
def append(e: Engine, head: int, job: int) -> None:
    link_after(e, e.jobs[head].previous, job)


@inlined
def unlink(e: Engine, job: int) -> None:
    previous, following = e.jobs[job].previous, e.jobs[job].next
    e.jobs[previous].next, e.jobs[following].previous = following, previous


@inlined
def is_empty(e: Engine, head: int) -> bool:
    return e.jobs[head].next == head


@inlined
def tally_of(e: Engine, row: int, step: int) -> Record:
    return e.tallies[row * len(e.steps) + step]


@inlined
def current_tally(e: Engine, step: int) -> Record:
    return tally_of(e, e.clock[0].first_row + e.clock[0].span, step)


@inlined
def row_of(e: Engine, span: int) -> int:
    """Where the times go of a job that arrived in this span."""
    return e.clock[0].first_row + max(span, e.clock[0].least_span)


@inlined
def recount(e: Engine, position: int, number: float, queue: float, working: float) -> None:
    """Changes a step's counts, having added the old ones to their integrals over time."""
    clock, step = e.clock[0], e.steps[position]
    elapsed, step.since = clock.now - step.since, clock.now
    step.number_area += step.number * elapsed
    step.queue_area += step.queue * elapsed
    step.work_area += step.working * elapsed
    step.number += number
    step.queue += queue
    step.working += working
    if step.logs_changes:
        logged = e.changes[clock.changes_logged]
        logged.time, logged.number, logged.queue = clock.now, step.number, step.queue
        logged.row, logged.step = clock.first_row + clock.span, position
        clock.changes_logged += 1


@inlined
def log_time(e: Engine, row: int, step: int, about: int, wait: float, whole: float) -> None:
    logged = e.times[e.clock[0].times_logged]
    logged.row, logged.step, logged.about, logged.wait, logged.whole = row, step, about, wait, whole
    e.clock[0].times_logged += 1


@inlined
def count_duty(station: Record, now: float) -> None:
    """Call it before the servers on duty change. One that stays on to finish a job is still on duty."""
    station.duty += max(station.servers, station.busy) * (now - station.duty_since)
    station.duty_since = now
