"""A network from its start up to one or several times, by independent replications."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from rbmcli.arrays import Array
from rbmcli.estimators.base import Estimates, Evidence, Request, Series, Target
from rbmcli.estimators.networks.base import EventSimulation
from rbmcli.estimators.networks.blueprint import Blueprint
from rbmcli.estimators.networks.ratios import plain_moments
from rbmcli.estimators.networks.runs import Timetable, replicate
from rbmcli.estimators.networks.spans import span_rows, span_sums
from rbmcli.estimators.sample_mean import MAIN
from rbmcli.estimators.stream import Stream
from rbmcli.estimators.summary import Moments, Summary
from rbmcli.models.networks.activity import Rows

# Enough to estimate a variance from. Long replications are nearly normal, so fewer do.
_FIRST_RUNS, _FEWEST_RUNS, _FIRST_VISITS = 256, 32, 2**22


class Events(EventSimulation):
    """The real network through time, simulated event by event. The default for a network.

    Replications are independent and exact, so there is no bias. The cost is the number of visits to stations
    in one, times 1 / tolerance^2.
    """

    when = "time"
    follows_paths = True

    @cached_property
    def _visits(self) -> float:
        return self.model.traffic_until(self.time).carried.sum() * self.time + sum(
            self.model.layout.backlog.values()
        )

    @property
    def _first_runs(self) -> int:
        return int(np.clip(_FIRST_VISITS / (self._visits + 1), _FEWEST_RUNS, _FIRST_RUNS))

    @cached_property
    def _series(self) -> Series:
        return Series(MAIN, *self.batch_sizes(self._visits, len(self.readout.times), self._first_runs))

    def plan(self, evidence: Evidence, samples: int | None, stream: Stream) -> list[Request]:
        return [Request(self._series, samples or self._first_runs, exact=samples is not None)]

    def simulate(self, series: Series, size: int, stream: Stream) -> Summary:
        readout = self.readout
        plan = Timetable(np.array(readout.times), self.model.layout.backlog, 0.0, readout.follows_jobs, False)
        readings = readout.run(plan, stream.words(size), stream.checkpoint)
        sums = np.array([part[:, *readout.cells].T for part in (readings.totals, readings.bases)])
        values = readout.ratios.linearised(sums[0], sums[1], tuple(sums.mean(axis=-1)))
        moments = {"sums": plain_moments(sums), "values": Moments.of(values)}
        tallies = readings.runs.tallies
        totals = self.tallied(tallies) | span_sums(tallies, self.model.traffic_until(self.time))
        return Summary(size, readings.runs.cost, moments, totals)

    def combine(self, evidence: Evidence) -> Estimates | None:
        if MAIN not in evidence:
            return None
        sums, values = (evidence[MAIN].moments[name] for name in ("sums", "values"))
        value, std_error = self.readout.ratios.value(*sums.mean), np.sqrt(values.variance / values.count)
        return Estimates(
            value,
            std_error,
            0.0,
            values.count,
            certain=self.readout.certain,
            tables=self.tables(evidence[MAIN]),
            tails=self.tails(values, np.diff(self.readout.times, prepend=0)),
            scale=self._scales(value, std_error),
        )

    def tables(self, summary: Summary) -> dict[str, Rows]:
        tables, readout = super().tables(summary), self.readout
        if "spans" in summary.totals:
            means, traffic = summary.totals["spans"] / summary.samples, self.model.traffic_until(self.time)
            tables["spans"] = span_rows(means, traffic, readout.times, readout.follows_jobs)
        return tables

    def _scales(self, value: Array, std_error: Array) -> Array:
        """No share of 0 can be reached, so a span in which nothing was seen goes by its curve's peak."""
        _, curves = np.unique([row.name for row in self.measures.rows], return_inverse=True)
        peaks = np.zeros(len(value))
        np.maximum.at(peaks, curves, abs(value))
        return np.where((value == 0) & (std_error == 0), peaks[curves], abs(value))

    def refine(self, evidence: Evidence, estimates: Estimates, target: Target) -> list[Request]:
        return [Request(self._series, math.ceil(estimates.samples * target.growth().max()))]

    def draw_paths(self, times: Sequence[float], size: int, stream: Stream) -> Array:
        layout = self.model.layout
        blueprint, plan = (
            Blueprint(layout, self.time),
            Timetable(np.array(times, float), layout.backlog, steady=False),
        )
        paths, keys = np.zeros((len(layout.stations), len(times), size)), stream.words(size)
        _, block = self.batch_sizes(self._visits, len(times), size)
        for first in range(0, size, block):
            stream.checkpoint()
            numbers = replicate(blueprint, plan, keys[first : first + block], stream.checkpoint).tallies[
                "number"
            ]
            np.add.at(paths[..., first : first + block], blueprint.steps["station"], numbers.T)
        return paths

    def rough_cost(self, samples: int | None, allowed: Callable[[Array], Array]) -> float | None:
        return None if samples is None else 2 * self._visits * samples
