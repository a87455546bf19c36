"""`rbm sample`."""

from __future__ import annotations

import logging
import sys
from pathlib import Path
from typing import Annotated

import typer

from rbmcli.cli import options
from rbmcli.report.text import printable

_log = logging.getLogger(__name__)


def sample(
    spec: Annotated[Path, typer.Argument(metavar="SPEC", help="A YAML spec.", show_default=False)],
    count: Annotated[int, typer.Option("-n", metavar="N", min=1, max=10**12, help="How many draws.")],
    to: Annotated[Path, typer.Option(metavar="FILE", help="A .csv or .parquet file, with columns y1..yd.")],
    settings: options.Set = None,
    seed: options.Seed = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    fresh: Annotated[bool, typer.Option("--fresh", help="Discard unfinished draws and start again.")] = False,
) -> None:
    """Write draws of the state to a file, or paths if `time` is a list."""
    from rbmcli.report.progress import progress_bar
    from rbmcli.runner.executors import open_executor
    from rbmcli.runner.experiment import warn_of_models
    from rbmcli.runner.sampling import sample_to_file, sampling_task
    from rbmcli.spec.experiment import load

    experiment = load(spec, options.overrides(settings, seed))
    task = sampling_task(experiment)
    warn_of_models([task])
    with open_executor(workers, scheduler) as executor, progress_bar(experiment.name) as report:
        sampling = sample_to_file(task, count, to, executor, fresh, report)
    what = "paths" if sampling.times else "draws"
    summary = f"{sampling.drawn:,} {what} by {task.estimator_name}, with seed {sampling.seed}, are in {to}"
    print(printable(summary), file=sys.stderr)
    for warning in sampling.warnings():
        _log.warning("%s", warning)
    if sampling.shortfalls():
        raise typer.Exit(3)
