"""`rbm report`."""

from __future__ import annotations

import itertools
import sys
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rbmcli.errors import Place, SpecError

if TYPE_CHECKING:
    from rbmcli.report.plots import Plot
    from rbmcli.results.tables import Results


class FigureFormat(StrEnum):
    pdf = "pdf"
    svg = "svg"


def report(
    paths: Annotated[list[Path], typer.Argument(metavar="PATH...", help="Folders that hold results.")],
    html: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Default: report.html in the first path.")
    ] = None,
    figures: Annotated[
        FigureFormat | None, typer.Option(help="Also save each figure, in figures/ beside the page.")
    ] = None,
) -> None:
    """Summarise every result under the paths, and write one self-contained page."""
    from rbmcli.report import drawing
    from rbmcli.report.console import show_results
    from rbmcli.report.page import render_page
    from rbmcli.report.text import printable
    from rbmcli.results.reading import find_results, read_results

    experiments = [read_results(table) for table in find_results(paths)]
    page = html or (paths[0] if paths[0].is_dir() else paths[0].parent) / "report.html"
    if page.suffix.lower() not in (".html", ".htm") and page.exists():
        raise SpecError(
            "this is not a page, so it is left alone", "Name an .html file", place=Place(str(page))
        )
    saved: set[Path] = set()

    def keep(results: Results, plot: Plot) -> None:
        if figures is not None:
            stem = f"{''.join(c if c.isalnum() or c in '-_' else '_' for c in results.name)}-{plot.name}"
            names = (f"{stem}{f'-{n}' if n > 1 else ''}.{figures}" for n in itertools.count(1))
            saved.add(path := next(p for name in names if (p := page.parent / "figures" / name) not in saved))
            _write(path, drawing.render(plot.figure, figures))

    for results in experiments:
        show_results(results, with_levels=True)
        for warning in results.manifest.get("warnings", [])[:10]:
            print(printable(f"warning: {results.name}: {warning}"), file=sys.stderr)
    _write(page, render_page(experiments, keep).encode(errors="backslashreplace"))
    beside = f", and {len(saved)} figures in {page.parent / 'figures'}" if saved else ""
    print(printable(f"Wrote {page}{beside}"), file=sys.stderr)


def _write(path: Path, content: bytes) -> None:
    from rbmcli.results.store import write_atomically

    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, content)
    except OSError as error:
        problem = f"cannot write here ({error.strerror})"
        raise SpecError(problem, "Choose another place with --html", place=Place(str(path))) from None
