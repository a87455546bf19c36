"""An experiment's results as console tables."""

from __future__ import annotations

from rich.console import Console
from rich.measure import Measurement

from rbmcli.report import comparisons, decisions, summaries
from rbmcli.report.contents import listings
from rbmcli.report.summaries import Listing, Room
from rbmcli.report.text import console, is_text, plain_table, printable
from rbmcli.results.tables import Results

_LEAST_TEXT_WIDTH = 12


def show_results(results: Results, with_levels: bool = False, out: Console | None = None) -> None:
    """Prints an experiment's headline, tables and remarks."""
    out = out or console()
    out.print(printable(f"{results.name}: {summaries.headline(results)}"), style="bold")
    room = Room(measures=32, rows=100, scenarios=max((out.width - 12) // 17, 2))
    for index, listing in enumerate(listings(results, comparisons.by_task(results), room, with_levels)):
        out.print()
        if index or listing.title not in ("Estimates", "Stations"):
            out.print(printable(listing.title), style="bold")
        _show(out, listing)
    if remarks := summaries.remarks(results):
        out.print()
    for remark in remarks:
        out.print(printable(remark), soft_wrap=True)
    if answers := decisions.sentences(results):
        out.print()
    for answer in answers:
        out.print(printable(answer), style="bold", soft_wrap=True)
    out.print()


def _show(out: Console, listing: Listing) -> None:
    """Text folds to fit. If the numbers alone would not, the lines run long: none is ever cut."""
    table, width = plain_table(listing.rows), 0
    for name, column in zip(listing.rows[0], table.columns, strict=True):
        natural = max(
            Measurement.get(out, out.options, cell).maximum for cell in (column.header, *column.cells)
        )
        width += 2 + (min(natural, _LEAST_TEXT_WIDTH) if is_text(listing.rows, name) else column.width or 0)
    table.width = width - 2 if width - 2 > out.width else None
    out.print(table, crop=False)
    if listing.footnote:
        out.print(listing.footnote, style="dim")
