"""Runs one experiment into its folder."""

from __future__ import annotations

import contextlib
import logging
import secrets
import threading
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rbmcli.results.folders import results_folder
from rbmcli.results.manifest import build_manifest
from rbmcli.results.store import Store
from rbmcli.results.tables import Results, tabulate
from rbmcli.runner.dispatch import Dispatcher, Progress
from rbmcli.runner.example_paths import with_example_paths
from rbmcli.runner.interrupts import deferred_interrupts
from rbmcli.runner.journal import Journal
from rbmcli.runner.work import Executor
from rbmcli.spec.experiment import Experiment
from rbmcli.spec.task import Task

_log = logging.getLogger(__name__)


def draw_seed() -> int:
    return secrets.randbelow(10**12)


def warn_of_models(tasks: Iterable[Task]) -> list[str]:
    """Log and return what looks like a mistake in the tasks' models, each thing once."""
    cases = (case for task in {task.question.digest: task for task in tasks}.values() for case in task.cases)
    warnings = list(dict.fromkeys(warning for case in cases for warning in case.model.warnings()))
    for warning in warnings:
        _log.warning("%s", warning)
    return warnings


@dataclass(frozen=True)
class Run:
    """An experiment under way. Any number of dispatchers may work on its journal, one after another."""

    seed: int
    manifest: dict[str, Any]
    store: Store | None
    journal: Journal | None
    executor: Executor
    interrupted: threading.Event

    def dispatcher(self, tasks: Iterable[Task], replications: Iterable[int] = (1,)) -> Dispatcher:
        """For these replications of each task. Batches that the journal holds are not run again."""
        numbers, identified = list(replications), [(task, task.id(self.seed)) for task in tasks]
        jobs = [(task, task_id, number) for task, task_id in identified for number in numbers]
        return Dispatcher(jobs, self.executor, self.journal, self.interrupted)


@contextlib.contextmanager
def open_run(
    experiment: Experiment, executor: Executor, out: Path | None, fresh: bool, command: str | None
) -> Iterator[Run]:
    """Locks the folder, settles the seed and records the spec. Ctrl-C is held back until the block ends."""
    doubts = warn_of_models(experiment.tasks)
    with contextlib.ExitStack() as stack:
        store = (
            None if out is None else stack.enter_context(Store.open(results_folder(out, experiment), fresh))
        )
        candidates = (experiment.seed, store.recorded_seed() if store else None, draw_seed())
        seed = next(seed for seed in candidates if seed is not None)
        ids = [task.id(seed) for task in experiment.tasks]
        manifest, journal = build_manifest(experiment, seed, ids, command) | {"model_warnings": doubts}, None
        if store:
            store.begin(manifest)
            journal = stack.enter_context(contextlib.closing(Journal(store.journal_path)))
        interrupted = stack.enter_context(deferred_interrupts())
        yield Run(seed, manifest, store, journal, executor, interrupted)
        if interrupted.is_set():
            raise KeyboardInterrupt


def run_experiment(
    experiment: Experiment,
    executor: Executor,
    out: Path | None,
    fresh: bool = False,
    command: str | None = None,
    report: Callable[[Progress], None] = lambda progress: None,
) -> Results:
    """Run or resume it. However the run ends, what it finished is exported; Ctrl-C is raised afterwards."""
    with open_run(experiment, executor, out, fresh, command) as run:
        dispatcher = run.dispatcher(experiment.tasks, range(1, experiment.replications + 1))
        try:
            dispatcher.run(report)
        finally:
            results = tabulate(experiment, dispatcher.outcomes(), run.manifest)
            if not results.estimates["status"].eq("interrupted").any():
                results = with_example_paths(results, experiment.tasks, run.seed)
            if run.store:
                run.store.export(results)
    for warning in results.manifest["warnings"]:
        _log.warning("%s", warning)
    return results
