"""The `rbm` command, and the one place where errors become messages and exit statuses."""

from __future__ import annotations

import atexit
import gc
import logging
import os
import sys
from typing import Annotated

import typer

from rbmcli.cli import check, init, listing, optimise, report, run, sample, schema, sweep
from rbmcli.cli.streams import steady_streams
from rbmcli.errors import RunError, SpecError
from rbmcli.report.text import printable
from rbmcli.version import VERSION

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)
app.command()(run.run)
app.command()(sweep.sweep)
app.command()(optimise.optimise)
app.command("optimize", hidden=True)(optimise.optimise)
app.command()(report.report)
app.command()(sample.sample)
app.command()(check.check)
app.command("list")(listing.list_plugins)
app.command()(init.init)
app.command()(schema.schema)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"rbm {VERSION}")
        raise typer.Exit


@app.callback()
def _rbm(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Estimates with error bars that hold, for reflected Brownian motion, queues, chains and diffusions."""


class _Warnings(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # Looked up each time, because a progress bar redirects it.
        kind = "warning" if record.levelno >= logging.WARNING else "note"
        print(f"{kind}: {printable(record.getMessage())}", file=sys.stderr)


def _interruption(arguments: list[str]) -> str:
    if arguments[:1] not in (["run"], ["sweep"], ["sample"], ["optimise"], ["optimize"]):
        return "Interrupted."
    without = ", without --fresh," if "--fresh" in arguments else ""
    return f"Interrupted. Run the same command again{without} to resume."


def main() -> None:
    """The `rbm` command, which turns each kind of failure into a message and an exit status."""
    # Imports make many lasting objects, which the collector would search again and again.
    gc.set_threshold(10_000)
    atexit.register(gc.freeze)
    log = logging.getLogger("rbmcli")
    log.handlers, log.propagate = [_Warnings()], False
    log.setLevel(logging.INFO)
    with steady_streams():
        try:
            _run_command()
        except (SpecError, RunError) as error:
            print(f"error: {printable(error)}", file=sys.stderr)
            sys.exit(2 if isinstance(error, SpecError) else 1)


def _run_command() -> None:
    try:
        app(prog_name="rbm")
    except MemoryError:
        remedy = "Use fewer --workers, a smaller model or fewer measures; finished work is kept"
        raise RunError(f"out of memory. {remedy}.") from None
    except SystemExit as ending:
        sys.stdout.flush()
        if ending.code == 130:
            print(_interruption(sys.argv[1:]), file=sys.stderr, flush=True)
            # A worker may be deep in a compilation, which a normal exit would wait for.
            os._exit(130)
        raise
