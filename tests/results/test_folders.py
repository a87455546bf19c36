"""Names that not every system allows for a folder, and filesystems that cannot lock."""

import errno
import fcntl
import json
import os

import pandas as pd
import pytest

from rbmcli.results import folders

pytest_plugins = ["tests.rig"]


@pytest.fixture
def run(toy, rbm, write):
    def call(name):
        ending = rbm("run", write("spec.yaml", f"name: {name}\nmodel: {{kind: normal}}\nsamples: 100"))
        assert ending.status == 0, ending.stderr
        return ending.stderr.splitlines()[-1].removeprefix("Results are in results/")

    return call


@pytest.mark.parametrize(
    ("name", "folder"),
    [("why?", "why%3F"), ("a<b>|c*", "a%3Cb%3E%7Cc%2A"), ('at 9:"', "at 9%3A%22"), ("aux.2", "%61ux.2")],
)
def test_on_windows_a_name_is_escaped_and_the_results_resume_anywhere(run, toy, monkeypatch, name, folder):
    with monkeypatch.context() as windows:
        windows.setattr(folders, "_WINDOWS", True)
        assert run(f"'{name}'") == folder
    assert run(f"'{name}'") == folder
    assert (os.listdir("results"), len(toy())) == ([folder], 1)
    assert pd.read_csv(f"results/{folder}/estimates.csv")["experiment"][0] == name


def test_elsewhere_a_name_is_kept_unless_the_filesystem_refuses_it(run, toy, monkeypatch):
    assert [run("why?"), run("why?"), len(toy())] == ["why?", "why?", 1]
    make = os.mkdir

    def as_on_a_memory_stick(path, *arguments):
        if "*" in str(path):
            raise OSError(errno.EINVAL, "Invalid argument")
        make(path, *arguments)

    monkeypatch.setattr(os, "mkdir", as_on_a_memory_stick)
    assert run("a*") == "a%2A"


def test_a_name_that_looks_like_a_number_is_the_text_that_was_typed(run):
    assert [run(name) for name in ("1.1", "1.10", "010", "1e3")] == ["1.1", "1.10", "010", "1e3"]


def test_results_stored_under_the_number_are_found(run, toy, tmp_path):
    manifest = tmp_path / "results" / run("10") / "manifest.json"
    recorded = json.loads(manifest.read_text())
    manifest.write_text(json.dumps({**recorded, "spec": {**recorded["spec"], "name": 10}}))
    assert [run("010"), run("010"), len(toy())] == ["10", "10", 1]
    assert not manifest.with_name("previous").exists()


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_without_flock_the_run_goes_on_with_a_warning(toy, rbm, write, monkeypatch, code):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", refuse)
    ending = rbm("run", write("spec.yaml", "model: {kind: normal}\nsamples: 100"))
    assert ending.status == 0
    assert ending.stderr.startswith("warning: results/spec: this filesystem cannot lock files")
