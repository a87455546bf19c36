"""What the estimators for a chain at a step have in common."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from rbmcli.arrays import Array
from rbmcli.estimators.base import Estimates, Evidence, OptionsT, Request, Series
from rbmcli.estimators.chains.aftermath import aftermath, place_state
from rbmcli.estimators.chains.paths import ChainPaths
from rbmcli.estimators.chains.recorded import RecordedChain
from rbmcli.estimators.rare_outcomes import known_tails
from rbmcli.estimators.sample_mean import MAIN, SampleMean
from rbmcli.estimators.stream import Stream
from rbmcli.estimators.summary import Moments, Summary
from rbmcli.formula.shapes import follows_path
from rbmcli.models.chains.base import Chain, ChainModel, slowness
from rbmcli.models.outskirts import RareValues

PILOT = Series("pilot", 1, 1)
BATCH_STEPS = 2**25
_FIRST_STEPS = 2**22
_MOST_BATCH = 2**16


def add_to_runs(totals: Array, runs: Array, values: Array) -> None:
    """Adds each column of `values` to the column of `totals` that `runs`, a rising sequence, names."""
    named = np.arange(runs[0], runs[-1] + 1)
    totals[:, named] += np.add.reduceat(values, np.searchsorted(runs, named), axis=1)


class AtStep(SampleMean[ChainModel, OptionsT]):
    """Averages independent samples of the measures after `steps` steps."""

    needs = ChainModel
    when = "time"
    version = 2
    overhead = 1.0
    """The time that an input takes, over the time of the chain's own step."""
    fewest_samples = 24
    """A sample that is itself a long average is nearly normal, so a few give an honest t interval."""

    @property
    def steps(self) -> int:
        return self.model.steps(self.time)

    @abstractmethod
    def sample_cost(self) -> float:
        """The expected inputs of one sample."""

    @abstractmethod
    def sample(self, paths: ChainPaths, size: int, settings: dict[str, Any]) -> dict[str, Moments]:
        """The moments of `size` samples as "values", and any others that the method keeps."""

    def survey(self, paths: ChainPaths) -> Array:
        """What the pilot finds, in a method that asks for one."""
        raise NotImplementedError

    def pairs_with(self, other: Self) -> bool:
        """The layout of a batch's inputs follows from the number of steps."""
        return super().pairs_with(other) and self.steps == other.steps

    def share_pilot(self, evidence: Evidence, team: Sequence[Evidence]) -> Evidence:
        """One set of variances gives every member the same schedule, and so the same inputs."""
        if PILOT.name not in evidence:
            return evidence
        found = [each[PILOT.name].totals["variances"] for each in team]
        # Members may differ in their rows, as those of quantiles do, so each is blended on its own.
        shared = np.mean([self.blended(each) for each in found], axis=0)
        own = evidence[PILOT.name]
        return {**evidence, PILOT.name: replace(own, totals={**own.totals, "shared": shared})}

    def blended(self, variances: Array) -> Array:
        """The one row of a pilot's findings that the work is planned from."""
        raise NotImplementedError

    def planning_variances(self, evidence: Evidence) -> Array:
        """The team's blended row, or else this model's own."""
        found = evidence[PILOT.name].totals
        return found["shared"].copy() if "shared" in found else self.blended(found["variances"])

    def settings(self, evidence: Evidence) -> dict[str, Any]:
        """What `sample` needs to know of the pilot's findings."""
        return {}

    def looks(self, evidence: Evidence) -> float:
        """About how many independent final states one sample meets."""
        return 1.0

    def whole_paths(self, evidence: Evidence) -> float:
        """About how many times one sample draws the earliest steps."""
        return 1.0

    @cached_property
    def _recorded(self) -> RecordedChain:
        return RecordedChain(self.model, self.time, self.measures)

    def _chain(self) -> Chain:
        return self._recorded.chain() if self.measures.need_paths else self.model.chain(self.time)

    def _paths(self, stream: Stream) -> ChainPaths:
        measures = self._recorded.measures if self.measures.need_paths else self.measures
        return ChainPaths(self._chain(), measures, stream)

    def check(self) -> None:
        if self.measures.need_paths:
            self._chain()

    def draw_paths(self, times: Sequence[float], size: int, stream: Stream) -> Array:
        return self._recorded.draw(times, stream.words(size), stream.checkpoint)

    def series(self, evidence: Evidence) -> Series:
        work = self.sample_cost() * self.overhead * self._chain().effort + len(self.measures)
        largest = max(1, min(int(BATCH_STEPS / work), _MOST_BATCH, BATCH_STEPS // 8 // len(self.measures)))
        return Series(MAIN, min(largest, self._first_samples()), largest, self.settings(evidence))

    def _first_samples(self) -> int:
        affordable = int(_FIRST_STEPS / self.sample_cost() / slowness(self.model.chain(self.time)))
        return max(self.fewest_samples, min(self.first_samples, affordable))

    def plan(self, evidence: Evidence, samples: int | None, stream: Stream) -> list[Request]:
        wanted = samples or self._first_samples()
        return self.pilot(evidence) or [Request(self.series(evidence), wanted, exact=samples is not None)]

    def rough_cost(self, samples: int | None, allowed: Callable[[Array], Array]) -> float | None:
        return None if samples is None else samples * self.sample_cost()

    def facts(self) -> dict[str, str]:
        return {"least cost": f"{self._first_samples() * self.sample_cost():.2g}"}

    def simulate(self, series: Series, size: int, stream: Stream) -> Summary:
        paths = self._paths(stream)
        if series.name == PILOT.name:
            variances = self.survey(paths)
            return Summary(1, paths.cost, totals={"variances": variances})
        moments = self.sample(paths, size, dict(series.settings))
        return Summary(size, paths.cost, moments)

    def combine(self, evidence: Evidence) -> Estimates | None:
        if (estimates := super().combine(evidence)) is None:
            return None
        looks = estimates.samples * max(self.looks(evidence), 1.0)
        estimates = self._allowing_for_visits(estimates, evidence)
        return self.annotate(replace(estimates, certain=self.model.deterministic, looks=looks), evidence)

    @cached_property
    def _aftermath(self) -> RareValues | None:
        if (rare := self.model.rare_states(self.measures, self.time)) is None:
            return None
        whole = self.measures.need_paths
        place = self._recorded.place if whole else place_state
        return aftermath(self._paths(Stream(("aftermath",))), self.steps, rare, place, whole)

    def _allowing_for_visits(self, estimates: Estimates, evidence: Evidence) -> Estimates:
        """Only whole paths are looks at an early step. A row of an earlier state is soon past any visit."""
        if (gaps := self._aftermath) is None or estimates.tails is None:
            return estimates
        rows = [self.measures.rows[row] for row in gaps.rows]
        lasting = np.array([row.time in (None, self.time) or follows_path(row.formula) for row in rows])
        visited = np.where(lasting[:, None], estimates.value[gaps.rows, None] + gaps.values, np.nan)
        looks = estimates.samples * self.whole_paths(evidence)
        tails = known_tails(replace(gaps, values=visited), replace(estimates, looks=looks))
        tails = replace(tails, for_events=tails.below + tails.above > 0)
        return replace(estimates, tails=estimates.tails.widest(tails))

    def annotate(self, estimates: Estimates, evidence: Evidence) -> Estimates:
        """Adds the method's own tables and notes."""
        return estimates
