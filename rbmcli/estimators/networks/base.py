"""What event simulation does alike in steady state and through time."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from rbmcli.arrays import Array
from rbmcli.estimators.base import Estimator
from rbmcli.estimators.networks.blueprint import Blueprint
from rbmcli.estimators.networks.readout import Readout
from rbmcli.estimators.summary import Moments, Summary
from rbmcli.estimators.tails import Tails
from rbmcli.inputs.fields import Options
from rbmcli.models.networks.activity import Activity, Rows
from rbmcli.models.networks.network import Network
from rbmcli.models.networks.ranges import Ranges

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

    @cached_property
    def _ranges(self) -> Ranges:
        return Ranges(self.model.layout, self.time)

    def tails(self, values: Moments, lengths: Array) -> Tails:
        """For spans of these lengths. If no job ever waited, one that did would add about a service time."""
        readout = self.readout
        tails, unvaried = Tails.of(values), (values.variance == 0) & ~readout.certain
        least = np.zeros(len(unvaried))
        for row in np.flatnonzero(unvaried).tolist():
            for cell, weight in readout.ratios.rows[row][1].items():
                span, term = readout.cells[:, cell].tolist()
                least[row] += abs(weight) * self._ranges.least_event(readout.terms[term], lengths[span])
        bounded = unvaried & np.isfinite(least)
        unseen = np.where(bounded, least / values.count, 0.0)
        below, above = tails.below + unseen * (values.mean != 0), tails.above + unseen
        return replace(tails, below=below, above=above, complete=bounded)

    @staticmethod
    def tallied(tallies: Array) -> dict[str, Array]:
        """What the tables need of a batch's tallies, of shape (replications, spans, steps)."""
        return {"activity": np.array([tallies[name].sum(axis=(0, 1)) for name in _ACTIVITY])}

    def tables(self, summary: Summary) -> dict[str, Rows]:
        elapsed, *totals = summary.totals["activity"]
        activity = Activity(self.model.traffic_until(self.time), *(total / elapsed for total in totals))
        return activity.tables(self.steady)
