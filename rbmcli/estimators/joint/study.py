"""The estimator behind statistics, scenarios and derivatives. It drives the models' own estimators."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from rbmcli.arrays import Array
from rbmcli.estimators.base import Estimates, Estimator, Evidence, Request, Series, Target
from rbmcli.estimators.joint.design import Design
from rbmcli.estimators.joint.outputs import Answers
from rbmcli.estimators.joint.quantiles import Inversion
from rbmcli.estimators.joint.readings import Precision, Source
from rbmcli.estimators.joint.stage import Findings, Layout, Stage
from rbmcli.estimators.joint.statistics import Placement
from rbmcli.estimators.stream import Stream
from rbmcli.estimators.summary import Summary
from rbmcli.models.base import Model

# With fixed work, grids are narrowed this often on the fewest samples, and once on this share of the work.
_FIRST_ZOOMS, _REHEARSAL_SHARE = 3, 1 / 8
# Each zoom at least halves the spacing, so this many span the digits of a double.
_MOST_STAGES = 60
# A derivative's step shrinks when its error clearly takes more than this share of the half-width.
_DIFFERENCING_SHARE = 0.3
# A round shrinks the noise at least this much, so that rounds stay few.
_LEAST_SHRINK = 0.9
# Below this share of the half-width, the noise is not what keeps a row from its tolerance.
_SLIGHT_NOISE = 0.1

Shares = dict[Source, tuple[float, float]]
"""For rows of members: the shares of their present noise and bias that may remain."""


class Study(Estimator[Model, Any]):
    """Several models and statistics under one plan. `options` is the `Design`.

    Work goes in stages. A survey finds rough means, and a later stage begins whenever a quantile needs a
    finer grid or a derivative a shorter step. Only the last stage's samples are reported, so choosing it
    adds no bias. The stages are remembered, and resuming finds the same ones again.
    """

    needs = Model
    when = "any"
    follows_paths = True
    options: Design

    def __init__(self, *question: Any) -> None:
        super().__init__(*question)
        self._stages: list[Stage] = []
        self._built: dict[str, Stage] = {}
        self._sequential, self._exploring = True, True
        self._latest: tuple[Any, Answers | None] = None, None

    def _stage(self, layout: Layout) -> Stage:
        if (key := json.dumps(layout.plain())) not in self._built:
            self._built.setdefault(key, Stage(self.options, layout))
        return self._built[key]

    @cached_property
    def _first(self) -> Stage:
        return self._stage(Layout())

    @property
    def _precision(self) -> Precision:
        return Precision(self.options.confidence, self._sequential)

    @property
    def fixed_work(self) -> bool:
        return any(estimator.fixed_work for estimator in self._first.paired.estimators.values())

    def plan(self, evidence: Evidence, samples: int | None, stream: Stream) -> list[Request]:
        self._sequential = samples is None
        if not self._stages:
            self._stages.append(self._first if self._first.is_survey else self._stage(Layout(0, samples)))
        stage = self._stages[-1]
        requests = stage.paired.plan(evidence, stage.layout.samples, stream)
        if _any_new(requests, evidence) or not self._exploring:
            return requests
        if (layout := self._next_layout(stage, evidence, samples)) is None:
            self._exploring = False
            return requests
        self._stages.append(self._stage(layout))
        return self.plan(evidence, samples, stream)

    def _next_layout(self, stage: Stage, evidence: Evidence, samples: int | None) -> Layout | None:
        """What follows a stage whatever the tolerance."""
        old = stage.layout
        if not (stage.is_survey or old.samples != samples or self.fixed_work):
            return None
        if (found := stage.findings(evidence, self._precision)) is None:
            return None
        if stage.is_survey:
            placements = {name: stage.statistics[name].surveyed(each.means) for name, each in found.items()}
            grids = any(placement.grids for placement in placements.values())
            return Layout(1, None if grids else samples, placements)
        finer = _finer_grids(stage, found, lambda inversion: True)
        layout = replace(old, number=old.number + 1, placements={**old.placements, **finer})
        if finer and old.samples is None and old.number <= _FIRST_ZOOMS:
            return layout
        if samples is None or old.samples == samples:
            return None
        rehearsal = int(samples * _REHEARSAL_SHARE)
        worth_while = old.samples is None and rehearsal > next(iter(found.values())).estimates.samples
        return replace(layout, samples=rehearsal if worth_while else samples)

    def simulate(self, series: Series, size: int, stream: Stream) -> Summary:
        return self._stage(Layout.from_plain(series.settings["layout"])).paired.simulate(series, size, stream)

    def _answers(self, evidence: Evidence) -> Answers | None:
        """From the last stage that has any. They are costly, so the latest are kept."""
        state = [(name, summary.samples) for name, summary in evidence.items()]
        if state != self._latest[0]:
            self._latest = state, None
            for stage in reversed(self._stages):
                if not stage.is_survey and (found := stage.findings(evidence, self._precision)):
                    self._latest = state, Answers(self.options, stage, found, self._precision)
                    break
        return self._latest[1]

    def combine(self, evidence: Evidence) -> Estimates | None:
        answers = self._answers(evidence)
        return None if answers is None else answers.estimates()

    def refine(self, evidence: Evidence, estimates: Estimates, target: Target) -> list[Request]:
        answers = self._answers(evidence)
        if answers is None or answers.stage is not self._stages[-1]:
            return []
        stage, found, shares = answers.stage, answers.found, _shares(answers, target)
        coarse = _coarse_quantiles(found, shares)
        finer = _finer_grids(stage, found, coarse.__contains__)
        shorter = self._shorter_steps(answers, target)
        if (finer or shorter) and len(self._stages) < _MOST_STAGES:
            old = stage.layout
            layout = Layout(old.number + 1, None, {**old.placements, **finer}, {**old.rungs, **shorter})
            self._stages.append(self._stage(layout))
            return self._stages[-1].paired.plan(evidence, None, Stream(()))
        tied = {
            source for each in found.values() for q in each.inversions if q.is_tied for source in q.sources
        }
        # Samples are lost with their stage, so while a grid is too coarse take only what will place the next.
        placing = {source: (max(shares[source][0], 1 / 3), 1.0) for q in coarse for source in q.sources}
        shares = _without(placing, tied) or _without(shares, tied)
        requests = stage.refine(evidence, found, shares)
        least = min((noise for noise, _ in shares.values()), default=1.0)
        if _any_new(requests, evidence) or least == 1:
            return requests
        return stage.paired.growing(evidence, 1 / least**2)

    def _shorter_steps(self, answers: Answers, target: Target) -> dict[str, int]:
        rungs: dict[str, int] = {}
        for output, answer, allowed in zip(
            self.options.outputs, answers.rows, target.half_width, strict=True
        ):
            if not answer.step_error or not answer.reading.half_width > allowed > 0:
                continue
            excess = answer.step_error / allowed / _DIFFERENCING_SHARE
            steps = self.options.scenarios[output.scenario].sensitivities[output.against].steps
            now, name = (
                answers.stage.layout.rung(output.scenario, output.against),
                f"{output.scenario} {output.against}",
            )
            if excess > 1 and now + 1 < len(steps):
                # Halving the step quarters its error.
                rungs[name] = max(
                    rungs.get(name, 0), min(now + math.ceil(math.log(excess, 4)), len(steps) - 1)
                )
        return rungs

    def lacks_variance(self) -> Array:
        return np.zeros(len(self.measures), dtype=bool)

    def rare_values(self) -> None:
        """Each member allows for its own."""

    def facts(self) -> dict[str, str]:
        scenarios = self.options.scenarios
        counts = {
            "scenarios": len(scenarios) * (len(scenarios) > 1),
            "derivatives": len(scenarios[0].sensitivities),
        }
        own = next(iter(self._first.paired.estimators.values())).facts()
        return {name: str(count) for name, count in counts.items() if count} | own


def _any_new(requests: list[Request], evidence: Evidence) -> bool:
    done = {name: summary.samples for name, summary in evidence.items()}
    return any(request.samples > done.get(request.series.name, 0) for request in requests)


def _without(shares: Shares, sources: set[Source]) -> Shares:
    return {source: share for source, share in shares.items() if source not in sources}


def _shares(answers: Answers, target: Target) -> Shares:
    """An output's noise and bias are taken to shrink in step with those of the rows that it comes from."""
    shares: Shares = {}
    for answer, allowed, noise in zip(
        answers.rows, target.half_width, target.quantile * target.std_error, strict=True
    ):
        if noise + (bias := answer.reading.bias) <= allowed or not allowed > 0:
            continue
        slight = noise <= _SLIGHT_NOISE * allowed
        noise_share = 1.0 if slight else min(max(allowed - bias, allowed / 3) / noise, _LEAST_SHRINK)
        bias_share = min((allowed - noise_share * noise) / bias, 1.0) if bias else 1.0
        for source in answer.reading.sources:
            earlier = shares.get(source, (1.0, 1.0))
            shares[source] = min(earlier[0], noise_share), min(earlier[1], bias_share)
    return shares


def _coarse_quantiles(found: Mapping[str, Findings], shares: Shares) -> list[Inversion]:
    """Those whose grid could not give the precision that is wanted of them."""
    wanted = (q for each in found.values() for q in each.inversions if q.sources <= shares.keys())
    return [q for q in wanted if not q.is_fine_for(min(min(shares[source]) for source in q.sources))]


def _finer_grids(
    stage: Stage, found: Mapping[str, Findings], wanted: Callable[[Inversion], bool]
) -> dict[str, Placement]:
    """New placements, if any wanted grid can be bettered. The others are then bettered too, at no cost."""
    if not any(
        wanted(inversion) and inversion.finer() for each in found.values() for inversion in each.inversions
    ):
        return {}
    return {
        name: Placement(placement.centres, [q.finer() or q.grid for q in each.inversions])
        for name, each in found.items()
        if (placement := stage.statistics[name].placement)
    }
