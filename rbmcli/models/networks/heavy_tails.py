"""Which measures of a network lack a mean or a variance, because some time has a power law's tail.

One service of length S at a queue delays about S jobs by about S each. So a measure that grows as the power g
of a wait gains S^(g + 1) from it. At a station without a queue it delays only its own job.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from rbmcli.arrays import Array
from rbmcli.formula.evaluate import evaluate
from rbmcli.formula.shapes import of_the_state
from rbmcli.formula.tree import TIME, Node, variables
from rbmcli.models.base import STEADY
from rbmcli.models.networks.terms import COUNTS, OUTCOMES, RATES, TOTAL, as_sum
from rbmcli.models.networks.traffic import Traffic, reachable

_FAR, _FARTHER = 1e12, 1e15
# For a measure that may have a mean, though it has no variance.
_DOUBTFUL = 2.0


class HeavyTails:
    def __init__(self, traffic: Traffic, time: float) -> None:
        self._traffic, self._layout, self._steady = traffic, traffic.layout, time == STEADY
        layout = traffic.layout
        self._holding = np.full(len(layout.stations), math.inf)
        for step in (layout.steps[index] for index in layout.visited):
            repair = layout.stations[step.station].repair
            indices = step.service.distribution.tail_index, repair.tail_index if repair else math.inf
            self._holding[step.station] = min(self._holding[step.station], *indices)
        gaps = [source.gaps.distribution.tail_index for source in layout.sources]
        gaps += [station.uptime.tail_index for station in layout.stations if station.uptime]
        self._lulls = min(gaps, default=math.inf)
        self.index = min(float(self._holding.min()), self._lulls)
        """The lowest power from which some time's moments are infinite."""

    @cached_property
    def _queues(self) -> Array:
        """By station: whether one long service can make its queue grow for as long as it lasts."""
        traffic = self._traffic
        patient = traffic.by_station(traffic.reached & ~traffic.closed & ~traffic.impatient) > 0
        sharing = np.array([station.discipline == "sharing" for station in self._layout.stations])
        # With a whole server to spare, it takes several long services at once.
        with np.errstate(invalid="ignore"):
            return patient & np.isinf(traffic.room) & ~sharing & (traffic.servers * (1 - traffic.loads) < 1)

    @cached_property
    def _reach(self) -> tuple[Array, Array]:
        """By station: the heaviest tail at or upstream of it, and the heaviest at such a queue."""
        traffic = self._traffic
        anywhere, queued = np.full((2, len(self._holding)), math.inf)
        for index in sorted(set(self._holding[np.isfinite(self._holding)]), reverse=True):
            for found, origins in ((anywhere, True), (queued, self._queues)):
                steps = reachable(traffic.routing > 0, ((self._holding == index) & origins)[traffic.station])
                found[traffic.by_station(steps) > 0] = index
        return anywhere, queued

    def moments_end(self, formula: Node) -> float:
        """The power from which the moments of a measure's total over a long run are infinite."""
        if math.isinf(self.index):
            return math.inf
        return min((self._of_term(term) for term in as_sum(formula).terms), default=math.inf)

    def _of_term(self, term: Node) -> float:
        layout, growth, ends = self._layout, _growth(term), [math.inf]
        for variable in variables(term) - {TIME}:
            steps = (
                layout.steps_of(variable.label)
                if variable.name == TOTAL
                else layout.steps_named(str(variable.label))
            )
            power = 0.0 if variable.name in (*RATES, *OUTCOMES) else growth
            for step in layout.visited.intersection(steps):
                ends.append(self._of_step(variable.name, step, power))
        return min(ends)

    def _of_step(self, name: str, step: int, growth: float) -> float:
        traffic, station = self._traffic, self._layout.steps[step].station
        own, end = self._layout.stations[station], math.inf
        if growth and name in ("sojourn", TOTAL):
            end = self._layout.steps[step].service.distribution.tail_index / growth
        waits = own.discipline != "sharing" and own.most_servers < math.inf and not traffic.impatient[step]
        if not self._steady:
            delayed = growth and waits and name not in COUNTS and own.most_servers == 1
            return min(end, max(self._holding[station] / growth, _DOUBTFUL)) if delayed else end
        anywhere, queued = (float(part[station]) for part in self._reach)
        # Any long time holds the network in one state for as long as it lasts.
        end = min(end, anywhere, self._lulls)
        if growth and self._queues[station] and own.most_servers == 1 and own.discipline == "fifo" and waits:
            end = min(end, self._holding[station] / (growth + 1))
        if growth and math.isinf(own.room) and not traffic.impatient[step] and own.most_servers < math.inf:
            end = min(end, max(queued / (growth + 1), _DOUBTFUL))
        return float(end)


def _growth(term: Node) -> float:
    """The power of its variables as which a term grows."""
    with np.errstate(all="ignore"):
        values = evaluate(of_the_state(term), lambda _: np.array([_FAR, _FARTHER]))
    near, far = np.broadcast_to(abs(values), 2).tolist()
    if not math.isfinite(far):
        return math.inf
    return max(round(math.log(far / near) / math.log(_FARTHER / _FAR), 2), 0.0) if near and far else 0.0
