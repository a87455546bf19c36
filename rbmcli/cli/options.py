"""Options that several commands share."""

from __future__ import annotations

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from rbmcli.spec.overrides import Override


class Format(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


Specs = Annotated[list[Path], typer.Argument(metavar="SPEC", help="YAML specs.", show_default=False)]
Set = Annotated[list[str] | None, typer.Option("--set", metavar="KEY.PATH=VALUE", help="Override a key.")]
Out = Annotated[Path, typer.Option(metavar="DIR", help="Results go to DIR/<name>/.")]
Seed = Annotated[int | None, typer.Option(metavar="N", min=0, help="Override the spec's seed.")]
Workers = Annotated[int | None, typer.Option(metavar="N", min=1, max=4096, help="Default: the usable cores.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster, not on --workers.")
]
Fresh = Annotated[bool, typer.Option("--fresh", help="Set earlier results aside and start again.")]
OutputFormat = Annotated[Format, typer.Option("--format", help="How to print the results.")]


def overrides(settings: list[str] | None, seed: int | None = None) -> list[Override]:
    """Those of `--set`, followed by that of `--seed`."""
    from rbmcli.spec.overrides import Override

    parsed = [Override.parse(text) for text in settings or ()]
    return parsed if seed is None else [*parsed, Override.parse(f"seed={seed}")]
