"""Runs loaded experiments for `run`, `sweep` and `optimise`, and prints their results."""

from __future__ import annotations

import functools
import json
import shlex
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

import pandas as pd
import typer

from rbmcli.cli.options import Format
from rbmcli.cli.streams import use_utf_8
from rbmcli.errors import SpecError, excerpt
from rbmcli.report.console import show_results
from rbmcli.report.decisions import sentences
from rbmcli.report.progress import progress_bar
from rbmcli.report.text import printable
from rbmcli.results.csv_format import to_csv
from rbmcli.results.folders import results_folder
from rbmcli.results.tables import Results
from rbmcli.runner.executors import open_executor
from rbmcli.runner.experiment import run_experiment
from rbmcli.search.optimise import run_search
from rbmcli.spec.experiment import Experiment
from rbmcli.spec.optimise import Problem


def run_and_print(
    experiments: Sequence[Experiment],
    out: Path,
    workers: int | None,
    scheduler: str | None,
    fresh: bool,
    output: Format,
) -> None:
    """Runs each experiment into `out`, prints its results, and sets the exit status."""
    runs = [(each, functools.partial(run_experiment, each)) for each in experiments]
    _execute(runs, out, workers, scheduler, fresh, output)


def search_and_print(
    problems: Sequence[Problem],
    out: Path,
    workers: int | None,
    scheduler: str | None,
    fresh: bool,
    output: Format,
) -> None:
    """As `run_and_print`, for searches."""
    runs = [(each.experiment, functools.partial(run_search, each)) for each in problems]
    _execute(runs, out, workers, scheduler, fresh, output)


def _execute(
    runs: Sequence[tuple[Experiment, Callable[..., Results]]],
    out: Path,
    workers: int | None,
    scheduler: str | None,
    fresh: bool,
    output: Format,
) -> None:
    _check_names_differ([experiment for experiment, _ in runs])
    command, finished = shlex.join(["rbm", *sys.argv[1:]]), []
    with open_executor(workers, scheduler) as executor:
        for experiment, run in runs:
            with progress_bar(experiment.name) as report:
                finished.append(run(executor, out, fresh, command, report))
            if output == Format.table:
                show_results(finished[-1])
            print(printable(f"Results are in {results_folder(out, experiment)}"), file=sys.stderr)
    if output != Format.table:
        _print_rows(finished, output)
    if not all(results.all_ok for results in finished):
        raise typer.Exit(3)


def _check_names_differ(experiments: Sequence[Experiment]) -> None:
    seen = set()
    for experiment in experiments:
        if experiment.name in seen:
            error = SpecError(f"two specs are named {excerpt(experiment.name)}", "Rename one", ("name",))
            raise experiment.tasks[0].locate(error)
        seen.add(experiment.name)


def _print_rows(finished: Sequence[Results], output: Format) -> None:
    rows = pd.concat([results.estimates for results in finished], ignore_index=True)
    if output == Format.csv:
        text = to_csv(rows)
        use_utf_8(sys.stdout)
        sys.stdout.write(printable(text) if sys.stdout.isatty() else text)
    else:
        print(json.dumps(rows.astype(object).where(rows.notna(), None).to_dict("records"), indent=1))
    if rows["bias"].isna().any():
        print("Where `bias` is empty, the interval covers sampling error only.", file=sys.stderr)
    for note in (note for results in finished for note in _remarks(results)):
        print(printable(note), file=sys.stderr)


def _remarks(results: Results) -> list[str]:
    return [*sentences(results), *results.manifest["notes"]]
