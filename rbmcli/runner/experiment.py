"""Runs one experiment into its folder."""

from __future__ import annotations

import contextlib
import logging
import secrets
from collections.abc import Callable
from pathlib import Path

from rbmcli.results.manifest import build_manifest
from rbmcli.results.store import Store
from rbmcli.results.tables import Results, tabulate
from rbmcli.runner.dispatch import Dispatcher, Progress
from rbmcli.runner.executors import Executor
from rbmcli.runner.interrupts import deferred_interrupts
from rbmcli.runner.journal import Journal
from rbmcli.spec.experiment import Experiment

_log = logging.getLogger(__name__)


def draw_seed() -> int:
    return secrets.randbelow(10**12)


def run_experiment(
    experiment: Experiment,
    executor: Executor,
    out: Path | None,
    fresh: bool = False,
    command: str | None = None,
    report: Callable[[Progress], None] = lambda progress: None,
) -> Results:
    """Run or resume it. However the run ends, what it finished is exported; Ctrl-C is raised afterwards."""
    for warning in dict.fromkeys(w for task in experiment.tasks for w in task.question.model.warnings()):
        _log.warning("%s", warning)
    with contextlib.ExitStack() as stack:
        store = None if out is None else stack.enter_context(Store.open(out / experiment.name, fresh))
        candidates = (experiment.seed, store.recorded_seed() if store else None, draw_seed())
        seed = next(seed for seed in candidates if seed is not None)
        ids = [task.id(seed) for task in experiment.tasks]
        manifest, journal = build_manifest(experiment, seed, ids, command), None
        if store:
            store.begin(manifest)
            journal = stack.enter_context(contextlib.closing(Journal(store.journal_path)))
        replications = range(1, experiment.replications + 1)
        jobs = [(task, id_, n) for task, id_ in zip(experiment.tasks, ids, strict=True) for n in replications]
        interrupted = stack.enter_context(deferred_interrupts())
        dispatcher = Dispatcher(jobs, executor, journal, interrupted)
        try:
            dispatcher.run(report)
        finally:
            results = tabulate(experiment, dispatcher.outcomes(), manifest)
            if store:
                store.export(results)
        if interrupted.is_set():
            raise KeyboardInterrupt
    for warning in results.manifest["warnings"]:
        _log.warning("%s", warning)
    return results
