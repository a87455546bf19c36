"""Fixtures for tests that install plugins or start processes: `pytest_plugins = ["tests.rig"]`.

Tests also import its functions, before pytest would rewrite it: PYTEST_DONT_REWRITE
"""

import os
import subprocess
import sys
import time

import pandas as pd
import pytest

from rbmcli.registry import ESTIMATORS, MODELS
from tests.support import ROOT

PLUGINS = ROOT / "tests/plugins"
TOY = {"rbmcli.models": {"normal": "rbm_toy:Normal"}, "rbmcli.estimators": {"toy": "rbm_toy:Toy"}}


def write_distribution(site, name, entry_points, version="1.0"):
    """The metadata that pip would leave for an installed package."""
    (folder := site / f"{name}-{version}.dist-info").mkdir(parents=True)
    (folder / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n")
    groups = [
        f"[{group}]\n" + "".join(f"{key} = {value}\n" for key, value in entries.items())
        for group, entries in entry_points.items()
    ]
    (folder / "entry_points.txt").write_text("\n".join(groups))


def search_path(*folders):
    return os.pathsep.join(map(str, [*folders, PLUGINS, ROOT]))


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Makes entry points visible, here and in child processes, for one test."""
    site = tmp_path / "site"

    def forget():
        for registry in (MODELS, ESTIMATORS):
            vars(registry).pop("_entries", None)
            registry._loaded.clear()

    def add(name, entry_points):
        write_distribution(site, name, entry_points)
        monkeypatch.syspath_prepend(PLUGINS)
        monkeypatch.syspath_prepend(site)
        monkeypatch.setenv("PYTHONPATH", search_path(site))
        forget()
        return site

    yield add
    forget()


@pytest.fixture
def toy(install, tmp_path, monkeypatch):
    """Installs tests/plugins/rbm_toy.py. Calling it gives the batches begun so far, in any process."""
    install("toy", TOY)
    (log := tmp_path / "batches.log").touch()
    monkeypatch.setenv("TOY_LOG", str(log))
    return lambda: log.read_text().splitlines()


class Processes:
    """Starts Python processes in a folder, and kills those that are left at the end."""

    def __init__(self, folder):
        self.folder, self.started = folder, []

    def python(self, *arguments, env=(), executable=sys.executable, **options):
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "cwd": self.folder, **options}
        environment = {"PYTHONPATH": search_path(), **os.environ, **dict(env)}
        command = [executable, *map(str, arguments)]
        self.started.append(subprocess.Popen(command, env=environment, text=True, **options))
        return self.started[-1]

    def rbm(self, *arguments, **options):
        return self.python("-m", "rbmcli", *arguments, **options)

    def close(self):
        for process in self.started:
            with process:
                process.kill()


@pytest.fixture
def start(tmp_path):
    processes = Processes(tmp_path)
    yield processes
    processes.close()


def wait_until(condition, process):
    deadline = time.monotonic() + 120
    while not (value := condition()):
        assert process.poll() is None, process.communicate()
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)
    return value


def digits(folder):
    """A result's rows as written, without the one column that depends on the clock."""
    return pd.read_csv(folder / "estimates.csv", dtype=str).drop(columns="seconds").to_csv(index=False)


def journal_lines(folder):
    journal = folder / "journal.jsonl"
    return journal.read_bytes().count(b"\n") if journal.exists() else 0


def snapshot(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}
