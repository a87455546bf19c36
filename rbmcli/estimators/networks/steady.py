"""A network's steady state, from independent replications that each discard a warm-up."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from rbmcli.errors import listed
from rbmcli.estimators.base import Estimates, Evidence, Request, Series, Target
from rbmcli.estimators.networks.base import EventSimulation
from rbmcli.estimators.networks.blueprint import Blueprint
from rbmcli.estimators.networks.ratios import plain_moments
from rbmcli.estimators.networks.runs import Timetable
from rbmcli.estimators.networks.settling import WARM_UP_SPANS, Settling
from rbmcli.estimators.stream import Stream
from rbmcli.estimators.summary import Moments, Summary
from rbmcli.estimators.tails import Tails
from rbmcli.models.networks.scales import Scales

_WINDOW, _FIRST_RUNS = 16, 16


class Events(EventSimulation):
    """The real network in steady state, simulated event by event. The default for a network.

    It finds its own warm-up, and puts what is left of the start in `bias`. The cost grows as
    1 / tolerance^2, and as 1 / (1 - load)^2 at the busiest station.
    """

    when = "steady"

    @cached_property
    def _scales(self) -> Scales:
        return Scales(self.model.traffic_until(self.time))

    @cached_property
    def _population(self) -> dict[int, int]:
        layout = self.model.layout
        return {k: n for k, n in layout.backlog.items() if layout.population(layout.steps[k].job_class)}

    @cached_property
    def _settling(self) -> Settling:
        return Settling(Blueprint(self.model.layout, self.time), self._scales, self._population)

    def pilot(self, evidence: Evidence) -> list[Request]:
        series = self._settling.next_stage(evidence)
        return [Request(series, series.first_batch)] if series else []

    def share_pilot(self, evidence: Evidence, team: Sequence[Evidence]) -> Evidence:
        span = max(self._settling.result(each).span for each in team)
        return {**evidence, "team": Summary(0, 0, maxima={"span": np.array(span)})}

    def _series(self, evidence: Evidence) -> Series:
        span = (
            float(evidence["team"].maxima["span"])
            if "team" in evidence
            else self._settling.result(evidence).span
        )
        spans = WARM_UP_SPANS + _WINDOW
        return Series(
            "main",
            *self.batch_sizes(self._scales.visit_rate * span * spans, spans, _FIRST_RUNS),
            {"span": span},
        )

    def plan(self, evidence: Evidence, samples: int | None, stream: Stream) -> list[Request]:
        return self.pilot(evidence) or [
            Request(self._series(evidence), samples or _FIRST_RUNS, samples is not None)
        ]

    def simulate(self, series: Series, size: int, stream: Stream) -> Summary:
        if "doublings" in series.settings:
            return self._settling.simulate(series, stream)
        span, ratios = series.settings["span"], self.readout.ratios
        plan = Timetable(span * np.arange(1.0, WARM_UP_SPANS + _WINDOW + 1), self._population, span)
        readings = self.readout.run(plan, stream.words(size), stream.checkpoint)
        totals, bases = readings.totals.T, readings.bases.T
        sums = np.array([part[:, WARM_UP_SPANS:].mean(axis=1) for part in (totals, bases)])
        spans = ratios.linearised(totals, bases, tuple(sums.mean(axis=-1)))
        values = spans[:, WARM_UP_SPANS:].mean(axis=1)
        start = (spans[:, WARM_UP_SPANS - 1] - values) / (2 * _WINDOW)
        moments = {"sums": plain_moments(sums), "values": Moments.of(values), "start": plain_moments(start)}
        return Summary(
            size, readings.runs.cost, moments, self.tallied(readings.runs.tallies[:, WARM_UP_SPANS:])
        )

    def combine(self, evidence: Evidence) -> Estimates | None:
        if "main" not in evidence:
            return None
        sums, values, start = (evidence["main"].moments[name] for name in ("sums", "values", "start"))
        value, std_error = self.readout.ratios.value(*sums.mean), np.sqrt(values.variance / values.count)
        doubts = {}
        if restless := self._settling.result(evidence).restless:
            names = listed(self.model.layout.names[index] for index in restless)
            doubts = dict.fromkeys(range(len(value)), f"the queue at {names} never settled")
        return Estimates(
            value,
            std_error,
            abs(start.mean),
            values.count,
            certain=self.readout.certain,
            tails=Tails.of(values),
            tables=self.tables(evidence["main"]),
            doubts=doubts,
            signed_bias=start.mean[None],
            looks=values.count * _WINDOW,
        )

    def refine(self, evidence: Evidence, estimates: Estimates, target: Target) -> list[Request]:
        growth = target.growth(np.minimum(estimates.bias, target.half_width / 4)).max()
        return [Request(self._series(evidence), math.ceil(estimates.samples * max(growth, 1.1)))]
