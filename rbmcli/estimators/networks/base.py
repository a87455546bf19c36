"""What event simulation does alike in steady state and through time."""

from __future__ import annotations

from functools import cached_property
from typing import Self

import numpy as np

from rbmcli.arrays import Array
from rbmcli.estimators.base import Estimator
from rbmcli.estimators.networks.blueprint import Blueprint
from rbmcli.estimators.networks.readout import Readout
from rbmcli.estimators.summary import Summary
from rbmcli.inputs.fields import Options
from rbmcli.models.networks.activity import Activity, Rows
from rbmcli.models.networks.network import Network

# The visits in a first batch and in the largest: a hundredth of a second, and a fifth.
_FIRST_VISITS, _MOST_VISITS = 2**17, 2**21
# The tallies and readings of a batch take 30 MB or so.
_MOST_CELLS = 2**18
_ACTIVITY = (
    "elapsed",
    "offered",
    "lost",
    "abandoned",
    "served",
    "number_area",
    "queue_area",
    "work_area",
    "duty",
)


class EventSimulation(Estimator[Network, Options]):
    needs = Network
    slowness = 8

    @cached_property
    def readout(self) -> Readout:
        return Readout(Blueprint(self.model.layout, self.time), self.measures, self.time)

    def batch_sizes(self, visits: float, spans: int, wanted: int) -> tuple[int, int]:
        """The first and the largest, for replications of so many visits, of which `wanted` come first."""
        cells = (spans + 1) * (len(self.model.layout.steps) + len(self.readout.terms) / 4)
        largest = max(min(_MOST_VISITS / (visits + cells), _MOST_CELLS / cells), 1)
        first = min(max(_FIRST_VISITS / (visits + cells), wanted / 4), wanted, largest)
        return 1 << (int(first).bit_length() - 1), 1 << (int(largest).bit_length() - 1)

    def pairs_with(self, other: Self) -> bool:
        return True

    @staticmethod
    def tallied(tallies: Array) -> dict[str, Array]:
        """What the tables need of a batch's tallies, of shape (replications, spans, steps)."""
        return {"activity": np.array([tallies[name].sum(axis=(0, 1)) for name in _ACTIVITY])}

    def tables(self, summary: Summary) -> dict[str, Rows]:
        elapsed, *totals = summary.totals["activity"]
        activity = Activity(self.model.traffic_until(self.time), *(total / elapsed for total in totals))
        return activity.tables(self.steady)
