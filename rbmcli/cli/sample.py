"""`rbm sample`."""

from __future__ import annotations

import contextlib
import logging
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rbmcli.cli import options
from rbmcli.report.text import printable

if TYPE_CHECKING:
    from rbmcli.runner.sampling import Sampling

_log = logging.getLogger(__name__)


def sample(
    spec: Annotated[Path, typer.Argument(metavar="SPEC", help="A YAML spec.", show_default=False)],
    count: Annotated[int, typer.Option("-n", metavar="N", min=1, max=10**12, help="How many draws.")],
    to: Annotated[Path, typer.Option(metavar="FILE", help="A .csv or .parquet file, with columns y1..yd.")],
    settings: options.Set = None,
    seed: options.Seed = None,
    workers: options.Workers = None,
) -> None:
    """Write draws of the state to a file."""
    from rbmcli.runner.experiment import draw_seed
    from rbmcli.runner.sampling import Sampling, sampling_task
    from rbmcli.spec.experiment import load

    experiment = load(spec, options.overrides(settings, seed))
    task = sampling_task(experiment)
    for warning in task.question.model.warnings():
        _log.warning("%s", warning)
    seed = draw_seed() if task.seed is None else task.seed
    sampling = Sampling(task, seed, count)
    _write(sampling, to, workers, experiment.name)
    summary = f"{sampling.drawn:,} draws by {task.estimator_name}, with seed {seed}, are in {to}"
    print(printable(summary), file=sys.stderr)
    if sampling.sampler.bias != 0:
        _log.warning("The draws of %s follow the model's law only approximately.", task.estimator_name)
    for shortfall in sampling.shortfalls():
        _log.warning("%s", shortfall)
    if sampling.shortfalls():
        raise typer.Exit(3)


def _write(sampling: Sampling, to: Path, workers: int | None, title: str) -> None:
    from rbmcli.cli.progress import progress_bar
    from rbmcli.results.draws import write_draws
    from rbmcli.runner.executors import open_executor
    from rbmcli.runner.interrupts import deferred_interrupts

    with (
        open_executor(workers) as executor,
        deferred_interrupts() as interrupted,
        progress_bar(title) as report,
        contextlib.closing(sampling.batches(executor, interrupted, report)) as batches,
    ):
        write_draws(to, sampling.task.question.model.dimension, batches)
