"""Stations whose number is a birth-death process: Erlang's B, C and A, M/M/c/K, and symmetric queues."""

from __future__ import annotations

import math
from functools import partial

import numpy as np
from scipy import special

from rbmcli.arrays import Array
from rbmcli.models.networks.truths.known import Counts, Known, Place
from rbmcli.models.networks.truths.time_laws import NO_WAIT, BehindOthers, Phases

_FIRST_STATES, _MOST_STATES = 256, 2**20
# The logarithm of a ratio of chances at which floating point ends.
_NEGLIGIBLE = -700


def leaving_rates(numbers: Array, servers: float, impatience: float) -> Array:
    """In units of one server's rate."""
    busy = np.minimum(numbers, servers)
    return busy + impatience * (numbers - busy)


def stationary(load: float, servers: float, room: float, impatience: float = 0.0) -> Array | None:
    """The chance of each number. The load and the impatience are rates times the mean service."""
    size = _FIRST_STATES
    while size <= _MOST_STATES:
        steps = np.log(load / leaving_rates(np.arange(1, min(size, room) + 1), servers, impatience))
        # Summed outwards from the likeliest number, so that rounding is least where it matters.
        peak = int((steps > 0).sum())
        logs = np.concatenate([-np.cumsum(steps[:peak][::-1])[::-1], [0.0], np.cumsum(steps[peak:])])
        if size >= room or logs[-1] < _NEGLIGIBLE:
            weights = np.exp(logs[: peak + (logs[peak:] >= _NEGLIGIBLE).sum()])
            return weights / weights.sum()
        size *= 4
    return None


def erlang_c(load: float, servers: float) -> float:
    """The chance that all the servers are busy."""
    if math.isinf(servers):
        return 0.0
    full = math.exp(servers * math.log(load) - load - math.lgamma(servers + 1))
    lost = full / special.gammaincc(servers + 1, load)
    return float(servers * lost / (servers - load * (1 - lost)))


def mean_queue(load: float, servers: float) -> float:
    """Of M/M/c."""
    return erlang_c(load, servers) * load / (servers - load) if load else 0.0


def solve_unlimited(known: Known, place: Place) -> None:
    """Patient jobs with unlimited room, at a symmetric queue or at equal exponential servers."""
    load, servers = float(place.flows @ place.means), place.servers
    known.counts[place.index] = Counts(partial(stationary, load, servers, math.inf))
    if place.insensitive:
        known.sojourn[place.steps] = place.means * (1 + mean_queue(load, servers) / load)
    elif place.in_order:
        decay = (servers - load) / place.means[0]
        wait = Phases.exponential(decay, erlang_c(load, servers))
        known.set_waits(place, wait.start[0] / decay)
        known.waits |= dict.fromkeys(place.steps, wait)
        known.sojourns |= dict.fromkeys(place.steps, wait.then(place.services[0]))


def solve_limited(known: Known, place: Place) -> None:
    """With finite room, or one exponential patience, or both."""
    load, mean = float(place.flows @ place.means), place.means[0]
    impatience = 0.0 if place.patient or not place.patiences[0] else 1 / place.patiences[0].mean
    if (chances := stationary(load, place.servers, place.room, impatience * mean)) is None:
        return
    known.counts[place.index] = Counts(lambda: chances)
    fills = len(chances) > place.room
    found = chances[:-1] if fills else chances
    known.offered[place.steps], known.lost[place.steps] = place.flows, chances[-1] * fills
    if place.insensitive:
        number = chances @ np.arange(len(chances))
        known.sojourn[place.steps] = place.means * number / (load * found.sum())
    elif place.in_order:
        ahead, rate = found[int(place.servers) :] / found.sum(), place.servers / mean
        turns = np.arange(len(ahead)) + 1
        leaving = rate + turns * impatience
        wait, served = ahead @ (turns / leaving), ahead * rate / leaving
        staying = served.sum() + found[: int(place.servers)].sum() / found.sum()
        known.abandoned[place.steps] = wait * impatience * found.sum()
        known.wait[place.steps], known.sojourn[place.steps] = wait, wait + mean * staying
        known.served_sojourn[place.steps] = mean + served @ np.cumsum(1 / leaving) / staying
        law = BehindOthers(ahead, rate, impatience) if len(ahead) else NO_WAIT
        known.waits |= dict.fromkeys(place.steps, law)
        if not impatience:
            known.sojourns |= dict.fromkeys(place.steps, law.then(place.services[0]))
