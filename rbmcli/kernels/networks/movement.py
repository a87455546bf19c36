"""Moves a job: out of one station, along its route, and into the next or out of the network."""

from __future__ import annotations

from rbmcli.kernels.networks import sharing
from rbmcli.kernels.networks.books import (
    append,
    current_tally,
    is_empty,
    log_time,
    recount,
    row_of,
    tally_of,
    unlink,
)
from rbmcli.kernels.networks.compiling import called, inlined
from rbmcli.kernels.networks.engine import Engine
from rbmcli.kernels.networks.records import (
    ABANDONED_VISIT,
    BLOCK,
    GAVE_UP,
    HELD,
    JOURNEY,
    NEVER_FULL,
    NONE,
    PREEMPTIVE,
    RETURN,
    ROOM,
    SHARING,
    VISIT,
    WAITING,
    WORKING,
    Record,
)
from rbmcli.kernels.networks.service import begin, free_server, interrupt
from rbmcli.kernels.networks.supplies import add_features, draw
from rbmcli.kernels.networks.timers import AT_ONCE, SHIFT_RANK, set_timer


@inlined
def route(e: Engine, position: int) -> None:
    """Chooses the next option of a job whose service has ended."""
    job = e.jobs[position]
    step = e.steps[job.step]
    current_tally(e, job.step).served += 1
    if e.stations[step.station].discipline == PREEMPTIVE:
        unlink(e, position)
    option = step.first_option
    if step.routing != NONE:
        u = draw(e, step.routing)
        if step.shortest:
            option = _shortest(e, step, u)
        else:
            left = step.last_option - option
            while left > 1:
                half = left >> 1
                option += half * (e.options[option + half - 1].cumulative < u)
                left -= half
            if e.supplies[step.routing].features:
                add_features(e, e.supplies[step.routing], e.options[option].sums, 1.0)
    job.option = option


@called
def _shortest(e: Engine, step: Record, u: float) -> int:
    """The last option is to leave. Ties are broken by what is left of the uniform."""
    staying = e.options[step.last_option - 2].cumulative
    if u > staying:
        return step.last_option - 1
    fewest, ties = 2**62, 0
    for option in range(step.first_option, step.last_option - 1):
        number = _present(e, e.options[option].station, step.station)
        ties = 1 if number < fewest else ties + (number == fewest)
        fewest = min(number, fewest)
    skipped = min(int(u / staying * ties), ties - 1)
    for option in range(step.first_option, step.last_option - 1):
        skipped -= _present(e, e.options[option].station, step.station) == fewest
        if skipped < 0:
            break
    return option


@inlined
def _present(e: Engine, station: int, origin: int) -> int:
    """The jobs at a station, without the one that is leaving `origin`."""
    return e.stations[station].number - (station == origin)


@inlined
def move(e: Engine, position: int) -> int:
    """Takes a job where its option says, if it can go. Returns the station that it left, if any."""
    job = e.jobs[position]
    option, last = e.options[job.option], job.step
    origin = NONE if last == NONE else e.steps[last].station
    full = False
    if option.when_full != NEVER_FULL:
        full = _present(e, option.station, origin) >= e.stations[option.station].capacity
    if full and option.when_full == BLOCK:
        _block(e, position)
        return NONE
    if last != NONE:
        _leave(e, job)
    if option.ends:
        _finish_journey(e, job)
    if option.step != NONE:
        if option.ends:
            renew(e, job)
        _enter(e, position, option.step, full)
    if full or option.step == NONE:
        _remove(e, position, option.ends and not full)
    return origin


@called
def _block(e: Engine, position: int) -> None:
    job = e.jobs[position]
    if job.state == WORKING:
        recount(e, job.step, 0, 0, -1)
    job.state = HELD
    append(e, e.stations[e.options[job.option].station].blocked, position)


@inlined
def _leave(e: Engine, job: Record) -> None:
    step, now = e.steps[job.step], e.clock[0].now
    station, gave_up = e.stations[step.station], job.state == WAITING
    recount(e, job.step, -1, -1 if gave_up else 0, -1 if job.state == WORKING else 0)
    station.number -= 1
    e.levels[step.station] = station.number
    row = row_of(e, job.arrived_span)
    tally = tally_of(e, row, job.step)
    if gave_up:
        station.waiting -= 1
        job.waited += now
        tally.abandoned += 1
    elif station.discipline != SHARING:
        free_server(e, job, station)
    tally.visits += 1
    tally.waits += job.waited
    tally.sojourns += now - job.arrived
    if step.logs_times:
        log_time(e, row, job.step, ABANDONED_VISIT if gave_up else VISIT, job.waited, now - job.arrived)
    if station.blocked != NONE and not is_empty(e, station.blocked):
        set_timer(e, now, ROOM, step.station, AT_ONCE)


@inlined
def _enter(e: Engine, position: int, target: int, lost: bool) -> None:
    """Every arrival draws its times, needed or not, so that like models keep the same draws for a job."""
    clock, job, step = e.clock[0], e.jobs[position], e.steps[target]
    station, tally = e.stations[step.station], current_tally(e, target)
    job.step, job.work = target, draw(e, step.service)
    patience = -1.0 if step.patience == NONE else draw(e, step.patience)
    tally.offered += 1
    if lost:
        tally.lost += 1
        return
    job.arrived, job.arrived_span, job.waited, job.begun = clock.now, clock.span, 0.0, 0
    station.number += 1
    e.levels[step.station] = station.number
    if station.discipline == SHARING:
        recount(e, target, 1, 0, 0)
        sharing.join(e, position)
    elif _finds_a_server(e, step, station):
        recount(e, target, 1, 0, 1)
        begin(e, position, step, station)
    else:
        recount(e, target, 1, 1, 0)
        append(e, step.line, position)
        station.waiting += 1
        job.state, job.waited, job.timer = WAITING, -clock.now, NONE
        if patience >= 0:
            job.timer = set_timer(e, clock.now + patience, GAVE_UP, position, clock.last_rank - 1)


@inlined
def _finds_a_server(e: Engine, step: Record, station: Record) -> bool:
    """A job that comes straight back to its station competes with those waiting for the server it freed."""
    if station.busy < station.servers:
        return station.waiting == 0
    return station.discipline == PREEMPTIVE and station.servers > 0 and interrupt(e, station, step.line)


@inlined
def renew(e: Engine, job: Record) -> None:
    """Begins a journey through the network, or a closed class's circuit."""
    clock = e.clock[0]
    job.entered, job.entered_span = clock.now, clock.span
    clock.journeys += clock.span < clock.spans


@inlined
def _finish_journey(e: Engine, job: Record) -> None:
    clock, row = e.clock[0], row_of(e, job.entered_span)
    tally_of(e, row, job.step).journeys += 1
    tally_of(e, row, job.step).journey_times += clock.now - job.entered
    clock.journeys -= job.entered_span < clock.spans
    if e.steps[job.step].logs_journeys:
        log_time(e, row, job.step, JOURNEY, 0.0, clock.now - job.entered)


@inlined
def _remove(e: Engine, position: int, finished: bool) -> None:
    """A job leaves the network. One of a closed class that did not finish starts its circuit again."""
    clock, job = e.clock[0], e.jobs[position]
    if not finished:
        clock.journeys -= job.entered_span < clock.spans
        if e.steps[job.step].restart != NONE:
            job.option, job.step, job.state = e.steps[job.step].restart, NONE, HELD
            renew(e, job)
            # Any room that it left goes first to a job that was already blocked.
            set_timer(e, clock.now, RETURN, position, SHIFT_RANK)
            return
    job.next, clock.free_job = clock.free_job, position
