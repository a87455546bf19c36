"""Servers that take one job at a time: starting, interrupting, failing and resuming."""

from __future__ import annotations

from rbmcli.kernels.networks.books import append, count_duty, is_empty, link_after, recount, unlink
from rbmcli.kernels.networks.compiling import called, inlined
from rbmcli.kernels.networks.engine import Engine
from rbmcli.kernels.networks.records import (
    FAILED,
    HELD,
    NONE,
    PREEMPTIVE,
    REPAIRED,
    SERVED,
    WAITING,
    WORKING,
    Record,
)
from rbmcli.kernels.networks.supplies import draw_revealed, reveal
from rbmcli.kernels.networks.timers import cancel, set_timer

FRESH = -1.0
"""The uptime of a server that is new or has just been repaired, until one is drawn."""


@inlined
def begin(e: Engine, position: int, step: Record, station: Record) -> None:
    """Gives a job a server. The caller has counted it as working."""
    job = e.jobs[position]
    if not job.begun:
        job.begun = 1
        reveal(e, step.service, job.work)
    job.state = WORKING
    if station.discipline == PREEMPTIVE:
        append(e, e.clock[0].lines + step.line, position)
    if station.uptime == NONE:
        job.timer = set_timer(e, e.clock[0].now + job.work, SERVED, position, station.rank)
        job.work = 0.0
    else:
        job.uptime = e.uptimes[station.first_uptime + station.busy]
        _work_until_failure(e, position, station)
    station.busy += 1


@called
def _work_until_failure(e: Engine, position: int, station: Record) -> None:
    """The job's work and its server's uptime become what will be left of them when the timer ends."""
    job = e.jobs[position]
    if job.uptime == FRESH:
        job.uptime = draw_revealed(e, station.uptime)
    length, kind = min(job.uptime, job.work), FAILED if job.uptime < job.work else SERVED
    job.timer = set_timer(e, e.clock[0].now + length, kind, position, station.rank)
    job.work, job.uptime = job.work - length, job.uptime - length


@inlined
def free_server(e: Engine, job: Record, station: Record) -> None:
    if station.busy > station.servers:
        count_duty(station, e.clock[0].now)
    station.busy -= 1
    if station.uptime != NONE:
        e.uptimes[station.first_uptime + station.busy] = job.uptime


@inlined
def serve_next(e: Engine, station: Record) -> None:
    """Starts the first job of the best line, if a server is free and a job is waiting."""
    if station.waiting and station.busy < station.servers:
        line = station.first_line
        while is_empty(e, line):
            line += 1
        position = e.jobs[line].next
        job = e.jobs[position]
        unlink(e, position)
        if job.timer != NONE:
            cancel(e, job.timer)
        station.waiting -= 1
        job.waited += e.clock[0].now
        recount(e, job.step, 0, -1, 1)
        begin(e, position, e.steps[job.step], station)


@called
def _send_back(e: Engine, position: int, station: Record) -> None:
    """An interrupted job waits at the front of its line, and no longer runs out of patience."""
    job = e.jobs[position]
    recount(e, job.step, 0, 1, -1 if job.state == WORKING else 0)
    free_server(e, job, station)
    link_after(e, e.steps[job.step].line, position)
    job.state, job.timer = WAITING, NONE
    job.waited -= e.clock[0].now
    station.waiting += 1


@called
def interrupt(e: Engine, station: Record, line: int) -> bool:
    """Takes the server of the last job to start in the worst line behind this one, if there is any."""
    for worse in range(station.last_line - 1, line, -1):
        if not is_empty(e, e.clock[0].lines + worse):
            position = e.jobs[e.clock[0].lines + worse].previous
            job = e.jobs[position]
            undone = max(e.timers[job.timer].time - e.clock[0].now, 0.0)
            job.work, job.uptime = job.work + undone, job.uptime + undone
            cancel(e, job.timer)
            unlink(e, position)
            _send_back(e, position, station)
            return True
    return False


@called
def fail(e: Engine, position: int) -> None:
    job = e.jobs[position]
    station = e.stations[e.steps[job.step].station]
    if station.discipline == PREEMPTIVE:
        unlink(e, position)
    recount(e, job.step, 0, 0, -1)
    job.state, job.uptime = HELD, FRESH
    set_timer(e, e.clock[0].now + draw_revealed(e, station.repair), REPAIRED, position, station.rank)


@called
def resume(e: Engine, position: int) -> int:
    """After a repair the job goes on, unless one that may interrupt it is waiting. Returns the station."""
    job = e.jobs[position]
    step = e.steps[job.step]
    station = e.stations[step.station]
    if station.discipline == PREEMPTIVE:
        for better in range(station.first_line, step.line):
            if not is_empty(e, better):
                _send_back(e, position, station)
                return step.station
        append(e, e.clock[0].lines + step.line, position)
    recount(e, job.step, 0, 0, 1)
    job.state = WORKING
    _work_until_failure(e, position, station)
    return step.station
