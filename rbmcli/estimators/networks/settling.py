"""Finds how long a network takes to forget its start, or that it never does."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from rbmcli.arrays import Array
from rbmcli.errors import Unstable, listed
from rbmcli.estimators.base import Evidence, Series
from rbmcli.estimators.networks.blueprint import Blueprint
from rbmcli.estimators.networks.runs import Timetable, replicate
from rbmcli.estimators.stream import Stream
from rbmcli.estimators.summary import Summary
from rbmcli.models.networks.scales import Scales

WARM_UP_SPANS = 2
# A span is this many correlation times. Brownian motion is then within 0.6% of its mean after the warm-up.
_SPAN = 2.5
# Starting a span costs about as much as ten events at each step.
_LEAST_VISITS = 64
_PILOT, _PILOT_RUNS, _PILOT_SPANS, _DRAINING_SPANS = "pilot ", 4, 40, 10
# Neighbouring spans' means have a correlation of 0.27 when a span is right, and 0.47 when it is half that.
_MOST_CORRELATION, _FAR_TOO_SHORT = 0.42, 0.8
# The runs from above begin with this many standard deviations of one span's arrivals.
_BURST = 3.0
# A queue that grows as fast as this power of time, up to so many jobs, is unstable. Diffusion gives 1/2.
_GROWTH_POWER, _LONG_QUEUE = 0.8, 2000
# The pilot gives up once it has both doubled this often and drawn this much, which takes some seconds.
_MOST_DOUBLINGS, _MOST_COST = 4, 2**25
_RIPPLE = 3e-3


@dataclass(frozen=True)
class Settled:
    span: float
    restless: list[int]
    """Stations that had still not forgotten their start when the pilot gave up."""


def pilots(evidence: Evidence) -> dict[int, Summary]:
    """By how often the first guess at the span was doubled, in order."""
    found = {
        int(name.removeprefix(_PILOT)): part for name, part in evidence.items() if name.startswith(_PILOT)
    }
    return dict(sorted(found.items()))


class Settling:
    """Runs from empty and from above, on ever longer spans, until one span says little about the next."""

    def __init__(self, blueprint: Blueprint, scales: Scales, population: Mapping[int, int]) -> None:
        self._blueprint, self._scales, self._population = blueprint, scales, population
        span = max(_SPAN * scales.correlation_time, _LEAST_VISITS * len(blueprint.steps) / scales.visit_rate)
        period = blueprint.layout.period
        self.first_span = period * math.ceil(span / period) if period else span

    def next_stage(self, evidence: Evidence) -> Series | None:
        doublings = 0
        if stages := pilots(evidence):
            doublings, last = stages.popitem()
            if not self._restless(last).size or self._gives_up(doublings, last):
                return None
            doublings += 2 if last.maxima["correlations"].max() > _FAR_TOO_SHORT else 1
        earlier = [[k, part.maxima["peaks"].tolist()] for k, part in list(pilots(evidence).items())[-2:]]
        return Series(
            f"{_PILOT}{doublings}", _PILOT_RUNS, _PILOT_RUNS, {"doublings": doublings, "earlier": earlier}
        )

    def result(self, evidence: Evidence) -> Settled:
        _, last = pilots(evidence).popitem()
        return Settled(float(last.maxima["span"]), self._restless(last).tolist())

    @staticmethod
    def _gives_up(doublings: int, summary: Summary) -> bool:
        return doublings >= _MOST_DOUBLINGS and summary.cost >= _MOST_COST

    def _restless(self, summary: Summary) -> Array:
        correlations = summary.maxima["correlations"]
        # Among many stations, some look slow by chance.
        chance = math.sqrt(math.log(len(correlations)) / (_PILOT_RUNS * _PILOT_SPANS))
        slow = np.flatnonzero(correlations > _MOST_CORRELATION + chance)
        return (
            slow[:-1]
            if slow.size > 1 and slow[-1] == len(correlations) - 1
            else np.minimum(slow, len(correlations) - 2)
        )

    def simulate(self, series: Series, stream: Stream) -> Summary:
        doublings, layout = series.settings["doublings"], self._blueprint.layout
        span = self.first_span * 2**doublings
        ends, keys = span * np.arange(1.0, _PILOT_SPANS + 1), stream.words(_PILOT_RUNS).reshape(2, -1)
        bursts = {
            source.step: math.ceil(_BURST * math.sqrt(self._scales.traffic.arrivals[source.step] * span))
            for source in layout.sources
            if not source.gaps.lowest
        }
        low, high = (
            replicate(self._blueprint, Timetable(ends, {**self._population, **extra}), own, stream.checkpoint)
            for extra, own in (({}, keys[0]), (bursts, keys[1]))
        )
        numbers = [self._by_station(runs.tallies["number_area"]) / span for runs in (low, high)]
        peaks = np.concatenate(numbers)[:, _PILOT_SPANS // 2 :].max(axis=1).mean(axis=0)[:-1]
        correlations = _correlations([numbers[0][:, WARM_UP_SPANS:], numbers[1][:, _DRAINING_SPANS:]])
        if correlations.max() > _MOST_CORRELATION:
            self._check_growth([*series.settings["earlier"], [doublings, peaks]])
        maxima = {"span": np.array(span), "correlations": correlations, "peaks": peaks}
        return Summary(_PILOT_RUNS, low.cost + high.cost, maxima=maxima)

    def _by_station(self, by_step: Array) -> Array:
        """With the whole network as one more."""
        totals = np.zeros((len(self._blueprint.stations) + 1, *by_step.shape[:-1]))
        np.add.at(totals, self._blueprint.steps["station"], np.moveaxis(by_step, -1, 0))
        totals[-1] = totals.sum(axis=0)
        return np.moveaxis(totals, 0, -1)

    def _check_growth(self, stages: list[list[object]]) -> None:
        unbounded = self._scales.may_be_unstable
        if len(stages) < 3 or not unbounded.any():
            return
        doublings, peaks = (np.array(part) for part in zip(*stages, strict=True))
        totals = peaks @ unbounded
        least = 2.0 ** (_GROWTH_POWER * np.diff(doublings))
        if totals[-1] > _LONG_QUEUE and (totals[1:] > least * totals[:-1]).all():
            last = peaks[-1] * unbounded
            growing = np.flatnonzero((last > least.prod() ** 0.5 * peaks[0]) & (last > last.max() / 20))
            names = listed(self._blueprint.layout.names[index] for index in growing)
            raise Unstable(
                f"the network is unstable, though no load shows it: the queue grows without limit at {names}",
                "Blocking or priorities can keep servers idle while work waits. Add servers or room, change "
                "the priorities, or set `time` to a number",
                ("model", "stations", int(last.argmax())),
            )


def _correlations(runs: list[Array]) -> Array:
    """Between neighbouring spans. It is taken about the common mean, so runs that disagree raise it too."""
    before, after = (
        np.concatenate([part[:, cut].reshape(-1, part.shape[-1]) for part in runs])
        for cut in (np.s_[:-1], np.s_[1:])
    )
    mean = (before + after).mean(axis=0) / 2
    variance = (np.square(before - mean) + np.square(after - mean)).mean(axis=0) / 2
    # Constant times leave a ripple that never dies away, and that is too small to matter.
    return ((before - mean) * (after - mean)).mean(axis=0) / (variance + np.square(_RIPPLE * mean) + 1e-300)
