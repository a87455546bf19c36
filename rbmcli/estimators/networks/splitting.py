"""Rare overflows and losses of a network in steady state, from weighted ensembles of its copies."""

from __future__ import annotations

import functools
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from rbmcli.arrays import Array
from rbmcli.estimators.base import Estimates, Evidence, Request, Series
from rbmcli.estimators.networks.blueprint import Blueprint
from rbmcli.estimators.networks.steady import Events
from rbmcli.estimators.networks.walkers import NetworkWalkers
from rbmcli.estimators.sample_mean import MAIN, SampleMean
from rbmcli.estimators.splitting.beside import Part, Splitting
from rbmcli.estimators.splitting.ensembles import Course, Walkers
from rbmcli.estimators.splitting.guides import Terrain
from rbmcli.estimators.splitting.rare_row import TUNING, RareRow
from rbmcli.estimators.splitting.tuning import Tuning
from rbmcli.estimators.stream import Stream
from rbmcli.estimators.summary import Moments, Summary
from rbmcli.formula.measures import Measures
from rbmcli.inputs.fields import Options
from rbmcli.models.excursions import Climb
from rbmcli.models.networks.climbs import Overflow, climbs, overflow
from rbmcli.models.networks.network import Network
from rbmcli.models.networks.scales import Scales

# A visit takes about as long as this many steps of one coordinate of a Brownian motion.
_MOVES_PER_VISIT = 16


class NetworkSplitting(Splitting[Network]):
    """Weighted ensembles for a network's rare overflows and losses. The default below a chance of about 1e-3.

    It serves `number(NAME) > n`, the same for `queue` and for sums and maxima of them, and `lost`, in steady
    state. It copies the whole state of the event simulation, so there is no time step. Other measures go to
    `events`.
    """

    needs = Network
    when = "steady"
    slowness = Events.slowness
    # It runs their batches, so it changes whenever they do.
    version = 1 + Events.version
    example = "number(NAME) > 50, with constant rates and no processor sharing"

    def climbs(self) -> dict[int, Climb]:
        return climbs(self.model.traffic_until(self.time), self.measures)

    def rare_part(self, measure: Measures, climb: Climb) -> Part:
        return _RareOverflow(self.model, self.time, measure, climb)

    def ordinary_part(self, measures: Measures) -> Part:
        return Events(self.model, self.time, measures, Options())


class _RareOverflow(RareRow[Network], SampleMean[Network, Any]):
    first_samples = 32

    @cached_property
    def _plain(self) -> Events:
        """Its pilot finds the warm-up, or that the network never settles."""
        return Events(self.model, self.time, self.measures, Options())

    @cached_property
    def _overflow(self) -> Overflow:
        found = overflow(self.model.layout, self.measures.rows[0].formula)
        assert found is not None
        return found

    @cached_property
    def _scales(self) -> Scales:
        return Scales(self.model.traffic_until(self.time))

    @cached_property
    def _blueprint(self) -> Blueprint:
        return Blueprint(self.model.layout, self.time)

    @cached_property
    def terrain(self) -> Terrain:
        traffic = self._scales.traffic
        shares = traffic.carried / np.maximum(traffic.by_station(traffic.carried), 1e-300)[traffic.station]
        sizes = traffic.carried * traffic.holding + shares * self._scales.queues[traffic.station]
        # A job holds up the other classes at its station, and so helps their numbers to climb.
        beside = (traffic.station[:, None] == traffic.station) & ~np.eye(len(sizes), dtype=bool)
        links = traffic.routing.T + beside / np.maximum(beside.sum(axis=0), 1)
        return Terrain(self._overflow.event, links / np.maximum(links.sum(axis=0), 1), sizes)

    @cached_property
    def _jobs(self) -> float:
        """About how many are present at the top of a climb."""
        forms = self._overflow.event.forms
        return float(self.terrain.sizes @ ~forms.any(axis=0) + 1 / forms.max(axis=1).min())

    def pilot(self, evidence: Evidence) -> list[Request]:
        if stage := self._plain.pilot(evidence):
            return stage
        tuning = replace(TUNING, settings={"warm_up": self._plain.warm_up(evidence)})
        return [] if TUNING.name in evidence else [Request(tuning, 1)]

    def series(self, evidence: Evidence) -> Series:
        settings = self.settings(evidence)
        tuning = Tuning.of(settings["tuning"])
        time = tuning.epoch + settings["warm_up"] / self.course(tuning).epochs
        moves = _MOVES_PER_VISIT * self._scales.visit_rate * time + self._jobs
        return self.ensemble_series(MAIN, settings, moves, self.first_samples // 2)

    def _walkers(self, warm_up: float, course: Course, count: int, stream: Stream) -> Walkers:
        walkers = NetworkWalkers(
            self._blueprint, self._overflow, self._scales.visit_rate, self._jobs, count, stream
        )
        walkers.run(warm_up)
        walkers.epoch = course.epoch
        return walkers

    def simulate(self, series: Series, size: int, stream: Stream) -> Summary:
        if series.name not in (MAIN, TUNING.name):
            return self._plain.simulate(series, size, stream)
        start = functools.partial(self._walkers, warm_up := series.settings["warm_up"])
        return (
            self.run(start, series, size, stream)
            if series.name == MAIN
            else self.tune(start, stream, warm_up=warm_up)
        )

    def moments(self, scores: Array) -> dict[str, Moments]:
        totals, bases = scores
        return {"values": Moments.of((totals / np.maximum(bases, 1e-300))[None]), "sums": Moments.of(scores)}

    def combine(self, evidence: Evidence) -> Estimates | None:
        if (estimates := super().combine(evidence)) is None or estimates.samples < 2:
            return None
        summary = evidence[MAIN]
        # An ensemble's own share is slightly biased, so only its spread is used.
        total, base = np.maximum(summary.moments["sums"].mean[:, None], [[0.0], [1e-300]])
        estimates = self.judged(
            replace(estimates, value=total / base, bias=summary.totals["late"] / summary.samples / base)
        )
        return replace(estimates, doubts={**estimates.doubts, **self._plain.doubts(evidence)})
