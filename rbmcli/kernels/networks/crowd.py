"""Many copies of a network, each in its own row of memory, which advance in turn and can be cloned.

A state holds draws that nothing has depended on yet, such as the work of a waiting job. Clones that shared
them would share their future, so each draws its own again, given all that has happened so far.
"""

from __future__ import annotations

import math

import numpy as np

from rbmcli.arrays import Array
from rbmcli.kernels.networks import records as r
from rbmcli.kernels.networks.compiling import called, entry
from rbmcli.kernels.networks.engine import Engine, opened
from rbmcli.kernels.networks.loop import REACHED, advance, rekey
from rbmcli.kernels.networks.records import NONE, Record
from rbmcli.kernels.networks.supplies import draw
from rbmcli.kernels.networks.timers import replay
from rbmcli.kernels.random import variates
from rbmcli.kernels.random.elementary import normal_quantile
from rbmcli.kernels.random.noise import another, keyed_uniform

# Draws from a law with a light or bounded tail, to find one beyond an age.
_TRIES = 4
_JOB_WORDS = r.JOB.itemsize // 8


@entry
def advance_all(
    addresses: Array, key: np.uint64, until: float, cloned: Array, done: Array, readings: Array
) -> int:
    """Takes the copies from number `done[0]` on to a time, and stops at one that needs more memory.

    They take their draws in turn from one set of supplies. `readings` has shape (4, steps, copies): the
    numbers and the queues at the end, and the jobs lost and offered on the way.
    """
    rekey(opened(addresses[0]), key)
    while done[0] < len(addresses):
        copy = done[0]
        e = opened(addresses[copy])
        if cloned[copy]:
            _redraw(e, key, copy)
            cloned[copy] = False
        status = advance(e, until)
        if status != REACHED:
            return status
        e.clock[0].now = max(e.clock[0].now, until)
        for position in range(len(e.steps)):
            step, tally = e.steps[position], e.tallies[position]
            readings[0, position, copy], readings[1, position, copy] = step.number, step.queue
            readings[2, position, copy], readings[3, position, copy] = tally.lost, tally.offered
            tally.lost = tally.offered = 0.0
        done[0] += 1
    return REACHED


@entry
def clone(addresses: Array, memory: Array, sources: Array, targets: Array) -> None:
    """Jobs come last in a row, and those never used are left out."""
    for index in range(len(sources)):
        e, source, target = opened(addresses[sources[index]]), sources[index], targets[index]
        for word in range(memory.shape[1] - (len(e.jobs) - e.clock[0].fresh_job) * _JOB_WORDS):
            memory[target, word] = memory[source, word]


@called
def _redraw(e: Engine, key: np.uint64, copy: int) -> None:
    clock = e.clock[0]
    for line in range(clock.lines):
        position = e.jobs[line].next
        while position != line:
            job = e.jobs[position]
            if not job.begun:
                job.work = draw(e, e.steps[job.step].service)
            position = job.next
    for slot in range(len(e.timers)):
        timer = e.timers[slot]
        if clock.now < timer.time < math.inf:
            _reset_timer(e, slot, keyed_uniform(key, copy, slot))


@called
def _reset_timer(e: Engine, slot: int, u: float) -> None:
    """Where its age is not on record, only an exponential time can be drawn again."""
    clock, timer = e.clock[0], e.timers[slot]
    supply, age, rank = NONE, math.nan, clock.last_rank
    if timer.kind == r.ARRIVAL:
        source = e.sources[timer.owner]
        supply = source.gaps if source.first == NONE else NONE
    elif timer.kind == r.SERVED or timer.kind == r.GAVE_UP or timer.kind == r.REPAIRED:
        job = e.jobs[timer.owner]
        step = e.steps[job.step]
        station = e.stations[step.station]
        if timer.kind == r.GAVE_UP:
            supply, age, rank = step.patience, clock.now - job.arrived, clock.last_rank - 1
        elif timer.kind == r.REPAIRED:
            supply, rank = station.repair, station.rank
        elif station.uptime == NONE:
            supply, age, rank = step.service, clock.now - job.arrived - job.waited, station.rank
    if supply != NONE:
        rest = _rest(e, supply, age, timer.time - clock.now, u)
        if rest > 0:
            timer.time = clock.now + rest
            replay(e, slot, rank)


@called
def _rest(e: Engine, position: int, age: float, planned: float, u: float) -> float:
    """What is left of a time that has lasted to this age, or 0 to keep what was planned."""
    supply = e.supplies[position]
    family, a, b = e.laws[supply.first_law], e.laws[supply.first_law + 1], e.laws[supply.first_law + 2]
    factor, fresh = supply.factor, -math.log(u)
    if family == variates.EXPONENTIAL:
        return factor * a * fresh
    if math.isnan(age):
        return 0.0
    past = max(age / factor, 1e-300)
    if family == variates.HYPEREXPONENTIAL:
        return factor * _branch_mean(e, supply, past, another(u)) * fresh
    if family == variates.PARETO:
        return factor * (a + past) * math.expm1(fresh / b)
    if family == variates.WEIBULL:
        return factor * (a * ((past / a) ** b + fresh) ** (1 / b) - past)
    if family == variates.LOGNORMAL and b > 0:
        beyond = math.erfc((math.log(past) - a) / b / math.sqrt(2)) / 2
        return factor * (math.exp(a - b * normal_quantile(max(u * beyond, 1e-300))) - past)
    if family == variates.GAMMA and past > a * b:
        # A Metropolis step from an exponential proposal, which far out is nearly always accepted.
        ratio = (past + b * fresh) / (past + planned / factor)
        return factor * b * fresh if another(u) < ratio ** (a - 1) else 0.0
    for _ in range(_TRIES):
        whole = draw(e, position)
        if whole > age:
            return whole - age
    return 0.0


@called
def _branch_mean(e: Engine, supply: Record, past: float, u: float) -> float:
    """Of a mix of exponentials, chosen by the branches' chances of lasting so long."""
    branches, chances = int(e.laws[supply.first_law + 1]), supply.first_law + 2
    means, total = chances + branches, 0.0
    for branch in range(branches):
        total += e.laws[chances + branch] * math.exp(-past / e.laws[means + branch])
    left = u * total
    for branch in range(branches - 1):
        left -= e.laws[chances + branch] * math.exp(-past / e.laws[means + branch])
        if left < 0:
            return e.laws[means + branch]
    return e.laws[means + branches - 1]
