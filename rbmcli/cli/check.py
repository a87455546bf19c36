"""`rbm check`."""

from __future__ import annotations

from rbmcli.cli import options


def check(specs: options.Specs, settings: options.Set = None) -> None:
    """Validate specs, and show each model's stability, bottleneck, time scales and rough cost."""
    from rbmcli.spec.optimise import load_either

    loaded = [load_either(spec, options.overrides(settings)) for spec in specs]
    from rbmcli.report.preview import show_preview

    for each in loaded:
        show_preview(each)
