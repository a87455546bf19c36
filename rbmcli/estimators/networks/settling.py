"""The pilot. It finds how long a network takes to forget its past, or that it never does."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from rbmcli.arrays import Array
from rbmcli.errors import Unstable, listed
from rbmcli.estimators.base import Evidence, Series
from rbmcli.estimators.networks.chain import Chain, Stretch
from rbmcli.estimators.stream import Stream
from rbmcli.estimators.summary import Summary

# A span is this many correlation times.
_SPAN = 2.5
# The warm-up is so many spans, after which Brownian motion is within 0.03% of its mean, and so many times
# the time that the stations need to fill.
_WARM_UP_SPANS, _WARM_UP_FILLS = 4, 2
# Starting a span costs about as much as ten events at each step.
_LEAST_VISITS = 64
_PILOT, _PILOT_SPANS = "pilot ", 64
PILOT_LENGTH = 2 * (_PILOT_SPANS + _WARM_UP_SPANS)
# Neighbouring spans' means have a correlation of 0.27 when a span is right, and 0.47 when it is half that.
_MOST_CORRELATION, _FAR_TOO_SHORT = 0.45, 0.8
# The run from above begins with this many standard deviations of one span's arrivals, and drains longer.
_BURST, _DRAINING_SPANS = 3.0, 6
# A queue that grows as fast as this power of time, up to so many jobs, is unstable. Diffusion gives 1/2.
_GROWTH_POWER, _LONG_QUEUE = 0.75, 2000
# The pilot gives up once it has both doubled this often and drawn this much, which takes some seconds.
_MOST_DOUBLINGS, _MOST_COST = 4, 2**25
_RIPPLE = 3e-3


@dataclass(frozen=True)
class Settled:
    span: float
    warm_up: float
    weights: Array
    """Of the controls."""
    restless: list[int]
    """Stations that had still not forgotten their past when the pilot gave up."""


def _stages(evidence: Evidence) -> list[tuple[int, Summary]]:
    """With how often the first guess at the span was doubled, in order."""
    names = sorted((int(name.removeprefix(_PILOT)), name) for name in evidence if name.startswith(_PILOT))
    return [(doublings, evidence[name]) for doublings, name in names]


class Settling:
    """Runs from empty and from above, on ever longer spans, until one span says little about the next."""

    def __init__(self, chain: Chain) -> None:
        self._chain, self._scales, self._layout = chain, chain.scales, chain.scales.traffic.layout
        scales = chain.scales
        self._pooled = sorted({station for read in chain.reads if len(read) > 1 for station in read})
        self.first_span = self.in_periods(
            max(
                _SPAN * scales.correlation_time,
                _LEAST_VISITS * len(self._layout.steps) / scales.visit_rate,
                scales.crossing_time if self._pooled else 0.0,
                scales.sampling_time,
            )
        )

    @property
    def looks_per_span(self) -> float:
        """A span of a quick network is lengthened to be worth starting, and so holds several looks."""
        scales = self._scales
        return max(self.first_span / max(_SPAN * scales.correlation_time, scales.sampling_time), 1.0)

    def in_periods(self, length: float) -> float:
        """Rounded up to whole periods, if the network has one."""
        period = self._layout.period
        return period * math.ceil(length / period - 1e-9) if period else length

    def warm_up(self, span: float) -> float:
        scales = self._scales
        return max(_WARM_UP_SPANS * span + _WARM_UP_FILLS * scales.filling_time, scales.lingering_time)

    def next_stage(self, evidence: Evidence) -> Series | None:
        doublings, stages = 0, _stages(evidence)
        if stages:
            doublings, last = stages[-1]
            if not self._restless(last) or (doublings >= _MOST_DOUBLINGS and last.cost >= _MOST_COST):
                return None
            doublings += 2 if last.maxima["correlations"].max() > _FAR_TOO_SHORT else 1
        earlier = [[doubled, part.maxima["peaks"].tolist()] for doubled, part in stages[-2:]]
        return Series(f"{_PILOT}{doublings}", 1, 1, {"doublings": doublings, "earlier": earlier})

    def result(self, evidence: Evidence) -> Settled:
        last = _stages(evidence)[-1][1]
        span = float(last.maxima["span"])
        return Settled(span, self.warm_up(span), last.maxima["weights"], self._restless(last))

    def _restless(self, summary: Summary) -> list[int]:
        slow = _too_slow(summary.maxima["correlations"])
        return np.flatnonzero(slow[:-1]).tolist() or self._pooled * bool(slow[-1])

    def simulate(self, series: Series, stream: Stream) -> Summary:
        doublings, keys = series.settings["doublings"], stream.words(2)
        span, arrivals = self.first_span * 2**doublings, self._scales.traffic.arrivals
        bursts = {
            source.step: math.ceil(_BURST * math.sqrt(arrivals[source.step] * span))
            for source in self._layout.sources
            if not source.gaps.lowest
        }
        spans, warm_up = [span] * _PILOT_SPANS, self.warm_up(span)
        runs = [
            self._chain.run([warm_up, *spans], keys[:1], stream.checkpoint),
            self._chain.run([warm_up + _DRAINING_SPANS * span, *spans], keys[1:], stream.checkpoint, bursts),
        ]
        peaks = np.mean([run.numbers[:, _PILOT_SPANS // 4 :].max(axis=1) for run in runs], axis=0) / span
        correlations = _correlations(np.array([self._watched(run) for run in runs]))
        if _too_slow(correlations).any():
            self._check_growth([*series.settings["earlier"], [doublings, peaks]], runs[0])
        found = {"span": np.array(span), "correlations": correlations, "peaks": peaks}
        return Summary(1, sum(run.cost for run in runs), maxima=found | {"weights": self._chain.fit(runs)})

    def _watched(self, run: Stretch) -> Array:
        """Each station's number, and the sum over those that are measured together."""
        return np.vstack([run.numbers, run.numbers[self._pooled].sum(axis=0)])

    def _check_growth(self, stages: list[list[Any]], run: Stretch) -> None:
        unbounded = self._scales.may_be_unstable
        if len(stages) < 3 or not unbounded.any():
            return
        doublings, peaks = (np.array(part) for part in zip(*stages, strict=True))
        totals = peaks @ unbounded
        least = 2.0 ** (_GROWTH_POWER * np.diff(doublings))
        if totals[-1] > _LONG_QUEUE and (totals[1:] > least * totals[:-1]).all():
            last = peaks[-1] * unbounded
            growing = np.flatnonzero((last > least.prod() ** 0.5 * peaks[0]) & (last > last.max() / 20))
            self._check_loads(run, growing)
            names = listed(self._layout.names[index] for index in growing)
            raise Unstable(
                f"the network is unstable, though no load shows it: the queue grows without limit at {names}",
                "Blocking or priorities can keep servers idle while work waits. Add servers or room, change "
                "the priorities, or set `time` to a number",
                ("model", "stations", int(last.argmax())),
            )

    def _check_loads(self, run: Stretch, growing: Array) -> None:
        """Behind a station that loses jobs, only simulation tells the flows."""
        traffic, tallies = self._scales.traffic, run.tallies
        kept = (tallies["offered"] - tallies["lost"] - tallies["abandoned"]).sum(axis=1)
        try:
            traffic.refuse_overload(kept / tallies["elapsed"].sum(axis=1) * np.isin(traffic.station, growing))
        except Unstable as error:
            raise error.under("model") from None


def _too_slow(correlations: Array) -> Array:
    # Among many stations, some look slow by chance.
    return correlations > _MOST_CORRELATION + math.sqrt(math.log(len(correlations)) / (2 * _PILOT_SPANS))


def _correlations(runs: Array) -> Array:
    """Between neighbouring spans. It is taken about the common mean, so runs that disagree raise it too."""
    mean = runs.mean(axis=(0, 2))
    centred = runs - mean[:, None]
    # Constant times leave a ripple that never dies away, and that is too small to matter.
    variance = np.square(centred).mean(axis=(0, 2)) + np.square(_RIPPLE * mean) + 1e-300
    return (centred[..., 1:] * centred[..., :-1]).mean(axis=(0, 2)) / variance
