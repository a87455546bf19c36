"""What `simulate`, `optimise` and `load` return."""

from __future__ import annotations

import functools
import io
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
from rich.console import Console

from rbmcli.errors import SpecError, excerpt, listed
from rbmcli.report import comparisons
from rbmcli.report.console import show_results
from rbmcli.report.notebook import render_cell
from rbmcli.report.text import printable
from rbmcli.results.tables import Results

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TEXT_WIDTH = 100


class Result:
    """One experiment's results. It prints as the console's tables, and a notebook shows it as HTML.

    Attributes:
        name: The experiment's name.
        estimates: A row for each task, replication and measure, with the columns of estimates.csv.
        tables: The other tables by name, such as `stations`, `levels`, `differences` or `optimum`.
        notes: A search's answer, how the input was read, and what to know when reading the estimates.
        warnings: What looks like a mistake in the model, and why any row is not "ok".
        ok: Whether every row is what was asked, and a search found its plan. The command would then exit 0.
        seed: The seed that gives these numbers again.
        spec: The spec that was run, with its files read in. A large array stands as its shape and hash.
        unit: The unit of the times in the results, such as "minutes", or None if the spec has none.
        folder: Where the results are stored, or None if they are not.

    Example:
        >>> result = rbmcli.simulate(rbmcli.RBM(drift=-1), seed=1)
        >>> result.ok, result.seed, result.warnings, "levels" in result.tables
        (True, 1, [], True)
    """

    def __init__(self, results: Results, folder: Path | None) -> None:
        manifest, self._results = results.manifest, results
        self.name: str = results.name
        self.estimates: pd.DataFrame = results.estimates
        self.tables: Mapping[str, pd.DataFrame] = results.tables
        self.notes: list[str] = [
            *manifest.get("search", {}).get("answer", ()),
            *manifest.get("input_notes", ()),
            *manifest.get("notes", ()),
        ]
        self.warnings: list[str] = [*manifest.get("model_warnings", ()), *manifest.get("warnings", ())]
        self.ok: bool = bool(results.all_ok)
        self.seed: int | None = int(manifest["seed"]) if "seed" in manifest else None
        self.spec: Mapping[str, Any] = manifest.get("spec", {})
        self.unit: str | None = self.spec.get("unit")
        self.folder: Path | None = folder

    def plot(self, name: str | None = None) -> Figure:
        """Draw one of the report's figures. It shows in a notebook, and its `savefig` writes it to a file.

        Args:
            name: Which figure, such as "estimates", "curves", "levels" or "cost". The default is the main
                one. A name that these results lack raises `SpecError`, which lists those that they have.

        Example:
            >>> figure = rbmcli.simulate(rbmcli.RBM(drift=-1), seed=1).plot()
            >>> figure.savefig("queue.png")
            >>> figure.axes[0].get_title()
            'y1'
        """
        from rbmcli.report import drawing
        from rbmcli.report.plots import plots

        names = []
        with drawing.styled():
            for plot in plots(self._results, comparisons.by_task(self._results)):
                if name in (None, plot.name):
                    drawing.finish(plot.figure)
                    # A notebook shows by itself only the figures that pyplot manages.
                    vars(plot.figure)["_repr_png_"] = functools.partial(drawing.render, plot.figure, "png")
                    return plot.figure
                names.append(plot.name)
        if not names:
            raise SpecError("there are no estimates to draw", "See the result's warnings")
        raise SpecError(f"these results have no figure {excerpt(name)}", f"Use one of: {listed(names, 20)}")

    def __repr__(self) -> str:
        text = io.StringIO()
        plain: dict[str, Any] = {"markup": False, "emoji": False, "highlight": False, "color_system": None}
        show_results(self._results, out=Console(file=text, width=_TEXT_WIDTH, force_jupyter=False, **plain))
        lines = [line.rstrip() for line in text.getvalue().rstrip().splitlines()]
        return "\n".join([*lines, *(f"warning: {printable(warning)}" for warning in self.warnings)])

    def _repr_html_(self) -> str:
        return render_cell(self._results, self.warnings)
