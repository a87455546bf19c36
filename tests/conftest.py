import gc
import logging
import random
import secrets
import sys
import textwrap
from dataclasses import dataclass

import pytest
from hypothesis import HealthCheck, settings

from rbmcli.cli.main import main
from rbmcli.runner import dispatch

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
# Compiling leaves millions of objects, which the collector would otherwise walk again and again.
gc.set_threshold(100_000, 20, 100)


@dataclass
class Ending:
    status: int
    stdout: str
    stderr: str


@pytest.fixture
def rbm(tmp_path, monkeypatch, capsys):
    """Runs the command in this process, in an empty folder: `rbm("run", "spec.yaml")`."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "80")
    log = logging.getLogger("rbmcli")
    monkeypatch.setattr(log, "handlers", [])
    monkeypatch.setattr(log, "propagate", True)

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["rbm", *map(str, arguments)])
        capsys.readouterr()
        with pytest.raises(SystemExit) as ending:
            main()
        return Ending(ending.value.code or 0, *capsys.readouterr())

    return call


@pytest.fixture
def write(tmp_path):
    """Writes dedented text into the test's folder: `write("spec.yaml", text)`."""

    def save(name, text):
        path = tmp_path / name
        path.write_text(textwrap.dedent(text).lstrip("\n"), encoding="utf-8")
        return path

    return save


@pytest.fixture(autouse=True)
def repeatable_seeds(monkeypatch):
    """A run in this process that is given no seed draws one, and the same one each time."""
    monkeypatch.setattr(secrets, "randbelow", random.Random(0).randrange)


@pytest.fixture
def a_second_a_batch(monkeypatch):
    """Budgets are charged a second for each batch that arrives, whatever the machine's speed."""
    arrived, collect = [], dispatch.Dispatcher._collect

    def counting(self, future):
        arrived.append(future)
        collect(self, future)

    monkeypatch.setattr(dispatch.Dispatcher, "_collect", counting)
    monkeypatch.setattr(dispatch, "working_clock", lambda: len(arrived))
