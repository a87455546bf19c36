"""Kahalé's dimension reduction: each iteration redraws only the last few steps of the one before."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from rbmcli.arrays import Array
from rbmcli.estimators.base import Estimates, Evidence, Request
from rbmcli.estimators.chains import profile, redraws
from rbmcli.estimators.chains.at_step import PILOT, AtStep, add_to_runs
from rbmcli.estimators.chains.paths import ChainPaths, lanes_at_once
from rbmcli.estimators.summary import Moments
from rbmcli.inputs.fields import Options

_ITERATIONS_AT_ONCE = 2**16
# Most iterations redraw only the last step or two, and so end close to the one before.
_ITERATIONS_PER_LOOK = 8

RunLength = Annotated[float, Field(gt=0, le=1e6)]


class ReductionOptions(Options):
    redraw: Literal["fitted", "explicit"] = "fitted"
    """`fitted` to a pilot's variance profile, or `explicit`: 1/i at i steps back, no pilot."""
    length: RunLength = 10
    """The work of each independent run after its first path, in whole paths."""


class DimensionReduction(AtStep[ReductionOptions]):
    """Iterations within a run are dependent, so a sample is a whole run's average."""

    follows_paths = True
    options_type = ReductionOptions

    @abstractmethod
    def weigh(self, variances: Array) -> Array:
        """The sequence whose lower hull gives the best chances, from the variance profile."""

    @abstractmethod
    def redrawn(self, positions: Array, chance: float, later_chance: float, paths: ChainPaths) -> Array:
        """Which of the iterations that redraw the next stage in time also redraw this one.

        `positions` count from 0 in each run, and position 0 redraws everything.
        """

    def attainable(self, chances: Array) -> Array:
        """The nearest chances of redrawing that the method's schedule can follow."""
        return chances

    def pilot(self, evidence: Evidence) -> list[Request]:
        wanted = self.options.redraw == "fitted" and PILOT.name not in evidence
        return [Request(PILOT, 1)] if wanted else []

    def settings(self, evidence: Evidence) -> dict[str, Any]:
        depths = profile.depths(self.steps)
        if self.options.redraw == "explicit":
            chances = redraws.explicit_chances(depths)
        else:
            chances = redraws.fitted_chances(depths, self.weigh(self.planning_variances(evidence)))
        depths, chances = redraws.merge_equal_stages(depths, self.attainable(chances))
        iterations = 1 + round(self.options.length * self.steps / redraws.iteration_cost(depths, chances))
        return {"depths": depths.tolist(), "chances": chances.tolist(), "iterations": iterations}

    def blended(self, variances: Array) -> Array:
        variances = profile.decreasing(variances)
        return profile.blend(variances, variances[:, 0], self.measures.dim)

    def sample_cost(self) -> float:
        return (1 + self.options.length) * self.steps

    def looks(self, evidence: Evidence) -> float:
        settings, jolt = self.settings(evidence), self.model.jolt(self.time)
        # Iterations that share the step of a jolt all feel it, and so are one look.
        stage = np.searchsorted(settings["depths"], min(jolt.steps, self.steps)) - 1 if jolt else 0
        return settings["iterations"] * min(settings["chances"][stage], 1 / _ITERATIONS_PER_LOOK)

    def whole_paths(self, evidence: Evidence) -> float:
        settings = self.settings(evidence)
        return max(settings["iterations"] * settings["chances"][-1], 1.0)

    def survey(self, paths: ChainPaths) -> Array:
        return profile.estimate_profile(paths, self.steps)

    def sample(self, paths: ChainPaths, size: int, settings: dict[str, Any]) -> dict[str, Moments]:
        iterations = settings["iterations"]
        stored = paths.start(len(settings["chances"]))
        totals = np.zeros((len(self.measures), size))
        chunk = lanes_at_once(paths.chain, self.measures, _ITERATIONS_AT_ONCE)
        for first in range(0, size * iterations, chunk):
            runs, positions = np.divmod(np.arange(first, min(first + chunk, size * iterations)), iterations)
            add_to_runs(totals, runs, paths.values(self._iterate(paths, positions, stored, settings)))
        return {"values": Moments.of(totals / iterations)}

    def _iterate(self, paths: ChainPaths, positions: Array, stored: Array, settings: dict[str, Any]) -> Array:
        """The final states of consecutive iterations, run side by side as a splitting (appendix P.2).

        `stored` holds the state from which each stage last began, for the iterations of the next call.
        """
        depths, chances = settings["depths"], settings["chances"]
        parents = []
        for stage in range(1, len(chances)):
            redrawn = self.redrawn(positions, chances[stage], chances[stage - 1], paths)
            # Each iteration branches from the latest one that redrew this stage; 0 is the stored one.
            parents.append(np.cumsum(redrawn))
            if not len(positions := positions[redrawn]):
                break
        states = paths.start(len(positions))
        for stage in reversed(range(len(parents) + 1)):
            if stage < len(parents):
                states = np.hstack([stored[:, stage, None], states]).take(parents[stage], axis=1)
                stored[:, stage] = states[:, -1]
            if states.size:
                paths.advance(states, self.steps - depths[stage + 1], self.steps - depths[stage])
        return states

    def annotate(self, estimates: Estimates, evidence: Evidence) -> Estimates:
        if PILOT.name not in evidence:
            return estimates
        variances = profile.decreasing(evidence[PILOT.name].totals["variances"])[: len(self.measures)]
        return replace(
            estimates,
            tables={"profile": profile.profile_rows(self.measures.names, variances, self.steps)},
            notes=profile.memory_notes(variances, self.steps),
        )
