"""`rbm list`."""

from __future__ import annotations

from typing import Annotated

import typer


def list_plugins(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="A model or an estimator.")] = None,
) -> None:
    """Show the models and estimators, which fit which, and each one's options."""
    from rbmcli.report import catalogue

    if name is None:
        catalogue.show_catalogue()
    else:
        catalogue.show_entry(name)
