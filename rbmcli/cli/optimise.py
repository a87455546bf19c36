"""`rbm optimise`."""

from __future__ import annotations

import sys
from pathlib import Path

import typer

from rbmcli.cli import options


def optimise(
    specs: options.Specs,
    settings: options.Set = None,
    out: options.Out = Path("results"),
    seed: options.Seed = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    fresh: options.Fresh = False,
    output: options.OutputFormat = options.Format.table,
) -> None:
    """Find the cheapest plan that meets the spec's requirements, or resume the search."""
    from rbmcli.report.text import printable
    from rbmcli.spec.optimise import NothingStable, load_problem

    try:
        problems = [load_problem(spec, options.overrides(settings, seed)) for spec in specs]
    except NothingStable as error:
        print(f"No candidate meets the requirements: {printable(error)}", file=sys.stderr)
        raise typer.Exit(3) from None
    from rbmcli.cli.execution import search_and_print

    search_and_print(problems, out, workers, scheduler, fresh, output)
