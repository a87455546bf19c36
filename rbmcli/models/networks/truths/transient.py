"""The number at a time at an exponential station that only Poisson arrivals from outside reach."""

from __future__ import annotations

import functools
import math

import numpy as np

from rbmcli.arrays import Array
from rbmcli.models.networks.traffic import Traffic
from rbmcli.models.networks.truths.birth_death import leaving_rates
from rbmcli.models.networks.truths.known import Counts, Known, Place, one_exponential
from rbmcli.models.networks.truths.steady import Links, is_poisson
from rbmcli.models.networks.truths.time_laws import transitions

# The chain is cut at the first of these sizes that it all but never reaches.
_SIZES, _UNREACHED = (64, 160, 400), 1e-40


@functools.lru_cache(maxsize=4)
def at_a_time(traffic: Traffic, time: float) -> dict[int, Counts]:
    """By station."""
    layout = traffic.layout
    links = Links(traffic, layout.visited)
    disturbed = links.after(range(len(layout.stations))) | links.blocked
    found = {}
    for place in Known(traffic).places:
        sources = links.sources[place.index]
        plain = sources and all(is_poisson(source) and not source.batch for source in sources)
        alone = place.index not in disturbed and not traffic.closed[place.steps].any()
        whole = place.steps == layout.steps_at[place.index] and not place.scheduled
        forgetful = place.patient or (place.in_order and one_exponential(place.patiences))
        if plain and alone and whole and place.memoryless and forgetful:
            start = sum(layout.backlog.get(step, 0) for step in place.steps)
            found[place.index] = Counts(functools.partial(_chances, place, start, time))
    return found


def _chances(place: Place, start: int, time: float) -> Array | None:
    mean, patience = place.means[0], place.patiences[0]
    impatience = 0.0 if place.patient or not patience else mean / patience.mean
    for size in (size for size in _SIZES if size > start):
        numbers = np.arange(1, min(size, place.room) + 1)
        rates = np.diag(np.full(len(numbers), place.flows.sum()), 1)
        rates += np.diag(leaving_rates(numbers, place.servers, impatience) / mean, -1)
        # At the cut the chain stays, so its chance there is that of ever having come so far.
        rates[-1] *= size >= place.room
        if (moves := transitions(rates - np.diag(rates.sum(axis=1)), time)) is None:
            return None
        if size >= place.room or math.isclose(moves[start, -1], 0, abs_tol=_UNREACHED):
            return moves[start]
    return None
