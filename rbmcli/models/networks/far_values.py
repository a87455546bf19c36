"""Reads a network's measures at waits and queues too long to have been sampled, in steady state."""

from __future__ import annotations

import numpy as np

from rbmcli.arrays import Array
from rbmcli.formula import shapes
from rbmcli.formula.measures import Measure, Measures
from rbmcli.formula.tree import TIME, Variable, substitute, variables
from rbmcli.models.networks.scales import Scales
from rbmcli.models.networks.terms import COUNTS, TOTAL, VISIT_TIMES, as_sum
from rbmcli.models.networks.traffic import Traffic
from rbmcli.models.outskirts import SURPRISES, Outskirts, RareValues, curved_rows

# The tails are only guessed, so a measure that seems to have no mean is put in doubt, and not refused.
_DOUBTFUL = 2.0


class FarValues:
    """Each time and count stands for a coordinate whose tail is exponential, at its Brownian scale."""

    def __init__(self, traffic: Traffic, measures: Measures) -> None:
        self._traffic, self._scales, self._count = traffic, Scales(traffic), len(measures)
        self._rows = np.flatnonzero([_is_curved(measures, row) for row in range(len(measures))])
        chosen = [measures.rows[row] for row in self._rows]
        self._names = sorted({v for row in chosen for v in variables(row.formula) - {TIME}}, key=str)
        places = {name: shapes.coordinate(index) for index, name in enumerate(self._names)}
        rows = [Measure(row.name, substitute(row.formula, lambda v: places.get(v, v))) for row in chosen]
        self._measures = Measures(rows, len(places))

    def moments_end(self) -> Array:
        """As in `Model`, for measures that grow exponentially."""
        ends = np.full(self._count, np.inf)
        if len(self._rows):
            ends[self._rows] = np.maximum(self._outskirts().moments_end(self._measures), _DOUBTFUL)
        return ends

    def rare_values(self) -> RareValues | None:
        """Where the measures jump or soar."""
        if not len(self._rows):
            return None
        rare = self._outskirts().rare_values(self._measures, curved_rows(self._measures))
        return rare and RareValues(self._rows[rare.rows], rare.values, rare.chances)

    def _outskirts(self) -> Outskirts:
        far = np.array([self._far(name) for name in self._names])
        return Outskirts(far[:, 0], far[:, None], np.zeros((len(far), 1), dtype=bool))

    def _far(self, name: Variable) -> Array:
        """Its value at each of `SURPRISES`."""
        traffic, layout = self._traffic, self._traffic.layout
        if name.name not in (*COUNTS, *VISIT_TIMES, TOTAL):
            return np.zeros(len(SURPRISES))
        steps = layout.steps_of(name.label) if name.name == TOTAL else layout.steps_named(str(name.label))
        stations, holding = traffic.station[steps], traffic.holding[steps]
        servers, room = np.maximum(traffic.servers[stations], 1), self._scales.room[stations]
        # The last term turns the mean of a geometric count into the scale of its tail.
        queues = np.minimum((self._scales.queues[stations] + 0.5) * SURPRISES[:, None], room)
        if name.name in COUNTS:
            busy = traffic.by_station(traffic.carried * traffic.holding)[stations[0]] * (
                name.name == "number"
            )
            return np.round(np.minimum(busy + np.sqrt(2 * busy * SURPRISES) + queues[:, 0], room[0]))
        patience = [step.patience.highest if (step := layout.steps[k]).patience else np.inf for k in steps]
        times = np.minimum((queues + SURPRISES[:, None] / 2) * holding / servers, patience)
        if name.name != "wait":
            highest = [layout.steps[k].service.highest for k in steps]
            times = np.maximum(times + holding, np.minimum(holding * SURPRISES[:, None], highest))
        # A journey is long because of its worst step, and the others take their usual time.
        return times.max(axis=1) + (name.name == TOTAL) * self._scales.crossing_time


def _is_curved(measures: Measures, row: int) -> bool:
    """Whether it is neither a probability nor a sum of plain times and counts."""
    terms = as_sum(measures.rows[row].formula).terms
    return not measures.probabilities[row] and not all(isinstance(term, Variable) for term in terms)
