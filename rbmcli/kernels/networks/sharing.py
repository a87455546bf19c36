"""Processor sharing, in virtual time: the work that a job would have had if it had always been present.

A job finishes at the virtual time of its arrival plus its work, so the order never changes. The jobs are
kept in a skew heap, whose two children are a job's `previous` and `next`.
"""

from __future__ import annotations

from rbmcli.arrays import Array
from rbmcli.kernels.networks.compiling import called, inlined
from rbmcli.kernels.networks.engine import Engine
from rbmcli.kernels.networks.records import HELD, NONE, SHARED, Record
from rbmcli.kernels.networks.supplies import reveal
from rbmcli.kernels.networks.timers import cancel, set_timer


@called
def _merge(jobs: Array, first: int, second: int) -> int:
    root = parent = NONE
    while first != NONE and second != NONE:
        if jobs[second].work < jobs[first].work:
            first, second = second, first
        if parent == NONE:
            root = first
        else:
            jobs[parent].previous = first
        parent, first = first, jobs[first].next
        jobs[parent].next = jobs[parent].previous
    rest = second if first == NONE else first
    if parent == NONE:
        return rest
    jobs[parent].previous = rest
    return root


@inlined
def catch_up(station: Record, now: float) -> None:
    """Call it before the number of jobs or servers changes."""
    if station.sharers:
        station.virtual += (now - station.virtual_since) * min(station.servers / station.sharers, 1.0)
    station.virtual_since = now


@called
def reschedule(e: Engine, position: int) -> None:
    station = e.stations[position]
    if station.timer != NONE:
        cancel(e, station.timer)
        station.timer = NONE
    if not station.sharers:
        station.virtual = 0.0
    elif station.servers:
        left = max(e.jobs[station.heap].work - station.virtual, 0.0)
        time = e.clock[0].now + left * max(station.sharers / station.servers, 1.0)
        station.timer = set_timer(e, time, SHARED, position, station.rank)


@called
def join(e: Engine, position: int) -> None:
    job = e.jobs[position]
    step = e.steps[job.step]
    station = e.stations[step.station]
    reveal(e, step.service, job.work)
    catch_up(station, e.clock[0].now)
    job.work += station.virtual
    job.previous = job.next = NONE
    job.state = HELD
    station.heap = _merge(e.jobs, station.heap, position)
    station.sharers += 1
    step.sharing += 1
    step.work_area -= station.virtual
    reschedule(e, step.station)


@called
def finish_first(e: Engine, position: int) -> int:
    """Takes the job that has finished out of the station's heap."""
    station = e.stations[position]
    catch_up(station, e.clock[0].now)
    finished = station.heap
    job = e.jobs[finished]
    station.heap, station.timer = _merge(e.jobs, job.previous, job.next), NONE
    station.sharers -= 1
    e.steps[job.step].sharing -= 1
    e.steps[job.step].work_area += station.virtual
    reschedule(e, position)
    return finished
