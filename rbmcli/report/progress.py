"""A progress bar on a terminal or in a notebook, and an occasional line in a log."""

from __future__ import annotations

import contextlib
import html
import time
from collections.abc import Callable, Iterator

from rich import progress as bars
from rich.console import Console

from rbmcli.report.text import console, printable
from rbmcli.runner.advice import duration
from rbmcli.runner.dispatch import Progress

_QUIET_SECONDS = 0.5
_LOG_SECONDS = 20.0
_REDRAW_SECONDS = 0.2

_Show = Callable[[str, float, str], None]
"""Takes a label, the fraction that is done, and the time that is left."""


@contextlib.contextmanager
def progress_bar(title: str) -> Iterator[Callable[[Progress], None]]:
    """Yields the function to report progress to. Quick work shows nothing."""
    screen = console(stderr=True)
    live = screen.is_jupyter or screen.is_terminal
    due = time.monotonic() + (_QUIET_SECONDS if live else _LOG_SECONDS)

    def report(progress: Progress) -> None:
        nonlocal due
        if time.monotonic() < due or not progress.label:
            return
        left = "" if progress.seconds_left is None else f"about {duration(round(progress.seconds_left))} left"
        show(printable(f"{title}: {progress.label}"), progress.fraction, left)
        due = time.monotonic() + (_REDRAW_SECONDS if live else _LOG_SECONDS)

    with _in_notebook() if screen.is_jupyter else (_on_terminal if live else _in_log)(screen) as show:
        yield report


@contextlib.contextmanager
def _in_log(screen: Console) -> Iterator[_Show]:
    def show(label: str, fraction: float, left: str) -> None:
        screen.print(f"{label}, {fraction:.0%} done{', ' if left else ''}{left}", soft_wrap=True)

    yield show


@contextlib.contextmanager
def _on_terminal(screen: Console) -> Iterator[_Show]:
    columns = [
        bars.SpinnerColumn(),
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(bar_width=20),
        bars.TaskProgressColumn(),
        bars.TextColumn("{task.fields[left]}", markup=False),
    ]
    bar = bars.Progress(*columns, console=screen, transient=True, redirect_stdout=False, refresh_per_second=4)
    row = bar.add_task("", total=1.0, left="")

    def show(label: str, fraction: float, left: str) -> None:
        bar.update(row, description=label, completed=fraction, left=left)
        bar.start()

    try:
        yield show
    finally:
        if bar.live.is_started:
            bar.stop()


@contextlib.contextmanager
def _in_notebook() -> Iterator[_Show]:
    """Plain HTML, because the bar of `rich` shows in a notebook only if ipywidgets is installed."""
    from IPython.display import HTML, DisplayHandle

    handle, shown = DisplayHandle(), False

    def show(label: str, fraction: float, left: str) -> None:
        nonlocal shown
        bar = HTML(f'<progress value="{fraction:.3f}"></progress> {html.escape(label)} {left}')
        (handle.update if shown else handle.display)(bar)
        shown = True

    try:
        yield show
    finally:
        if shown:
            handle.update(HTML(""))
