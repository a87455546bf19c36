"""One attempt at a study: a fixed set of models, each with fixed means to estimate."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from rbmcli.estimators.base import Estimates, Evidence, Request, Target
from rbmcli.estimators.intervals import Margins, margins
from rbmcli.estimators.joint.design import Design, Scenario
from rbmcli.estimators.joint.paired import Member, Paired
from rbmcli.estimators.joint.quantiles import Inversion
from rbmcli.estimators.joint.readings import Precision, Reading, Source
from rbmcli.estimators.joint.sections import section_shifts
from rbmcli.estimators.joint.statistics import Placement, Statistics
from rbmcli.estimators.rare_outcomes import RareOutcomes


def member_name(scenario: int, key: int = 0, offset: float = 0.0) -> str:
    """Of a scenario, or of it with one of its keys moved."""
    return f"{scenario} {key} {offset!r}" if offset else str(scenario)


@dataclass(frozen=True)
class Layout:
    """All that tells one stage from another. Batches carry it, so that any worker can rebuild the stage."""

    number: int = 0
    samples: int | None = None
    placements: Mapping[str, Placement] = field(default_factory=dict)
    """By member. One that has none takes its scenario's."""
    rungs: Mapping[str, int] = field(default_factory=dict)
    """Which step each derivative takes, by `f"{scenario} {key}"`, if not the first."""

    def plain(self) -> list[Any]:
        placements = {name: placement.plain() for name, placement in self.placements.items()}
        return [self.number, self.samples, placements, dict(self.rungs)]

    @classmethod
    def from_plain(cls, plain: list[Any]) -> Layout:
        number, samples, placements, rungs = plain
        return cls(number, samples, {m: Placement.from_plain(each) for m, each in placements.items()}, rungs)

    def rung(self, scenario: int, key: int) -> int:
        return self.rungs.get(f"{scenario} {key}", 0)


@dataclass(frozen=True)
class Findings:
    """Of one member."""

    estimates: Estimates
    margins: Margins
    means: list[Reading]
    inversions: list[Inversion]
    rows: list[Reading]
    """One for each row asked. Empty in a survey."""


class Stage:
    def __init__(self, design: Design, layout: Layout) -> None:
        self.layout, self._design = layout, design
        self.statistics: dict[str, Statistics] = {}
        self._members: dict[str, Member] = {}
        for index, scenario in enumerate(design.scenarios):
            self._enrol(index, scenario)
        self.is_survey = any(each.needs_survey for each in self.statistics.values())
        for index, scenario in enumerate(() if self.is_survey else design.scenarios):
            for key, sensitivity in enumerate(scenario.sensitivities):
                for offset in filter(None, sensitivity.weights(layout.rung(index, key))):
                    self._enrol(index, scenario, key, offset)
        self._covary = design.covaries and not self.is_survey
        self.paired = Paired(
            self._members, f"stage {layout.number}, ", {"layout": layout.plain()}, self._covary
        )

    def _enrol(self, index: int, scenario: Scenario, key: int = 0, offset: float = 0.0) -> None:
        name, centre, placements = member_name(index, key, offset), member_name(index), self.layout.placements
        case = scenario.sensitivities[key].case(offset) if offset else scenario.case
        self.statistics[name] = statistics = Statistics(
            case.measures, placements.get(name, placements.get(centre))
        )
        estimator = scenario.estimator_type.serving(case.model, case.time, statistics.means, scenario.options)
        self._members[name] = Member(estimator, pilot=centre)

    @cached_property
    def _rare(self) -> dict[str, RareOutcomes]:
        return {name: RareOutcomes(estimator) for name, estimator in self.paired.estimators.items()}

    def findings(self, evidence: Evidence, precision: Precision) -> dict[str, Findings] | None:
        """By member, or None while any has too little evidence."""
        found = {}
        for name, own in self.paired.split(evidence).items():
            estimator = self.paired.estimators[name]
            if estimator.pilot(own) or (estimates := estimator.combine(own)) is None:
                return None
            found[name] = self._read(name, own, estimates, precision)
        return found

    def _read(self, name: str, own: Evidence, estimates: Estimates, precision: Precision) -> Findings:
        estimator, statistics = self.paired.estimators[name], self.statistics[name]
        estimates = estimates if self.is_survey else self._rare[name].allow_for(estimates)
        reach = margins(estimates, statistics.means, precision.confidence, precision.sequential)
        value, error, count = estimates.value, estimates.std_error, len(estimates.value)
        shifts = section_shifts(estimator, own, value) if self._covary else [None] * count
        signed = np.zeros((1, count)) if estimates.signed_bias is None else estimates.signed_bias
        # Teammates may differ in their number of terms, so each keeps two sums: of the odd and the even.
        signed = np.where(reach.bias > 0, [signed[0::2].sum(axis=0), signed[1::2].sum(axis=0)], 0.0)
        dof = np.broadcast_to(estimates.samples - 1 if estimates.dof is None else estimates.dof, count)
        events = statistics.means.probabilities
        with np.errstate(all="ignore"):
            flip = np.where(events & (value > 0) & (value < 1), error**2 / (value * (1 - value)), 0.0)
        heavy = np.zeros(count, dtype=bool) if self.is_survey else self._rare[name].suspects(estimates)
        means = [
            Reading(
                float(value[row]),
                float(error[row]),
                float(reach.below[row]),
                float(reach.above[row]),
                float(dof[row]),
                shifts[row],
                loose_bias=max(float(reach.bias[row] - abs(signed[:, row]).sum()), 0.0),
                signed_bias={self.paired.leaders[name]: signed[:, row]},
                one_sample=float(flip[row] or error[row] / estimates.samples**0.5),
                is_probability=bool(events[row]),
                sources=frozenset([(name, row)]),
                heavy=bool(heavy[row]),
                doubt=estimates.doubts.get(row),
            )
            for row in range(count)
        ]
        inversions = statistics.inversions(means, precision)
        rows = [] if self.is_survey else statistics.read(means, inversions, precision)
        return Findings(estimates, reach, means, inversions, rows)

    def refine(
        self, evidence: Evidence, found: Mapping[str, Findings], shares: Mapping[Source, tuple[float, float]]
    ) -> list[Request]:
        """Asks each member for the `shares` of its rows' present noise and bias."""
        own, requests = self.paired.split(evidence), {}
        for name in dict.fromkeys(member for member, _ in sorted(shares)):
            reach = found[name].margins
            noise = np.nan_to_num(np.maximum(reach.below, reach.above), nan=1.0)
            half_width = np.full(len(noise), np.inf)
            for (member, row), (noise_share, bias_share) in shares.items():
                if member == name and noise[row] + reach.bias[row] > 0:
                    half_width[row] = noise_share * noise[row] + bias_share * reach.bias[row]
            target = Target(half_width, reach.quantile, noise / reach.quantile)
            requests[name] = self.paired.estimators[name].refine(own[name], found[name].estimates, target)
        return self.paired.joined(requests, own)
