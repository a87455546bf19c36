"""Unbiased steady-state expectations of a contracting chain."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from rbmcli.arrays import Array
from rbmcli.errors import SpecError
from rbmcli.estimators.base import Estimates, Evidence, Request, Series
from rbmcli.estimators.chains import tails
from rbmcli.estimators.chains.at_step import BATCH_STEPS, PILOT
from rbmcli.estimators.chains.contraction import forgetting_rung, horizon
from rbmcli.estimators.chains.paths import ChainPaths, lanes_at_once
from rbmcli.estimators.extrapolation import Level
from rbmcli.estimators.sample_mean import MAIN, SampleMean
from rbmcli.estimators.stream import Stream
from rbmcli.estimators.summary import Moments, Summary
from rbmcli.inputs.fields import Options, Whole
from rbmcli.models.chains.base import ChainModel

_LOOKS = 32
_LEVELS = 40
"""No sample gets this far, in any run that ends."""
_FIRST_CHANCE = 1 / 8
# Each level doubles the cost, so the chance of reaching it must fall by more than 2^-1. Corrections that
# fall only like a power, under a heavy tail, need it to fall slowly.
_DECAY, _HEAVY_DECAY = 1.5, 1.25


class DebiasedOptions(Options):
    max_steps: Annotated[Whole, Field(ge=16, le=10**10)] = 2**22 + 22
    """How far back the pilot may look for the point where the chain has forgotten its start."""


@dataclass(frozen=True)
class StartSchedule:
    """Level k starts `back(k)` steps before a window, and a sample reaches it with chance `chance(k)`."""

    rung: int
    decay: float

    @property
    def stride(self) -> int:
        """The steps between looks in the window, which is about four times as long as the chain's memory."""
        return max(1, horizon(self.rung) * 4 // _LOOKS)

    def back(self, level: int) -> int:
        return horizon(self.rung + level)

    def cost(self, level: int) -> int:
        return self.back(level) + _LOOKS * self.stride

    def chance(self, level: int) -> float:
        return _FIRST_CHANCE * 2 ** (-self.decay * (level - 1)) if level else 1.0


class Debiased(SampleMean[ChainModel, DebiasedOptions]):
    """Glynn and Rhee's unbiased steady state, for a chain whose coupled paths draw together.

    Each sample averages a window of steps, then starts the same inputs ever earlier for a random number of
    levels, and weights each change by the chance of reaching it. Its error falls like 1 / sqrt(cost).
    Glynn (2016), section 5.
    """

    needs = ChainModel
    when = "steady"
    options_type = DebiasedOptions
    first_samples = 512

    def check(self) -> None:
        tails.require_means(self.measures, self.model.tail(self.time))

    def pilot(self, evidence: Evidence) -> list[Request]:
        return [] if PILOT.name in evidence else [Request(PILOT, 1)]

    def _ladder(self, evidence: Evidence) -> StartSchedule:
        decay = _DECAY if self.model.tail(self.time).index == math.inf else _HEAVY_DECAY
        return StartSchedule(int(evidence[PILOT.name].totals["rung"]), decay)

    def series(self, evidence: Evidence) -> Series:
        ladder, chain = self._ladder(evidence), self.model.chain(self.time)
        affordable = int(BATCH_STEPS / (ladder.cost(0) * chain.effort))
        largest = lanes_at_once(chain, self.measures, min(max(affordable, 64), 2**14))
        settings = {"rung": ladder.rung, "decay": ladder.decay}
        return Series(MAIN, min(largest, self.first_samples), largest, settings)

    def simulate(self, series: Series, size: int, stream: Stream) -> Summary:
        paths = ChainPaths(self.model.chain(self.time), self.measures, stream)
        if series.name == PILOT.name:
            return self._find_rung(paths)
        ladder = StartSchedule(**series.settings)
        keys, luck = paths.keys(size), 1 - paths.generator.random(size)
        values, previous = np.zeros((2, len(self.measures), size))
        powers = np.zeros((3, _LEVELS, len(self.measures)))
        lanes, level = np.arange(size), 0
        while len(lanes := lanes[luck[lanes] <= ladder.chance(level)]):
            current = self._window_mean(paths, ladder, level, keys[lanes])
            change = current - previous[:, lanes]
            values[:, lanes] += change / ladder.chance(level)
            previous[:, lanes] = current
            powers[:, level] = [(change**power).sum(axis=1) for power in range(3)]
            paths.cost += len(lanes) * (ladder.cost(level) - (ladder.cost(level - 1) if level else 0))
            level += 1
        return Summary(size, paths.cost, {"values": Moments.of(values)}, {"powers": powers})

    def _window_mean(self, paths: ChainPaths, ladder: StartSchedule, level: int, keys: Array) -> Array:
        states = paths.replay(paths.start(len(keys)), -ladder.back(level), 0, keys)
        total = np.zeros((len(self.measures), len(keys)))
        for first in range(0, _LOOKS * ladder.stride, ladder.stride):
            total += paths.values(paths.replay(states, first, first + ladder.stride, keys))
        return total / _LOOKS

    def _find_rung(self, paths: ChainPaths) -> Summary:
        rung = forgetting_rung(paths, self.options.max_steps, self.model.deterministic)
        if rung is None:
            raise SpecError(
                f"after {self.options.max_steps:,} steps the chain still depends on its start, "
                "so it has no steady state that debiased can reach",
                "Set `time` to a step, or raise `estimators.debiased.max_steps` if it is only slow",
                ("model",),
            )
        return Summary(1, paths.cost, totals={"rung": np.array(float(rung))})

    def combine(self, evidence: Evidence) -> Estimates | None:
        if (estimates := super().combine(evidence)) is None:
            return None
        ladder = self._ladder(evidence)
        # Under a heavy tail the weights cost about one more power of the state than the measure does.
        tail = self.model.tail(self.time)
        return replace(
            tails.allow_for_tail(estimates, self.measures, replace(tail, index=tail.index - _HEAVY_DECAY)),
            certain=self.model.deterministic,
            tables={"levels": self._level_rows(ladder, evidence[MAIN].totals["powers"])},
            notes=(f"The chain forgets its start in about {ladder.back(0):,} steps.",),
        )

    def _level_rows(self, ladder: StartSchedule, powers: Array) -> list[dict[str, Any]]:
        rows = []
        for level, (counts, total, squares) in enumerate(powers.transpose(1, 0, 2)):
            if count := int(counts[0]):
                part = Moments(count, total / count, np.maximum(squares - total**2 / count, 0))
                rows += Level(count, part.mean, part.variance, ladder.cost(level)).rows(
                    level, self.measures.names
                )
        return rows
