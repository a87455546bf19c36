"""`rbm run`."""

from __future__ import annotations

from pathlib import Path

from rbmcli.cli import options


def run(
    specs: options.Specs,
    settings: options.Set = None,
    out: options.Out = Path("results"),
    seed: options.Seed = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    fresh: options.Fresh = False,
    output: options.OutputFormat = options.Format.table,
) -> None:
    """Run experiments, or resume them."""
    from rbmcli.spec.experiment import load

    experiments = [load(spec, options.overrides(settings, seed)) for spec in specs]
    from rbmcli.cli.execution import run_and_print

    run_and_print(experiments, out, workers, scheduler, fresh, output)
