"""A network's steady state, from long runs that each discard a warm-up and are cut into windows."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Self

import numpy as np

from rbmcli.arrays import Array
from rbmcli.errors import listed
from rbmcli.estimators.base import Estimates, Evidence, Request, Series, Target
from rbmcli.estimators.networks.base import EventSimulation
from rbmcli.estimators.networks.chain import Chain
from rbmcli.estimators.networks.line import Line, suits_a_line
from rbmcli.estimators.networks.ratios import plain_moments
from rbmcli.estimators.networks.settling import PILOT_LENGTH, Settling
from rbmcli.estimators.sample_mean import MAIN
from rbmcli.estimators.stream import Stream
from rbmcli.estimators.summary import Moments, Summary
from rbmcli.models.networks.deadlock import eventual_deadlock
from rbmcli.models.networks.heavy_tails import HeavyTails
from rbmcli.models.networks.scales import Scales

# The spans in a window, which is one sample. Neighbouring windows then have a correlation of 2%.
_WINDOW = 8
_FIRST_WINDOWS = 32
# A run lasts at least this many warm-ups.
_LEAST_RUN = 8
# A run that should have met fewer of some rare and weighty event is in doubt.
_FEWEST_SHOCKS = 20
# The standard errors by which the controls may miss their known mean before the interval is widened: in the
# shortest run, and in one 8 times as long or more, where a miss is nearly always chance.
_USUAL_MISSES = 1.5, 3.0
# A run ends on a whole batch, and with controls most runs are short. So batches stay this much smaller.
_FINER_BATCHES = 4
# Fewer windows overstate the work that remains about twofold, since their intervals hold every allowance for
# a short run. So a run goes half of that way, or at least this far, and then looks again.
_FEW_WINDOWS, _LEAST_CAUTIOUS_GROWTH = 128, 1.5
_SHARED = "shared lengths"


class Events(EventSimulation):
    """The real network in steady state, simulated event by event. The default for a network.

    It finds its own warm-up, and puts what is left of the start in `bias`. Martingales from the Brownian
    limit serve as controls. Cost grows as 1 / tolerance^2, and as 1 / (1 - load)^2 at the busiest station.
    """

    when = "steady"

    @cached_property
    def _scales(self) -> Scales:
        return Scales(self.model.traffic_until(self.time))

    @cached_property
    def _chain(self) -> Chain:
        return self._chain_of(Line if suits_a_line(self.readout) else Chain)

    def _chain_of(self, kind: type[Chain]) -> Chain:
        # The controls hold squares of the times, which must have a variance themselves.
        return kind(self.readout, self._scales, HeavyTails(self._scales.traffic, self.time).index > 4)

    def share_plan(self, team: Sequence[Self]) -> None:
        if not all(suits_a_line(each.readout) for each in team):
            self._chain = self._chain_of(Chain)

    @cached_property
    def _settling(self) -> Settling:
        return Settling(self._chain)

    def pilot(self, evidence: Evidence) -> list[Request]:
        series = self._settling.next_stage(evidence)
        return [Request(series, 1)] if series else []

    def share_pilot(self, evidence: Evidence, team: Sequence[Evidence]) -> Evidence:
        lengths = np.max([self._lengths(each) for each in team], axis=0)
        return {**evidence, _SHARED: Summary(0, 0, maxima={_SHARED: lengths})}

    def warm_up(self, evidence: Evidence) -> float:
        """How long a run takes to forget its start, once the pilot is done."""
        return self._lengths(evidence)[1]

    def _lengths(self, evidence: Evidence) -> list[float]:
        """Of a span and of the warm-up."""
        if _SHARED in evidence:
            return [float(length) for length in evidence[_SHARED].maxima[_SHARED]]
        settled = self._settling.result(evidence)
        return [settled.span, settled.warm_up]

    def _series(self, evidence: Evidence) -> Series:
        span, warm_up = self._lengths(evidence)
        # A run that never settled is in doubt whatever its length, and its spans are already long.
        spans = 1 if self._settling.result(evidence).restless else _WINDOW
        window, half = (self._settling.in_periods(length) for length in (spans * span, warm_up / 2))
        least = 1 << math.ceil(math.log2(max(_LEAST_RUN * warm_up / (_WINDOW * span), _FIRST_WINDOWS / 2)))
        _, most = self.batch_sizes(_FINER_BATCHES * self._scales.visit_rate * window, 0, _FIRST_WINDOWS)
        weights = self._settling.result(evidence).weights.tolist()
        return Series(MAIN, least, max(least, most), {"window": window, "half": half, "weights": weights})

    def plan(self, evidence: Evidence, samples: int | None, stream: Stream) -> list[Request]:
        return self.pilot(evidence) or [
            Request(self._series(evidence), samples or _FIRST_WINDOWS, exact=samples is not None)
        ]

    def simulate(self, series: Series, size: int, stream: Stream) -> Summary:
        if "doublings" in series.settings:
            return self._settling.simulate(series, stream)
        window, half, weights = (series.settings[key] for key in ("window", "half", "weights"))
        run = self._chain.run([half, half, *[window] * size], stream.words(1), stream.checkpoint)
        both = np.array([self._chain.controlled_totals(run, np.array(weights)), run.bases])
        late, sums = both[..., 0], both[..., 1:]
        ratios, means = self.readout.ratios, sums.mean(axis=-1)
        values = ratios.linearised(sums[0], sums[1], tuple(means))
        # The start's effect more than halves over half a warm-up, so its second half holds more than is left.
        start = ratios.linearised(late[0], late[1], tuple(means)) - ratios.value(*means)
        totals = {
            "start": start,
            "jumps": np.square(np.diff(values)).sum(axis=-1),
            "pairs": np.array(size - 1.0),
            "time": np.array(size * window),
        }
        totals |= self.tallied(run.tallies.T[None, 1:])
        corrections = ratios.linearised(run.totals[:, 1:], sums[1], tuple(means)) - values
        moments = {"sums": plain_moments(sums), "corrections": plain_moments(corrections)}
        return Summary(size, run.cost, moments | {"values": Moments.of(values)}, totals)

    def combine(self, evidence: Evidence) -> Estimates | None:
        if MAIN not in evidence:
            return None
        summary = evidence[MAIN]
        values, value = summary.moments["values"], self.readout.ratios.value(*summary.moments["sums"].mean)
        inflation, start = _inflation(summary), summary.totals["start"] / values.count
        return Estimates(
            np.where(self.measures.probabilities, np.clip(value, 0, 1), value),
            np.sqrt(values.variance * inflation / values.count) * _understatement(summary),
            abs(start),
            values.count,
            dof=np.maximum(values.count / inflation - 1, 1),
            certain=self.readout.certain,
            tails=self.tails(values, summary.totals["time"][None] / values.count),
            tables=self.tables(summary),
            doubts=self._missed_shocks(summary) | self.doubts(evidence),
            signed_bias=start[None],
            looks=values.count * _WINDOW * self._settling.looks_per_span,
        )

    def doubts(self, evidence: Evidence) -> dict[int, str]:
        """By row, from what the pilot and the routes say of the steady state."""
        names, rows = self.model.layout.names, np.flatnonzero(~self.measures.constants).tolist()
        if restless := self._settling.result(evidence).restless:
            return dict.fromkeys(
                rows,
                f"the queue at {listed(names[index] for index in restless)} never settled, so the network "
                "may be unstable or very slow. Add servers or room there, or set `time` to a number",
            )
        if self._locking:
            return dict.fromkeys(
                rows,
                f"{listed(names[index] for index in self._locking)} will one day all be full and deadlock, "
                "so this holds only until then. Give one unlimited `capacity`, or `when_full: lose`",
            )
        return {}

    def _missed_shocks(self, summary: Summary) -> dict[int, str]:
        names, rows = self.model.layout.names, np.flatnonzero(~self.measures.constants).tolist()
        station, rate = self._scales.rarest_shock
        if rate * summary.totals["time"] < _FEWEST_SHOCKS:
            return dict.fromkeys(
                rows,
                f"the longest services or repairs at {names[station]} matter, but are too rare for this run "
                "to have met enough of them. Give more `samples`, or a tighter tolerance",
            )
        return {}

    @cached_property
    def _locking(self) -> list[int]:
        return eventual_deadlock(self.model.layout)

    def refine(self, evidence: Evidence, estimates: Estimates, target: Target) -> list[Request]:
        # Most of the measured bias is noise, which falls with the rest.
        growth = np.square((target.quantile * target.std_error + estimates.bias) / target.half_width)
        doubted = list(estimates.doubts)
        growth[doubted] = np.minimum(growth[doubted], 2)
        needed = growth.max()
        if estimates.samples < _FEW_WINDOWS:
            needed = min(needed, max(needed / 2, _LEAST_CAUTIOUS_GROWTH))
        return [Request(self._series(evidence), math.ceil(estimates.samples * needed))]

    def rough_cost(self, samples: int | None, allowed: Callable[[Array], Array]) -> float | None:
        """With a tolerance, the least that a run can cost."""
        spans = _WINDOW * (samples or _FIRST_WINDOWS) + PILOT_LENGTH
        return 2 * self._scales.visit_rate * self._settling.first_span * spans

    def facts(self) -> dict[str, str]:
        return {"least warm-up": f"{self._settling.warm_up(self._settling.first_span):.3g}"}


def _inflation(summary: Summary) -> Array:
    """What correlation between neighbouring windows adds to the variance, where it is more than chance."""
    variance, pairs = summary.moments["values"].variance, max(float(summary.totals["pairs"]), 1.0)
    with np.errstate(all="ignore"):
        correlation = np.nan_to_num(1 - summary.totals["jumps"] / (2 * pairs * variance), posinf=0, neginf=0)
    excess = np.clip(correlation - 1 / math.sqrt(pairs), 0, 0.9)
    return (1 + excess) / (1 - excess)


def _understatement(summary: Summary) -> Array:
    """The controls have mean 0. If they miss it by many standard errors, the run has not met their tail,
    and the measure's own standard error is too small by a like factor."""
    corrections = summary.moments["corrections"]
    errors = np.sqrt(corrections.variance / corrections.count)
    misses = np.divide(abs(corrections.mean), errors, out=np.zeros_like(errors), where=errors > 0)
    # Corrections that are slight beside the noise that remains are only rounding.
    telling = corrections.variance > summary.moments["values"].variance / 100
    usual = np.interp(math.log2(corrections.count / _FIRST_WINDOWS), (0, 3), _USUAL_MISSES)
    return np.maximum(misses * telling / usual, 1)
