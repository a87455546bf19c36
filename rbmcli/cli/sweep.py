"""`rbm sweep`."""

from __future__ import annotations

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rbmcli import limits
from rbmcli.cli import options
from rbmcli.errors import Place, SpecError

if TYPE_CHECKING:
    from rbmcli.spec.overrides import Override

_DEFAULT_SPEC = {
    "name": "sweep",
    "model": {"kind": "symmetric", "dim": 5},
    "measures": ["y1"],
    "estimators": {"mlmc": {"epsilon": 0.05}, "ergodic": None},
}


def sweep(
    spec: Annotated[Path | None, typer.Argument(metavar="SPEC", help="Default: the symmetric model.")] = None,
    dims: Annotated[str | None, typer.Option(metavar="A..B|A,B,C", help="Sweep model.dim.")] = None,
    step: Annotated[int, typer.Option(metavar="N", min=1, help="The step of --dims A..B.")] = 5,
    over: Annotated[list[str] | None, typer.Option(metavar="KEY.PATH=A,B,C", help="Add an axis.")] = None,
    epsilon: Annotated[float | None, typer.Option(metavar="E", help="The epsilon of mlmc.")] = None,
    replications: Annotated[int | None, typer.Option(metavar="N", min=1, help="Repeat each task.")] = None,
    settings: options.Set = None,
    out: options.Out = Path("results"),
    seed: options.Seed = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    fresh: options.Fresh = False,
    output: options.OutputFormat = options.Format.table,
) -> None:
    """Run a spec over a grid. With no spec: the symmetric model, by mlmc beside ergodic."""
    from rbmcli.spec.experiment import load
    from rbmcli.spec.overrides import Override

    changes = options.overrides(settings, seed)
    if epsilon is not None:
        changes.append(Override("estimators.mlmc.epsilon", epsilon, Place("--epsilon")))
    if replications is not None:
        changes.append(Override("replications", replications, Place("--replications")))
    if dims is not None or (spec is None and not over):
        dims = "5..200" if dims is None else dims
        changes.append(Override("sweep.model.dim", _dimensions(dims, step), Place(f"--dims {dims}")))
    experiment = load(spec or _DEFAULT_SPEC, [*changes, *map(_axis, over or ())])
    from rbmcli.cli.execution import run_and_print

    run_and_print([experiment], out, workers, scheduler, fresh, output)


def _dimensions(text: str, step: int) -> list[int]:
    dims: list[int] = []
    for part in text.split(","):
        match = re.fullmatch(r"\s*([0-9]{1,9})\s*(?:\.\.\s*([0-9]{1,9})\s*)?", part)
        if not match or not 1 <= int(match[1]) <= (last := int(match[2] or match[1])) <= limits.DIMENSION:
            remedy = f"Write it like 5..200 or 5,10,50, with dimensions from 1 to {limits.DIMENSION:,}"
            raise SpecError("these are not dimensions", remedy, place=Place(f"--dims {text}"))
        dims.extend(range(int(match[1]), last + 1, step))
    return dims


def _axis(text: str) -> Override:
    from rbmcli.inputs.yaml_reader import read_yaml
    from rbmcli.spec.overrides import Override

    path, _, written = text.partition("=")
    place = Place(f"--over {text}")
    if not path.strip() or not written.strip():
        raise SpecError("a key or its values are missing", "Write it as key.path=a,b,c", place=place)
    values: Any = read_yaml(f"[{written}]", place.source, numbered=False)
    is_range = len(values) == 1 and isinstance(values[0], dict) and "from" in values[0]
    return Override(f"sweep.{path.strip()}", values[0] if is_range else values, place)
