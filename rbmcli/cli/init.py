"""`rbm init`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from rbmcli.errors import Place, SpecError, excerpt, suggest

_TEMPLATES = {path.stem: path for path in sorted((Path(__file__).parent / "templates").glob("*.yaml"))}


def init(
    template: Annotated[str, typer.Argument(metavar="TEMPLATE", help=", ".join(_TEMPLATES))] = "rbm",
    to: Annotated[Path | None, typer.Option(metavar="FILE", help="Default: TEMPLATE.yaml.")] = None,
) -> None:
    """Write a commented starter spec."""
    if template not in _TEMPLATES:
        raise SpecError(f"there is no template {excerpt(template)}", suggest(template, _TEMPLATES))
    path = to or Path(f"{template}.yaml")
    try:
        with path.open("xb") as file:
            file.write(_TEMPLATES[template].read_bytes())
    except OSError as error:
        problem = "it exists already" if isinstance(error, FileExistsError) else str(error.strerror).lower()
        raise SpecError(
            f"not written: {problem}", "Name another file with --to", place=Place(str(path))
        ) from None
    print(f"Wrote {path}. Run it with: rbm run {path}")
