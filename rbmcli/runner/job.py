"""One replication of one task, from its first batch to its result."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from rbmcli.arrays import Array
from rbmcli.estimators.base import Estimates, Evidence, Request
from rbmcli.estimators.rare_outcomes import RareOutcomes
from rbmcli.estimators.stream import Stream
from rbmcli.kernels.compile_clock import working_clock
from rbmcli.results.outcome import Outcome, Status
from rbmcli.runner import advice
from rbmcli.runner.batches import Batch, Finished, Ledger
from rbmcli.runner.stopping import Assessment, assess
from rbmcli.spec.schema import DEFAULT_MAX_SECONDS
from rbmcli.spec.task import Task

# A series grows at most this much between looks, since a plan made from few samples is rough.
_MOST_GROWTH = 8
# With no budget in the spec, how long to chase a tolerance that may be impossible.
_PATIENCE_SECONDS = 15.0
# Work on a row that is in doubt ends at this cost, about two seconds' worth. Until then it goes on, since a
# tail that only looks like a power law stops looking so.
_DOUBTFUL_COST = 2**28


class Job:
    """Work goes in rounds, each planned from the whole rounds before it, so timing changes no digit."""

    def __init__(self, task: Task, task_id: str, replication: int) -> None:
        self.task, self.task_id, self.replication = task, task_id, replication
        self.estimator = task.estimator()
        self.chasing = task.goal.samples is None and not self.estimator.fixed_work
        self.status: Status | None = None
        self._ledgers: dict[str, Ledger] = {}
        self._wanted: list[Request] = []
        self._assessment: Assessment | None = None
        self._stuck = False
        self._rare = RareOutcomes(self.estimator)
        self._spent, self._last_arrival = 0.0, working_clock()
        self._advance()

    @property
    def evidence(self) -> Evidence:
        return {name: ledger.summary for name, ledger in self._ledgers.items() if ledger.summary}

    def ended(self) -> bool:
        return self.status is not None

    def next_batch(self) -> Batch | None:
        """From the series that is furthest behind, so that a round cut short has some of each."""
        waiting = [ledger for ledger in self._ledgers.values() if ledger.unissued]
        if self.ended() or not waiting:
            return None
        behind = min(waiting, key=lambda ledger: ledger.issued / ledger.request.samples)
        return behind.issue(self.task_id, self.replication)

    def wall_share(self, finished: Finished) -> Finished:
        """The batch with only the wall time that no batch before it has claimed."""
        now, last = working_clock(), self._last_arrival
        self._last_arrival = now
        return replace(finished, seconds=min(finished.seconds, max(now - last, 0.0)))

    def receive(self, batch: Batch, finished: Finished) -> None:
        """Takes in a batch, and plans the next round if it was the last of this one."""
        self._ledgers[batch.series.name].receive(batch, finished)
        if all(ledger.merged == ledger.issued and not ledger.unissued for ledger in self._ledgers.values()):
            self._advance()

    def spend(self, seconds: float) -> None:
        """Charge the budget with time in which this job had work out."""
        self._spent += seconds
        budget = self.task.goal.max_seconds
        if budget is None and self.chasing:
            hopeless = self._assessment is not None and self._assessment.may_never_finish
            budget = _PATIENCE_SECONDS if hopeless else DEFAULT_MAX_SECONDS
        if budget is not None and not self.ended() and self._spent > budget:
            self.status = "budget"

    def _advance(self) -> None:
        evidence, goal = self.evidence, self.task.goal
        self._wanted = self.estimator.plan(evidence, goal.samples, Stream((self.task_id, self.replication)))
        if self._request(self._wanted):
            return
        estimates = self._estimates(evidence)
        if estimates is not None and self.chasing:
            self._assessment = self._still_wanted(estimates)
            if not self._assessment.met.all() and not estimates.shortfall:
                self._wanted = self.estimator.refine(evidence, estimates, self._assessment.target)
                if self._request([self._next_step(request) for request in self._wanted]):
                    return
                self._stuck = True
        self.status = "budget" if estimates is None or estimates.shortfall or self._stuck else "ok"

    def _estimates(self, evidence: Evidence) -> Estimates | None:
        estimates = self.estimator.combine(evidence)
        return estimates and self._rare.allow_for(estimates)

    def _still_wanted(self, estimates: Estimates) -> Assessment:
        """As `assess` has it, but for the rows in doubt."""
        assessment = assess(estimates, self.task.question.measures, self.task.goal)
        suspect, known = self._rare.suspects(estimates), _rows(estimates.doubts, len(estimates.value))
        if self.cost >= _DOUBTFUL_COST:
            return assessment.excusing(suspect | known)
        if self.cost * self.estimator.slowness >= _DOUBTFUL_COST:
            assessment = assessment.excusing(known)
        return assessment.insisting_on(suspect & ~known)

    @property
    def cost(self) -> int:
        return sum(summary.cost for summary in self.evidence.values())

    def _next_step(self, request: Request) -> Request:
        ledger = self._ledgers.get(request.series.name)
        if ledger is None or not ledger.issued:
            return request
        return replace(request, samples=min(request.samples, _MOST_GROWTH * ledger.issued))

    def _request(self, requests: list[Request]) -> bool:
        for request in requests:
            self._ledgers.setdefault(request.series.name, Ledger(request)).request = request
        return any(ledger.unissued for ledger in self._ledgers.values())

    @property
    def seconds(self) -> float:
        return sum(ledger.seconds for ledger in self._ledgers.values())

    def seconds_left(self) -> float | None:
        """From the pace so far, or else the square-root law; None before either can tell."""
        left = [
            (request.samples - ledger.merged) * ledger.seconds / ledger.merged
            for request in self._wanted
            if (ledger := self._ledgers.get(request.series.name)) and 0 < ledger.merged < request.samples
        ]
        return sum(left) if left else self._seconds_by_square_root_law()

    def _seconds_by_square_root_law(self) -> float | None:
        if self._assessment is None or self._assessment.may_never_finish:
            return None
        return self.seconds * (min(float(self._assessment.excess.max()), 1e100) ** 2 - 1)

    def outcome(self) -> Outcome:
        """The result as it stands, with its doubts and warnings, whether or not the job has ended."""
        evidence, question = self.evidence, self.task.question
        estimates = self._estimates(evidence)
        doubts = self._rare.doubts(estimates) if estimates and self.status in ("ok", "budget") else {}
        assessment = None if estimates is None else assess(estimates, question.measures, self.task.goal)
        return Outcome(
            task=self.task,
            task_id=self.task_id,
            replication=self.replication,
            estimates=estimates,
            interval=None if assessment is None else (assessment.low, assessment.high),
            cost=self.cost,
            seconds=self.seconds,
            status=self.status or "interrupted",
            warnings=(*advice.doubts(self.task, doubts), *self._warnings(estimates, assessment)),
            doubtful=_rows(doubts, len(question.measures)),
        )

    def _warnings(self, estimates: Estimates | None, assessment: Assessment | None) -> list[str]:
        if self.status not in ("ok", "budget"):
            return []
        warnings = list(estimates.warnings) if estimates else []
        if assessment is not None:
            asked = (
                assessment if self.chasing else replace(assessment, near_zero=assessment.near_zero & False)
            )
            warnings += advice.cautions(self.task, asked)
        if estimates is not None and estimates.shortfall:
            return [estimates.shortfall, *warnings]
        if self._stuck and assessment is not None:
            return [f"{advice.missed(self.task, assessment)} This estimator cannot do better.", *warnings]
        if self.status == "budget":
            if self.chasing and estimates is not None and assessment is not None:
                self._assessment = assessment
                self._wanted = self.estimator.refine(self.evidence, estimates, assessment.target)
            # The estimator's next requests may be only a first step, such as one more level.
            left = max(self.seconds_left() or 0.0, self._seconds_by_square_root_law() or 0.0) or None
            return [advice.shortfall(self.task, assessment, left, self.chasing), *warnings]
        return warnings


def _rows(doubts: Mapping[int, str], count: int) -> Array:
    return np.isin(np.arange(count), list(doubts))
