"""One station with exponential times through a day, from the forward equation and no code of the product.

A state is the number of jobs in service and the number waiting. No service begins while as many are under
way as there are servers on duty. Waits come from the backward equation of one job with others ahead of it.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

# Runge and Kutta's rule takes steps of this share of the shortest holding time.
_STEP = 0.5


def _flow(slope: Callable[[Any], Any], value: Any, span: float, fastest: float) -> Any:
    steps = math.ceil(span * fastest / _STEP)
    for _ in range(steps):
        term = value
        for order in range(1, 5):
            term = slope(term) * (span / steps / order)
            value = value + term
    return value


@dataclass(frozen=True, eq=False)
class Day:
    rate: Callable[[float], float]
    servers: Mapping[float, int]
    service: float
    capacity: int
    patience: float = math.inf
    start: int = 0

    def _on_duty(self, time: float) -> int:
        return self.servers[max(each for each in self.servers if each <= time)]

    @functools.cached_property
    def _states(self) -> np.ndarray:
        pairs = itertools.product(range(max(self.servers.values()) + 1), range(self.capacity + 1))
        return np.array([pair for pair in pairs if sum(pair) <= self.capacity]).T

    def _to(self, busy: Any, waiting: Any, rates: Any, servers: int) -> Any:
        """Moves at these rates to states in which any free servers then begin."""
        begun = np.clip(servers - busy, 0, np.maximum(waiting, 0))
        places = {pair: place for place, pair in enumerate(zip(*self._states.tolist(), strict=True))}
        targets = [places.get(pair, 0) for pair in zip(busy + begun, waiting - begun, strict=True)]
        return sparse.csr_array((rates, (range(len(places)), targets)), shape=(len(places),) * 2)

    @functools.cache  # noqa: B019
    def _moves(self, servers: int) -> tuple[Any, Any, Any]:
        """The generators of arrivals at rate 1 and of departures, and the jump at a change of shift."""
        busy, waiting = self._states
        room = 1.0 * (busy + waiting < self.capacity)
        arriving = self._to(busy, waiting + 1, room, servers) - sparse.diags_array(room)
        leaving = self._to(busy - 1, waiting, busy / self.service, servers)
        leaving += self._to(busy, waiting - 1, waiting / self.patience, servers)
        leaving -= sparse.diags_array(leaving.sum(axis=1))
        return arriving, leaving, self._to(busy, waiting, np.ones(len(busy)), servers)

    @functools.cached_property
    def _fastest(self) -> float:
        return max(self.servers.values()) / self.service + (self.capacity + 1) / self.patience

    def _waited(self, value: Any, servers: int, span: float, reward: float) -> Any:
        """A step back in time for a job behind those of each state, which earns `reward` while it waits.

        The value's last entry is 1, and makes the equation linear.
        """
        _, leaving, shift = self._moves(servers)
        waits = shift @ (self._states[0] >= servers)

        def slope(now: Any) -> Any:
            return np.append(waits * (leaving @ now[:-1] - now[:-1] / self.patience + reward * now[-1]), 0)

        value = _flow(slope, np.append(waits * value, 1), span, self._fastest)
        return waits * (shift @ value[:-1])

    def means(self, times: Sequence[float], threshold: float, step: float) -> dict[tuple[str, float], float]:
        """By measure and time. The times, the shifts and the threshold must be multiples of the step.

        `late` is the chance that a wait exceeds the threshold. The error falls as the step squared.
        """
        half, (busy, waiting) = step / 2, self._states
        cells, ahead = round(times[-1] / step), round(threshold / half)
        settling = round(min(self.capacity * self.service, 20 * self.patience) / half)
        duty = [self._on_duty((k + 0.5) * half) for k in range(2 * cells + max(ahead, settling))]
        waits = [np.zeros(len(busy))]
        for servers in reversed(duty):
            waits.append(self._waited(waits[-1], servers, half, 1.0))
        waits.reverse()

        @functools.cache
        def late(shifts: tuple[int, ...]) -> Any:
            return self._waited(late(shifts[1:]), shifts[0], half, 0.0) if shifts else np.ones(len(busy))

        law, room = 1.0 * ((busy == 0) & (waiting == self.start)), busy + waiting < self.capacity
        sums, laws = np.zeros((cells, 6)), []
        for cell in range(cells):
            middle, rate = 2 * cell + 1, self.rate((cell + 0.5) * step)
            arriving, leaving, shift = self._moves(duty[middle])
            slope = (rate * arriving + leaving).T.dot
            law = _flow(slope, law @ shift, half, rate + self._fastest)
            let_in, beyond = rate * law * room, late(tuple(duty[middle : middle + ahead]))
            working = law @ busy, law @ np.maximum(busy, duty[middle])
            sums[cell] = rate, let_in.sum(), let_in @ waits[middle], let_in @ beyond, *working
            laws.append(law := _flow(slope, law, half, rate + self._fastest))

        # The jobs present at the start count as arrivals at time 0.
        backlog = (busy == 0) & (waiting < self.start)
        first = self.start, self.start, backlog @ waits[0], backlog @ late(tuple(duty[:ahead]))
        sums[0, :4] += np.divide(first, step)
        found = {}
        for began, time in itertools.pairwise([0, *times]):
            end = round(time / step)
            offered, visits, waited, overdue, worked, present = sums[round(began / step) : end].mean(axis=0)
            own = {
                "number": laws[end - 1] @ (busy + waiting),
                "wait": waited / visits,
                "late": overdue / visits,
                "abandoned": waited / self.patience / offered,
                "lost": 1 - visits / offered,
                "throughput": worked / self.service,
                "utilisation": worked / present,
            }
            found |= {(name, time): float(value) for name, value in own.items()}
        return found
