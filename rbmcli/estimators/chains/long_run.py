"""Averages along a path, as if the chain were in a steady or periodic state."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from rbmcli.estimators.base import Estimates, Evidence
from rbmcli.estimators.chains.at_step import AtStep
from rbmcli.estimators.chains.paths import ChainPaths, lanes_at_once
from rbmcli.estimators.summary import Moments
from rbmcli.inputs.fields import Count, Options
from rbmcli.models.chains.base import slowness

_TRACED = 2**17


class LongRunOptions(Options):
    period: Count = 1
    """Average the last step and every `period`-th before it. Set it to the period of a periodic chain."""


class LongRun(AtStep[LongRunOptions]):
    """The average along each path: cheap, but biased unless the chain is steady or periodic throughout.

    A baseline from Kahalé (2018), appendix Q.4. It cannot estimate its own bias.
    """

    options_type = LongRunOptions
    bias = math.nan

    def sample_cost(self) -> float:
        return self.steps

    def sample(self, paths: ChainPaths, size: int, settings: dict[str, Any]) -> dict[str, Moments]:
        period = min(self.options.period, self.steps)
        states, total = paths.start(size), np.zeros((len(self.measures), size))
        traced = lanes_at_once(paths.chain, self.measures, _TRACED)
        block = max(1, int(traced / (size * slowness(paths.chain))))
        for first in range(0, self.steps, block):
            trace = paths.trace(states, first, min(first + block, self.steps))
            total += paths.values(trace[:, (self.steps - 1 - first) % period :: period]).sum(axis=1)
        return {"values": Moments.of(total / math.ceil(self.steps / period))}

    def annotate(self, estimates: Estimates, evidence: Evidence) -> Estimates:
        note = (
            "It averages over earlier steps, so it is biased on a chain that varies in time or "
            "remembers its start. ddr is unbiased."
        )
        return replace(estimates, notes=(note,))
