"""Moves a chain's states from one time to another, and shows the recorder the way that they took."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from typing import Protocol

import numpy as np

from rbmcli.arrays import Array
from rbmcli.estimators.paths.recorder import Stretch
from rbmcli.estimators.paths.slides import Cuts
from rbmcli.kernels.random.variates import to_variates
from rbmcli.kernels.tracking.workload import corners
from rbmcli.models.chains.base import Chain
from rbmcli.models.chains.mtgi1 import Mtgi1
from rbmcli.models.chains.rates import rate_bounds

Follow = Callable[[Stretch], None]

# Large enough to hide Python's overhead, and small enough to stay in cache.
_TRACE_VALUES, _ARRIVALS_AT_ONCE = 2**16, 2**14
_FEWEST_ARRIVALS = 8
# Drawing the arrivals one by one takes about this many times as long as the chain's own step.
_ARRIVAL_EFFORT = 5


class Walk(Protocol):
    effort: float

    def move(self, states: Array, begin: float, end: float, keys: Array, follow: Follow | None) -> None:
        """In place, on the inputs that `keys` address."""


class StepWalk:
    """Between times that are ends of the chain's steps, each of which lasts `length`."""

    def __init__(self, chain: Chain, dim: int, length: float) -> None:
        self._chain, self._dim, self._length, self.effort = chain, dim, length, chain.effort

    def move(self, states: Array, begin: float, end: float, keys: Array, follow: Follow | None) -> None:
        first, last = round(begin / self._length), round(end / self._length)
        if follow is None:
            self._chain.advance(states, first, last - first, keys, None, None)
            return
        stride = max(_TRACE_VALUES // (self._dim * len(keys)), 1)
        for step in range(first, last, stride):
            trace = np.empty((self._dim, steps := min(stride, last - step), len(keys)))
            self._chain.advance(states, step, steps, keys, None, trace)
            follow(Stretch(np.arange(step, step + steps + 1.0), trace))


class ArrivalWalk:
    """The M_t/GI/1 queue in continuous time, arrival by arrival."""

    def __init__(self, model: Mtgi1, time: float, cuts: Cuts) -> None:
        self._model, self._cuts = model, cuts
        self._length, constant = time / model.steps(time), model.rate.constant
        varying = constant is None
        self._highest = (
            rate_bounds(model.rate, model.steps(time), self._length)[:, 1]
            if varying
            else np.array([constant])
        )
        self.effort = _ARRIVAL_EFFORT * (model.chain(time).effort + self._length / cuts.longest)

    def move(self, states: Array, begin: float, end: float, keys: Array, follow: Follow | None) -> None:
        # Coupled paths share all their keys, so a few of them identify the inputs.
        random = np.random.default_rng([*keys[:2].tolist(), int(np.float64(begin).view(np.uint64))])
        rate = self._highest_rate(begin, end) + 1 / self._cuts.longest
        pieces = math.ceil((end - begin) * rate / max(_ARRIVALS_AT_ONCE / len(keys), _FEWEST_ARRIVALS))
        cuts = self._cuts.times[slice(*np.searchsorted(self._cuts.times, [begin, end]))]
        stops = np.union1d(np.linspace(begin, end, pieces + 1), cuts).tolist()
        for start, stop in itertools.pairwise(stops):
            line = self._line(states[0], start, stop, random)
            if follow:
                follow(Stretch(line[0], line[1:, 1:]))

    def _highest_rate(self, begin: float, end: float) -> float:
        first = min(int(begin / self._length), len(self._highest) - 1)
        return float(self._highest[first : max(math.ceil(end / self._length), first + 1)].max())

    def _line(self, work: Array, begin: float, end: float, random: np.random.Generator) -> Array:
        """Shape (2, corners, lanes). Candidates come at the highest rate, and are thinned to the true one."""
        highest, cuts = self._highest_rate(begin, end), self._cuts
        places = np.sort(random.random(random.poisson(highest * (end - begin) * len(work)))) * len(work)
        times = begin + (end - begin) * (places - np.floor(places))
        if self._model.rate.constant is None:
            kept = random.random(len(times)) * highest < self._model.rate.at(times)
            places, times = places[kept], times[kept]
        sizes = random.uniform(2.0**-53, 1 - 2.0**-53, len(times))
        to_variates(sizes, self._model.service.law)
        starts = np.searchsorted(places, np.arange(len(work) + 1))
        falls = int(np.diff(starts).max()) + 1
        room = falls * (len(cuts.levels) + 2) + math.ceil((end - begin) / cuts.longest) + 2
        line = np.empty((2, room, len(work)))
        return line[:, : corners(work, begin, end, times, sizes, starts, cuts.levels, cuts.longest, line)]
