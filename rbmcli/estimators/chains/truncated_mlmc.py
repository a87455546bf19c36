"""Multilevel Monte Carlo over how far back a chain is started."""

from __future__ import annotations

import functools
from dataclasses import replace
from typing import Any

import numpy as np

from rbmcli.arrays import Array
from rbmcli.estimators.base import Estimates, Evidence, Request
from rbmcli.estimators.chains import profile
from rbmcli.estimators.chains.at_step import PILOT, AtStep, add_to_runs
from rbmcli.estimators.chains.paths import ChainPaths, lanes_at_once
from rbmcli.estimators.chains.reduction import RunLength
from rbmcli.estimators.extrapolation import Level
from rbmcli.estimators.sample_mean import MAIN
from rbmcli.estimators.summary import Moments
from rbmcli.inputs.fields import Options

_LANES = 2**14
_STEEPEST_FALL = 0.1
"""Corrections from far back are rare, so a pilot often sees none. It is believed only this far each level."""
_FLOOR_SHARE = 0.1
"""Of a run's work, spread evenly over the levels, in case the pilot saw no variance where there is some."""


class TruncatedMlmcOptions(Options):
    length: RunLength = 10
    """The work of each independent run beyond one path, in whole paths."""


class TruncatedMlmc(AtStep[TruncatedMlmcOptions]):
    """Multilevel Monte Carlo whose levels start the chain 1, 2, 4, ... steps before the end.

    Unbiased, since the last level is the whole chain. Its cost has the order of `ddr`'s, but is several times
    larger for probabilities. A baseline from Kahalé (2018), sections 6 and 7.
    """

    options_type = TruncatedMlmcOptions

    @property
    def lengths(self) -> list[int]:
        """How many steps before the end each level starts."""
        return [self.steps >> shift for shift in reversed(range(self.steps.bit_length()))]

    def pilot(self, evidence: Evidence) -> list[Request]:
        return [] if PILOT.name in evidence else [Request(PILOT, 1)]

    def blended(self, variances: Array) -> Array:
        return profile.blend(variances, variances.sum(axis=1), self.measures.dim)

    def settings(self, evidence: Evidence) -> dict[str, Any]:
        blended, lengths = self.planning_variances(evidence), np.array(self.lengths)
        for level in range(1, len(blended)):
            blended[level] = max(blended[level], _STEEPEST_FALL * blended[level - 1])
        work = self.sample_cost()
        floor = np.ceil(_FLOOR_SHARE * work / len(lengths) / lengths)
        shares = np.sqrt(blended * lengths) if blended.any() else np.ones(len(lengths))
        counts = floor + np.round(max(0.0, work - floor @ lengths) * shares / shares.sum() / lengths)
        return {"counts": counts.astype(int).tolist()}

    def sample_cost(self) -> float:
        return (1 + self.options.length) * self.steps

    def looks(self, evidence: Evidence) -> float:
        """A rare state takes some steps to reach, so the shortest levels do not count."""
        return float(np.median(self.settings(evidence)["counts"]))

    def _ends(self, paths: ChainPaths, level: int, lanes: int) -> tuple[Array, Array | None]:
        """Coupled final states, from this level's start and from the level before."""
        first = self.steps - self.lengths[level]
        fine = paths.start(lanes)
        if level == 0:
            return paths.advance(fine, first, self.steps), None
        coarse, joined = paths.start(lanes), self.steps - self.lengths[level - 1]
        paths.advance_together(paths.advance(fine, first, joined), coarse, joined, self.steps)
        return fine, coarse

    def survey(self, paths: ChainPaths) -> Array:
        return np.stack([self._pilot_variance(paths, level) for level in range(len(self.lengths))], axis=1)

    def sample(self, paths: ChainPaths, size: int, settings: dict[str, Any]) -> dict[str, Moments]:
        values, levels = np.zeros((len(self.measures), size)), {}
        for level, count in enumerate(settings["counts"]):
            levels[f"level {level}"] = self._add_level(values, paths, level, count)
        return {"values": Moments.of(values), **levels}

    def _pilot_variance(self, paths: ChainPaths, level: int) -> Array:
        fine, coarse = self._ends(paths, level, profile.pilot_samples(paths, self.lengths[level], self.steps))
        return (profile.watched(paths, fine) - (0 if coarse is None else profile.watched(paths, coarse))).var(
            1
        )

    def _add_level(self, values: Array, paths: ChainPaths, level: int, count: int) -> Moments:
        """Adds the mean of `count` corrections to each run's values."""
        total, chunk = values.shape[1] * count, lanes_at_once(paths.chain, self.measures, _LANES)
        parts = []
        for first in range(0, total, chunk):
            runs = np.arange(first, min(first + chunk, total)) // count
            fine, coarse = self._ends(paths, level, len(runs))
            corrections = paths.values(fine) - (0 if coarse is None else paths.values(coarse))
            add_to_runs(values, runs, corrections / count)
            parts.append(Moments.of(corrections))
        return functools.reduce(Moments.merge, parts)

    def annotate(self, estimates: Estimates, evidence: Evidence) -> Estimates:
        rows = []
        for level, length in enumerate(self.lengths):
            part = evidence[MAIN].moments[f"level {level}"]
            rows += Level(part.count, part.mean, part.variance, length).rows(level, self.measures.names)
        return replace(estimates, tables={"levels": rows})
