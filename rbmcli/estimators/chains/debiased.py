"""Unbiased steady-state expectations of a contracting chain."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from rbmcli.arrays import Array
from rbmcli.estimators.base import Estimates, Evidence, Request, Series
from rbmcli.estimators.chains.at_step import BATCH_STEPS, PILOT
from rbmcli.estimators.chains.coupling import independent_while_apart
from rbmcli.estimators.chains.paths import ChainPaths, lanes_at_once
from rbmcli.estimators.chains.survey import Survey
from rbmcli.estimators.chains.windows import StartSchedule, window_means
from rbmcli.estimators.extrapolation import Level
from rbmcli.estimators.rare_outcomes import known_tails
from rbmcli.estimators.sample_mean import MAIN, SampleMean
from rbmcli.estimators.stream import Stream
from rbmcli.estimators.summary import Moments, Summary
from rbmcli.inputs.fields import Options, Whole
from rbmcli.models.chains.base import ChainModel
from rbmcli.models.chains.tails import Tail, final_slope
from rbmcli.models.outskirts import RareValues

# No sample gets this far, in any run that ends.
_LEVELS = 40
# Each level doubles the cost, so the chance of reaching it must fall by more than 2^-1. Corrections that
# fall only like a power, as a heavy-tailed queue drains, need it to fall slowly.
_DECAY, _HEAVY_DECAY = 1.5, 1.25
# Long windows are nearly normal, so fewer serve as the first samples once these would take about a second.
_FEWEST_SAMPLES, _FIRST_EFFORT = 32, 2**28
# Windows enough to tell which of two estimates varies less, wherever the choice matters.
_TRIAL_WINDOWS = 32


class DebiasedOptions(Options):
    max_steps: Annotated[Whole, Field(ge=16, le=10**10)] = 2**22 + 22
    """How far back the pilot may look for the point where the chain has forgotten its start."""


class Debiased(SampleMean[ChainModel, DebiasedOptions]):
    """Glynn and Rhee's unbiased steady state, for a chain whose coupled paths draw together.

    Each sample averages a window of steps, then starts the same inputs ever earlier for a random number of
    levels, and weights each change by the chance of reaching it. Its error falls like 1 / sqrt(cost).
    A heavy-tailed queue's mean comes from Lindley's identity where that is steadier. Glynn (2016), section 5.
    """

    needs = ChainModel
    when = "steady"
    options_type = DebiasedOptions
    first_samples = 512
    version = 2

    @cached_property
    def _slopes(self) -> Array:
        """The multiple of the model's `Balance` control that cancels each measure's heavy tail, or 0."""
        if self.model.balance() is None:
            return np.zeros(len(self.measures))
        return np.array([final_slope(row.formula) for row in self.measures.rows])

    def _too_heavy(self, tail: Tail) -> Array:
        """While a high state drains, its weight grows with the time that takes, as a further power would."""
        if tail.drains and (tail := replace(tail, index=tail.index - _HEAVY_DECAY)).index <= 0:
            return ~self.measures.constants
        return np.array([tail.moments_end(row.formula) <= 2 for row in self.measures.rows])

    def lacks_variance(self) -> Array:
        tail, balance = self.model.tail(self.time), self.model.balance()
        if balance is None or tail.index <= _HEAVY_DECAY:
            return self._too_heavy(tail)
        return np.where(self._slopes != 0, self._too_heavy(balance.rest), self._too_heavy(tail))

    def pilot(self, evidence: Evidence) -> list[Request]:
        return [] if PILOT.name in evidence else [Request(PILOT, 1)]

    def share_pilot(self, evidence: Evidence, team: Sequence[Evidence]) -> Evidence:
        own, found = evidence[PILOT.name], [each[PILOT.name].totals for each in team]
        shared = {name: np.max([each[name] for each in found], axis=0) for name in ("rung", "balanced")}
        return {**evidence, PILOT.name: replace(own, totals={**own.totals, **shared})}

    def _schedule(self, rung: int) -> StartSchedule:
        tail = self.model.tail(self.time)
        return StartSchedule(rung, _HEAVY_DECAY if tail.drains and tail.index < math.inf else _DECAY)

    def series(self, evidence: Evidence) -> Series:
        found, chain = evidence[PILOT.name].totals, self.model.chain(self.time)
        schedule = self._schedule(int(found["rung"]))
        effort = schedule.cost(0) * chain.effort
        largest = lanes_at_once(chain, self.measures, min(max(int(BATCH_STEPS / effort), 16), 2**14))
        slopes, modes = found["balanced"] * self._slopes, found["modes"].astype(int)
        settings = {**vars(schedule), "slopes": slopes.tolist(), "modes": modes.tolist()}
        return Series(MAIN, min(largest, self.first_samples), largest, settings)

    def plan(self, evidence: Evidence, samples: int | None, stream: Stream) -> list[Request]:
        if PILOT.name not in evidence or samples is not None:
            return super().plan(evidence, samples, stream)
        series = self.series(evidence)
        effort = self._schedule(series.settings["rung"]).cost(0) * self.model.chain(self.time).effort
        return [Request(series, int(np.clip(_FIRST_EFFORT / effort, _FEWEST_SAMPLES, self.first_samples)))]

    def _paths(self, stream: Stream, balanced: bool = False, modes: Sequence[int] = ()) -> ChainPaths:
        balance = self.model.balance() if balanced else None
        chain = balance.chain if balance else self.model.chain(self.time)
        return ChainPaths(independent_while_apart(chain, modes), self.measures, stream)

    def simulate(self, series: Series, size: int, stream: Stream) -> Summary:
        if series.name == PILOT.name:
            return self._survey(stream)
        settings = series.settings
        schedule, slopes = StartSchedule(settings["rung"], settings["decay"]), np.array(settings["slopes"])
        paths = self._paths(stream, balanced := bool(slopes.any()), settings["modes"])
        keys, luck = paths.keys(size), 1 - paths.generator.random(size)
        values, previous = np.zeros((2, len(self.measures), size))
        powers = np.zeros((3, _LEVELS, len(self.measures)))
        lanes, level = np.arange(size), 0
        while len(lanes := lanes[luck[lanes] <= schedule.chance(level)]):
            means, control = window_means(paths, schedule, level, keys[lanes], balanced)
            current = means + slopes[:, None] * control
            change = current - previous[:, lanes]
            values[:, lanes] += change / schedule.chance(level)
            previous[:, lanes] = current
            powers[:, level] = [(change**power).sum(axis=1) for power in range(3)]
            paths.cost += len(lanes) * (schedule.cost(level) - schedule.cost(level - 1))
            level += 1
        return Summary(size, paths.cost, {"values": Moments.of(values)}, {"powers": powers})

    def _survey(self, stream: Stream) -> Summary:
        survey = Survey.of(paths := self._paths(stream), self.model, self.options.max_steps)
        balanced, cost = self._worth_balancing(self._schedule(int(survey.rung)), stream.child("balance"))
        return Summary(1, paths.cost + cost, totals={**vars(survey), "balanced": 1.0 * balanced})

    def _worth_balancing(self, schedule: StartSchedule, stream: Stream) -> tuple[Array, int]:
        """The rows that need the control or vary less with it, and the cost of finding out."""
        if not self._slopes.any():
            return self._slopes, 0
        paths = self._paths(stream, balanced=True)
        means, control = window_means(paths, schedule, 0, paths.keys(_TRIAL_WINDOWS), balanced=True)
        steadier = (means + self._slopes[:, None] * control).var(axis=1) < means.var(axis=1)
        return steadier | self._too_heavy(self.model.tail(self.time)), _TRIAL_WINDOWS * schedule.cost(0)

    def combine(self, evidence: Evidence) -> Estimates | None:
        if (estimates := super().combine(evidence)) is None:
            return None
        survey, rows = Survey.read(evidence[PILOT.name]), np.flatnonzero(~self.measures.constants)
        schedule = self._schedule(int(survey.rung))
        estimates = replace(estimates, looks=estimates.samples * schedule.memories)
        shocks = known_tails(RareValues(rows, survey.outliers[rows], survey.chances), estimates)
        return replace(
            estimates,
            certain=self.model.deterministic,
            tails=estimates.tails and estimates.tails.widest(shocks),
            doubts=dict.fromkeys(rows.tolist(), survey.doubt) if survey.doubt else {},
            tables={"levels": self._level_rows(schedule, evidence[MAIN].totals["powers"])},
            notes=(f"The chain forgets its start in about {schedule.back(0):,} steps.",),
        )

    def _level_rows(self, schedule: StartSchedule, powers: Array) -> list[dict[str, Any]]:
        rows = []
        for number, (counts, total, squares) in enumerate(powers.transpose(1, 0, 2)):
            if count := int(counts[0]):
                part = Moments(count, total / count, np.maximum(squares - total**2 / count, 0))
                level = Level(count, part.mean, part.variance, schedule.cost(number))
                rows += level.rows(number, self.measures.names)
        return rows
