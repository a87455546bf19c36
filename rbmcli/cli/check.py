"""`rbm check`."""

from __future__ import annotations

from rbmcli.cli import options


def check(specs: options.Specs, settings: options.Set = None) -> None:
    """Validate specs, and show each model's stability, bottleneck, time scales and rough cost."""
    from rbmcli.spec.experiment import load

    experiments = [load(spec, options.overrides(settings)) for spec in specs]
    from rbmcli.report.preview import show_preview

    for experiment in experiments:
        show_preview(experiment)
