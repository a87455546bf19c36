"""A progress bar on a terminal, and an occasional line in a log."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Callable, Iterator

from rich import progress as bars

from rbmcli.report.text import console, printable
from rbmcli.runner.advice import duration
from rbmcli.runner.dispatch import Progress

_QUIET_SECONDS = 0.5
_LOG_SECONDS = 20.0


@contextlib.contextmanager
def progress_bar(title: str) -> Iterator[Callable[[Progress], None]]:
    """Yields the function to report progress to. Quick work shows nothing."""
    screen = console(stderr=True)
    columns = [
        bars.SpinnerColumn(),
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(bar_width=20),
        bars.TaskProgressColumn(),
        bars.TextColumn("{task.fields[left]}", markup=False),
    ]
    bar = bars.Progress(*columns, console=screen, transient=True, redirect_stdout=False, refresh_per_second=4)
    row = bar.add_task("", total=1.0, left="")
    due = time.monotonic() + (_QUIET_SECONDS if screen.is_terminal else _LOG_SECONDS)

    def report(progress: Progress) -> None:
        nonlocal due
        if time.monotonic() < due or not progress.label:
            return
        label = printable(f"{title}: {progress.label}")
        left = "" if progress.seconds_left is None else f"about {duration(round(progress.seconds_left))} left"
        if screen.is_terminal:
            bar.update(row, description=label, completed=progress.fraction, left=left)
            bar.start()
        else:
            screen.print(f"{label}, {progress.fraction:.0%} done{', ' if left else ''}{left}", soft_wrap=True)
        due = time.monotonic() + (0.2 if screen.is_terminal else _LOG_SECONDS)

    try:
        yield report
    finally:
        if bar.live.is_started:
            bar.stop()
