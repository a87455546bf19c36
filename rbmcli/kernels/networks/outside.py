"""What comes from outside the network: arrivals, and changes of shift."""

from __future__ import annotations

import math

from rbmcli.arrays import Array
from rbmcli.kernels.networks import sharing
from rbmcli.kernels.networks.books import count_duty
from rbmcli.kernels.networks.compiling import called, inlined
from rbmcli.kernels.networks.engine import Engine
from rbmcli.kernels.networks.movement import renew
from rbmcli.kernels.networks.records import ARRIVAL, HELD, NONE, SHARING, SHIFT, Record
from rbmcli.kernels.networks.supplies import draw, draw_revealed, reveal
from rbmcli.kernels.networks.timers import SHIFT_RANK, set_timer


@inlined
def new_job(e: Engine, source: Record) -> int:
    """One job of an arrival. A batch comes as that many events at one time."""
    if not source.pending:
        source.pending = source.batch if source.batches == NONE else int(draw_revealed(e, source.batches))
    source.pending -= 1
    clock = e.clock[0]
    position = clock.free_job
    if position == NONE:
        position, clock.fresh_job = clock.fresh_job, clock.fresh_job + 1
    else:
        clock.free_job = e.jobs[position].next
    job = e.jobs[position]
    job.step, job.option, job.state = NONE, source.option, HELD
    renew(e, job)
    return position


@inlined
def schedule_arrival(e: Engine, position: int) -> None:
    clock, source = e.clock[0], e.sources[position]
    time = clock.now
    if not source.pending:
        if source.gaps == NONE:
            return
        gap = draw(e, source.gaps)
        reveal(e, source.gaps, gap)
        source.mass += gap
        time = time + gap if source.first == NONE else _time_of_mass(source, e.points, clock.period)
    set_timer(e, time, ARRIVAL, position, clock.last_rank)


@called
def _time_of_mass(source: Record, points: Array, period: float) -> float:
    """When the integral of the rate reaches the source's mass."""
    cycles = max(math.ceil(source.mass / source.cycle_mass) - 1, 0)
    mass = source.mass - cycles * source.cycle_mass if cycles else source.mass
    point, left = source.first, source.last - source.first
    while left > 1:
        half = left >> 1
        point += half * (points[point + half].mass < mass)
        left -= half
    beyond = mass - points[point].mass
    time = points[point].time + (beyond / points[point].value if beyond > 0 else 0.0)
    return cycles * period + min(time, period) if cycles else min(time, period)


@called
def change_shift(e: Engine, position: int) -> None:
    """Takes on the station's next number of servers. Those who are busy finish their jobs."""
    clock, station = e.clock[0], e.stations[position]
    count_duty(station, clock.now)
    sharing.catch_up(station, clock.now)
    station.servers = int(e.points[station.shift].value)
    if station.discipline == SHARING:
        sharing.reschedule(e, position)
    station.shift += 1
    if station.shift == station.last_shift:
        station.shift, station.cycle_start = station.first_shift, station.cycle_start + clock.period
    set_timer(e, station.cycle_start + e.points[station.shift].time, SHIFT, position, SHIFT_RANK)
