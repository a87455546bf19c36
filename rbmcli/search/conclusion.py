"""What a search came to, as tables and in words."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from rbmcli.errors import listed
from rbmcli.results.outcome import Outcome
from rbmcli.search.trials import Trial, Trials
from rbmcli.search.verdicts import Verdict
from rbmcli.spec.criteria import Requirement
from rbmcli.spec.optimise import Point, Problem

Row = dict[str, Any]


@dataclass(frozen=True)
class Conclusion:
    trials: Trials
    outcome: Outcome | None
    """The best candidate on fresh random numbers."""
    confirmed: Verdict | None
    rivals: list[Point] | None
    """Every candidate that might have been better, if they were few enough to list."""
    close_calls: list[Point]
    finished: bool

    @property
    def _problem(self) -> Problem:
        return self.trials.problem

    @property
    def found(self) -> bool:
        """Whether a candidate met the requirements, and fresh random numbers did not refute it."""
        meets = bool(self.trials.tried) and self.trials.best.status == "meets"
        return meets and not (self.confirmed and self.confirmed.fails)

    @property
    def _unrefuted(self) -> list[Point] | None:
        """The rivals that no trial has ruled out."""
        bar, tried = self.trials.best.rank[1] if self.found else math.inf, self.trials.tried

        def ruled_out(trial: Trial) -> bool:
            dearer = trial.verdict is not None and trial.verdict.objective[1] > bar
            return dearer or trial.status in ("fails", "unstable", "invalid")

        return (
            None
            if self.rivals is None
            else [p for p in self.rivals if p not in tried or not ruled_out(tried[p])]
        )

    def tables(self) -> dict[str, pd.DataFrame]:
        names = [*self._problem.space.vary, "objective", "objective_low", "objective_high"]
        best, verdict = self.trials.best, self.confirmed or self.trials.best.verdict
        optimum = [self._plan(best.point, verdict) | {"proved": self._unrefuted == []}] if self.found else []
        tables = {
            "optimum": pd.DataFrame(optimum, columns=[*names, "proved"]),
            "candidates": pd.DataFrame(map(self._candidate, sorted(self.trials.tried.values(), key=_order))),
        }
        if verdict is not None and self._problem.requirements:
            rows = (row for each in self._problem.requirements for row in self._requirement(each, verdict))
            tables["requirements"] = pd.DataFrame(rows)
        return tables

    def _plan(self, point: Point, verdict: Verdict | None) -> Row:
        settings, objective = self._problem.space.settings(point), self._problem.objective
        unknown = [math.nan if objective.rows else objective.at(settings).item()] * 3
        bounds = verdict.bounds(objective)[:, 0] if verdict else unknown
        return settings | dict(zip(("objective", "objective_low", "objective_high"), bounds, strict=True))

    def _candidate(self, trial: Trial) -> Row:
        """A requirement with several rows shows its tightest."""
        row, verdict = self._plan(trial.point, trial.verdict) | {"status": trial.status}, trial.verdict
        for each in self._problem.requirements:
            if each.measured.rows and each.subject not in row:
                bounds = np.full(3, np.nan) if verdict is None else _tightest(each, verdict)
                row |= {
                    f"{each.subject}{end}": value
                    for end, value in zip(("", "_low", "_high"), bounds, strict=True)
                }
        return row | {"cost": trial.cost, "why": trial.refusal and trial.refusal.problem}

    def _requirement(self, requirement: Requirement, verdict: Verdict) -> list[Row]:
        task = self._problem.experiment.tasks[0]
        slack, names = verdict.bounds(requirement.slack), np.array(task.question.measures.names)
        measured, limit = (
            np.broadcast_to(verdict.bounds(each), slack.shape)
            for each in (requirement.measured, requirement.limit)
        )
        # The side of the interval that faces the limit is read as so many standard errors, bias included.
        reach = np.where(slack[0] >= 0, slack[0] - slack[1], slack[2] - slack[0])
        with np.errstate(all="ignore"):
            errors = np.where(reach > 0, slack[0] / reach, np.where(slack[0] >= 0, np.inf, -np.inf))
        sureness = ndtr(errors * ndtri((1 + task.goal.confidence) / 2))
        return [
            {
                "requirement": requirement.text,
                "subject": requirement.subject,
                "measure": listed(names[: len(reads)][reads], 3) or None,
                **dict(zip(("estimate", "ci_low", "ci_high"), measured[:, index], strict=True)),
                "limit": limit[0, index],
                "sureness": sureness[index],
            }
            for index, reads in enumerate(requirement.slack.reads)
        ]

    def sentences(self) -> list[str]:
        """The answer first, and then how far it can be relied on."""
        describe = self._problem.space.describe
        tried, total = self.trials.tried, math.prod(self._problem.space.shape)
        simulated = sum(trial.verdict is not None for trial in tried.values())
        effort = f"{simulated:,} of the {total:,} candidates were simulated."
        if not self.found:
            exhausted = self.finished and self._unrefuted == [] and self.trials.best.status != "undecided"
            none = "No candidate meets" if exhausted else "No candidate was shown to meet"
            return [
                f"{none} the requirements. The nearest is {describe(self.trials.best.point)}.",
                effort,
            ]
        objective = self._plan(self.trials.best.point, self.confirmed or self.trials.best.verdict)[
            "objective"
        ]
        answer = f"The best plan is {describe(self.trials.best.point)}, with objective {objective:.6g}."
        return [answer, f"{self._standing()} {effort}"]

    def _standing(self) -> str:
        describe = self._problem.space.describe
        best = "the cheapest" if self._problem.sign > 0 else "the highest"
        if self._unrefuted == []:
            return f"It is proved {best}: every candidate that could beat it was ruled out."
        doubtful = [p for p in self._unrefuted or () if p in self.trials.tried] or self.close_calls
        plans = listed((f"({describe(point)})" for point in doubtful), 2)
        close = f" These could beat it, but were too close to call: {plans}." if doubtful else ""
        return f"It is the best found, and is not proved {best}.{close}"


def _tightest(requirement: Requirement, verdict: Verdict) -> Any:
    slack = verdict.bounds(requirement.slack)
    return np.broadcast_to(verdict.bounds(requirement.measured), slack.shape)[:, np.argmin(slack[0])]


def _order(trial: Trial) -> tuple[Any, ...]:
    return trial.rank, trial.point
