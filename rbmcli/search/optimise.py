"""Runs a search into its folder, and confirms the answer."""

from __future__ import annotations

import contextlib
import logging
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from rbmcli.results.outcome import Outcome, Status
from rbmcli.results.tables import Results, tabulate
from rbmcli.runner.dispatch import Progress
from rbmcli.runner.experiment import Run, open_run
from rbmcli.runner.work import Executor
from rbmcli.search.conclusion import Conclusion
from rbmcli.search.strategy import CLOSE_CALL, Search
from rbmcli.search.trials import OutOfTime, Trials
from rbmcli.spec.optimise import Problem

_log = logging.getLogger(__name__)
_UNFINISHED = "The budget ended before the search did. Run it again to continue, or raise max_seconds."
_UNCONFIRMED = (
    "The best plan met the requirements in the search, but on fresh random numbers it is too close to call. "
    "Give a tighter tolerance to decide it."
)


def run_search(
    problem: Problem,
    executor: Executor,
    out: Path | None,
    fresh: bool = False,
    command: str | None = None,
    report: Callable[[Progress], None] = lambda progress: None,
) -> Results:
    """Run or resume it. The manifest's `search` says whether it `found` a plan and `finished`."""
    with open_run(problem.experiment, executor, out, fresh, command) as run:
        conclusion = _conclude(Trials(problem, run, report))
        outcome = conclusion.outcome or _without_estimates(conclusion.trials, run)
        results = tabulate(problem.experiment, [outcome], run.manifest)
        if conclusion.trials.tried:
            results = _with_conclusion(results, conclusion)
        else:
            results = replace(
                results,
                manifest={**results.manifest, "warnings": [*results.manifest["warnings"], _UNFINISHED]},
            )
        if run.store:
            run.store.export(results)
    for warning in results.manifest["warnings"]:
        _log.warning("%s", warning)
    return results


def _without_estimates(trials: Trials, run: Run) -> Outcome:
    """Empty rows, for a search that ended before it had a candidate to confirm."""
    task = (trials.task(trials.best.point) if trials.tried else None) or trials.problem.experiment.tasks[0]
    status: Status = "interrupted" if run.interrupted.is_set() else "budget"
    return Outcome(task, task.id(run.seed), 1, None, None, 0, 0.0, status, ())


def _conclude(trials: Trials) -> Conclusion:
    """A winner that fails on fresh random numbers is struck off, and the search goes on."""
    search = Search(trials)
    while True:
        finished, outcome, verdict = False, None, None
        with contextlib.suppress(OutOfTime):
            search.run()
            finished = True
        if not trials.tried:
            return Conclusion(trials, None, None, None, [], finished)
        best = trials.best
        if best.verdict is None and best.refusal and best.status == "invalid":
            raise best.refusal
        if best.verdict is not None:
            with contextlib.suppress(OutOfTime):
                outcome, verdict = trials.confirm(best.point, CLOSE_CALL)
        if not (best.status == "meets" and verdict and verdict.fails):
            return Conclusion(trials, outcome, verdict, search.rivals(), search.close_calls(), finished)
        trials.tried[best.point] = replace(best, verdict=verdict, precision=0.0)


def _with_conclusion(results: Results, conclusion: Conclusion) -> Results:
    tables, manifest = {**conclusion.tables(), **results.tables}, results.manifest
    unconfirmed = conclusion.found and conclusion.confirmed is not None and not conclusion.confirmed.meets
    warnings = [
        *manifest["warnings"],
        *[_UNFINISHED] * (not conclusion.finished),
        *[_UNCONFIRMED] * unconfirmed,
    ]
    search = {"found": conclusion.found, "finished": conclusion.finished, "answer": conclusion.sentences()}
    manifest = {**manifest, "search": search, "warnings": warnings, "tables": list(tables)}
    return replace(results, tables=tables, manifest=manifest)
