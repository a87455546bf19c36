"""Readers that go away, full disks, and Windows' code pages."""

import csv
import io
import os
import subprocess
import sys

import pytest

from rbmcli.cli.main import main

pytest_plugins = ["tests.rig"]

SPEC = "{model: {kind: normal}, measures: {待ち時間 λ: y}, samples: 200, seed: 1}"


@pytest.fixture
def piped(rbm, monkeypatch):
    """Runs a command with standard output and error in pipes that nobody reads any more."""

    def call(*arguments):
        ends = [os.pipe() for _ in range(2)]
        for reader, _ in ends:
            os.close(reader)
        with monkeypatch.context() as patch, open(ends[0][1], "w") as out, open(ends[1][1], "w") as err:
            patch.setattr(sys, "stdout", out)
            patch.setattr(sys, "stderr", err)
            patch.setattr(sys, "argv", ["rbm", *map(str, arguments)])
            with pytest.raises(SystemExit) as ending:
                main()
        return ending.value.code or 0

    return call


def test_every_command_does_its_work_when_the_reader_has_gone(toy, piped, write, tmp_path):
    write("a.yaml", SPEC)
    write("b.yaml", SPEC)
    commands = [
        "run a.yaml b.yaml", "run a.yaml --format csv", "run a.yaml --format json", "report results",
        "sweep a.yaml --over model.mean=1,2 --out swept", "sample a.yaml -n 5 --to draws.csv",
        "check a.yaml", "list", "schema", "init", "--help", "--version",
    ]  # fmt: skip
    assert [piped(*command.split()) for command in commands] == [0] * len(commands)
    made = [
        "results/b/estimates.csv",
        "results/report.html",
        "swept/a/estimates.csv",
        "draws.csv",
        "rbm.yaml",
    ]
    assert all((tmp_path / name).exists() for name in made)
    assert piped("run", "missing.yaml") == 2


def test_a_process_ends_quietly_on_a_closed_pipe(start):
    process = start.rbm("--help")
    process.stdout.close()
    assert (process.stderr.read(), process.wait()) == ("", 0)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_output_that_cannot_be_written_is_an_error(start):
    with open("/dev/full", "w") as full:
        process = start.rbm("--version", stdout=full, stderr=subprocess.PIPE)
    assert process.communicate()[1].startswith("error: cannot write the output: No space left")
    assert process.returncode == 1


@pytest.mark.parametrize(("output", "chosen"), [("csv", True), ("csv", False), ("table", False)])
def test_redirected_output_is_utf_8_whatever_the_code_page(toy, rbm, write, monkeypatch, output, chosen):
    monkeypatch.setenv("PYTHONIOENCODING", "cp1252")
    if not chosen:
        monkeypatch.delenv("PYTHONIOENCODING")
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", file := io.TextIOWrapper(io.BytesIO(), "cp1252", newline="\r\n"))
        assert rbm("run", write("spec.yaml", SPEC), "--format", output).status == 0
    text = file.buffer.getvalue().decode()
    assert "待ち時間 λ" in (next(csv.DictReader(text.splitlines()))["measure"] if output == "csv" else text)


def test_running_out_of_memory_is_a_message(toy, rbm, write, monkeypatch):
    monkeypatch.setattr("rbm_toy.Toy.draw", lambda *_: bytearray(2**62))
    ending = rbm("run", write("spec.yaml", SPEC))
    assert (ending.status, ending.stderr.startswith("error: out of memory")) == (1, True)
