"""Real Dask schedulers and workers, each a process on loopback that the test starts, with no dashboard."""

import contextlib
import json
import os
import pickle
import shutil
import signal
import socket
import subprocess
import sys
import threading

import pytest

import rbmcli
from rbmcli.errors import RunError
from rbmcli.runner import cluster, remote
from rbmcli.runner.executors import open_executor
from rbmcli.runner.experiment import run_experiment
from rbmcli.spec.experiment import load
from rbmcli.spec.task import digest
from tests import rig
from tests.rig import digits, journal_lines, wait_until
from tests.support import ROOT

distributed = pytest.importorskip("distributed")
pytest_plugins = ["tests.rig"]

SPEC = "{model: {kind: normal}, tolerance: 0.03, seed: 1, replications: 2}"
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
# `make versions` names an interpreter of another version, with Dask installed.
OTHER_PYTHON = os.environ.get("RBM_TEST_OTHER_PYTHON")
QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


class Dask:
    """A scheduler and workers that run in an empty folder, so that they see none of the user's files."""

    def __init__(self, folder, executable=sys.executable):
        self.processes = rig.Processes(folder)
        contact = folder / "scheduler.json"
        self.scheduler = self.processes.python(
            "-m",
            "distributed.cli.dask_scheduler",
            *LOOPBACK,
            "--port",
            0,
            "--scheduler-file",
            contact,
            executable=executable,
            **QUIET,
        )
        wait_until(lambda: contact.exists() and contact.read_text().endswith("}"), self.scheduler)
        self.address = json.loads(contact.read_text())["address"]

    def worker(self, executable=sys.executable, **env):
        arguments = [self.address, *LOOPBACK, "--nthreads", 2, "--no-nanny", "--local-directory", "."]
        return self.processes.python(
            "-m", "distributed.cli.dask_worker", *arguments, env=env, executable=executable, **QUIET
        )


@pytest.fixture
def dask(tmp_path_factory):
    cluster = Dask(tmp_path_factory.mktemp("cluster"))
    yield cluster
    cluster.processes.close()


@pytest.fixture
def expected(toy, rbm, write, tmp_path):
    write("spec.yaml", SPEC)
    assert rbm("run", "spec.yaml", "--out", "local", "--workers", 1).status == 0
    return digits(tmp_path / "local/spec")


def test_files_travel_with_the_work_once_and_give_the_local_digits(dask, rbm, write, tmp_path, monkeypatch):
    write("walk.py", "start = 0.0\ndef step(y, t, rng): return y + rng.random()  # the user's own")
    write("custom.yaml", "{model: {kind: custom, file: walk.py}, time: 5, estimators: mc, replications: 2}")
    write("chain.csv", "0.5,0.5\n0.25,0.75\n")
    write("markov.yaml", "{model: {kind: markov, transition: chain.csv}, estimators: cftp}")
    command = ["run", "custom.yaml", "markov.yaml", "--seed", 1, "--set", "samples=3000"]
    assert rbm(*command, "--out", "local").status == 0

    keys, submit = [], distributed.Client.submit

    def spy(client, function, *arguments, key):
        # Plain pickle refuses a function that would travel as bytecode, and a scheduler may lack rbmcli.
        assert b"rbmcli" not in pickle.dumps(function)
        keys.extend([key] * sum(b"the user's own" in part for part in arguments if isinstance(part, bytes)))
        return submit(client, function, *arguments, key=key)

    monkeypatch.setattr(distributed.Client, "submit", spy)
    dask.worker()
    ending = rbm(*command, "--scheduler", dask.address)
    assert ending.status == 0, ending.stderr
    for name in ("custom", "markov"):
        assert digits(tmp_path / "results" / name) == digits(tmp_path / "local" / name)
    assert len(keys) == 1 < journal_lines(tmp_path / "results/custom")

    failing = rbm("run", "markov.yaml", "--set", "measures=log(y - 1)", "--scheduler", dask.address)
    assert (failing.status, "measures: 'log(y - 1)' is -inf" in failing.stderr) == (2, True)


def test_a_user_s_client_gives_the_local_digits_and_is_left_open_and_empty(dask):
    dask.worker()
    model, keys = (
        rbmcli.Markov([[0.5, 0.5], [0.25, 0.75]]),
        {"estimators": "cftp", "samples": 3000, "seed": 1},
    )
    local = rbmcli.simulate(model, **keys).estimates["estimate"]
    with distributed.Client(dask.address, set_as_default=False) as client:
        for _ in range(2):
            assert rbmcli.simulate(model, client=client, **keys).estimates["estimate"].equals(local)
        wait_until(lambda: not any(client.has_what().values()), dask.scheduler)
        assert client.submit(abs, -1).result() == 1
    for unfit, message in ((client, "not connected"), (3, "int cannot be used")):
        with pytest.raises(rbmcli.SpecError, match=message):
            rbmcli.simulate(model, client=unfit, **keys)


def test_workers_may_die_and_join_late(expected, dask, start, tmp_path):
    folder = tmp_path / "results/spec"
    first = dask.worker(TOY_PAUSE="0.2")
    run = start.rbm("run", "spec.yaml", "--scheduler", dask.address)
    wait_until(lambda: journal_lines(folder) >= 5, run)
    first.kill()
    assert run.poll() is None
    dask.worker()
    _, stderr = run.communicate(timeout=120)
    assert run.returncode == 0, stderr
    assert digits(folder) == expected
    assert journal_lines(folder) == journal_lines(tmp_path / "local/spec")


def test_a_lost_scheduler_ends_the_run_which_then_resumes(expected, dask, start, rbm, toy, tmp_path):
    folder = tmp_path / "results/spec"
    dask.worker(TOY_PAUSE="0.2", TOY_LOG="")
    run = start.rbm("run", "spec.yaml", "--scheduler", dask.address)
    wait_until(lambda: journal_lines(folder) >= 5, run)
    dask.scheduler.kill()
    _, stderr = run.communicate(timeout=120)
    assert run.returncode == 1
    assert f"error: lost the scheduler at {dask.address}" in stderr
    assert "Traceback" not in stderr

    whole, kept = len(toy()), journal_lines(folder)
    assert rbm("run", "spec.yaml").status == 0
    assert digits(folder) == expected
    assert len(toy()) - whole == whole - kept


def test_ctrl_c_frees_the_workers_for_other_work(toy, dask, start, write, tmp_path):
    write("spec.yaml", SPEC)
    dask.worker(TOY_PAUSE="3600")
    run = start.rbm("run", "spec.yaml", "--scheduler", dask.address)
    wait_until(lambda: len(toy()) == 2, run)
    run.send_signal(signal.SIGINT)
    assert run.wait(timeout=60) == 130
    with distributed.Client(dask.address, set_as_default=False) as client:
        assert client.submit(abs, -1).result(timeout=60) == 1


def test_draws_come_through_the_cluster_and_a_silent_scheduler_is_lost(toy, dask, rbm, write, monkeypatch):
    spec = write("spec.yaml", "{model: {kind: normal, dim: 2}, seed: 1}")
    dask.worker()
    assert rbm("sample", spec, "-n", 1234, "--to", "far.csv", "--scheduler", dask.address).status == 0
    assert rbm("sample", spec, "-n", 1234, "--to", "near.csv").status == 0
    assert spec.with_name("far.csv").read_text() == spec.with_name("near.csv").read_text()
    with open_executor(None, dask.address) as workers:
        monkeypatch.setattr(cluster, "SILENCE_SECONDS", 0.5)
        threading.Event().wait(1)
        dask.scheduler.send_signal(signal.SIGSTOP)
        with pytest.raises(RunError, match="lost the scheduler"):
            run_experiment(load(spec), workers, None)
        dask.scheduler.kill()


@pytest.mark.skipif(not OTHER_PYTHON, reason="needs a second version of Python")
@pytest.mark.parametrize("scheduler", [sys.executable, OTHER_PYTHON], ids=["ours", "theirs"])
def test_a_worker_on_another_python_is_named_and_left_alive(toy, start, write, tmp_path_factory, scheduler):
    ask = [OTHER_PYTHON, "-c", "import sys; print(*sys.version_info[:2], sep='.', end='')"]
    theirs = subprocess.run(ask, capture_output=True, text=True, check=True).stdout
    message = f"error: version mismatch: a worker has Python {theirs}, not {remote.software()['Python']}"
    command = ["run", write("spec.yaml", SPEC), "--scheduler"]
    dask = Dask(tmp_path_factory.mktemp("cluster"), scheduler)
    with contextlib.closing(dask.processes):
        dask.worker(TOY_PAUSE="1")
        midway = start.rbm(*command, dask.address)
        wait_until(lambda: journal_lines(start.folder / "results/spec"), midway)
        other = dask.worker(OTHER_PYTHON)
        assert midway.communicate(timeout=120)[1].splitlines()[-1].startswith(message)
        at_the_start = start.rbm(*command, dask.address)
        assert at_the_start.communicate(timeout=120)[1].startswith(message)
        assert (midway.returncode, at_the_start.returncode, other.poll()) == (1, 1, None)


def test_workers_with_other_software_are_refused(expected, dask, rbm, start, tmp_path):
    shutil.copytree(ROOT / "rbmcli", tmp_path / "old/rbmcli")
    (tmp_path / "old/rbmcli/version.py").write_text('VERSION = "0.0.1"')
    rig.write_distribution(tmp_path / "newer", "toy", rig.TOY, version="2.0")
    paths = os.environ["PYTHONPATH"]

    # One that joins midway is checked too.
    good = dask.worker(TOY_PAUSE="0.5")
    run = start.rbm("run", "spec.yaml", "--scheduler", dask.address)
    wait_until(lambda: journal_lines(tmp_path / "results/spec"), run)
    good.kill()
    old = dask.worker(PYTHONPATH=f"{tmp_path / 'old'}{os.pathsep}{paths}")
    assert "version mismatch: a worker has rbmcli 0.0.1" in run.communicate(timeout=120)[1]
    assert run.returncode == 1

    ending = rbm("run", "spec.yaml", "--scheduler", dask.address, "--out", "never")
    assert (ending.status, "rbmcli 0.0.1" in ending.stderr) == (1, True)
    assert not (tmp_path / "never").exists()
    old.kill()
    old.wait()

    (tmp_path / "old/rbmcli/__init__.py").write_text("import a_missing_library")
    broken = dask.worker(PYTHONPATH=f"{tmp_path / 'old'}{os.pathsep}{paths}")
    ending = rbm("run", "spec.yaml", "--scheduler", dask.address)
    assert "a worker cannot import rbmcli (No module named 'a_missing_library')" in ending.stderr
    broken.kill()
    broken.wait()

    dask.worker(PYTHONPATH=rig.search_path(tmp_path / "newer"))
    assert "a worker has Toy 2.0" in rbm("run", "spec.yaml", "--scheduler", dask.address).stderr


def test_an_unreachable_scheduler_gets_a_message(toy, rbm, write, monkeypatch):
    monkeypatch.setattr("rbmcli.runner.cluster.CONNECT_SECONDS", 0.5)
    with socket.create_server(("127.0.0.1", 0)) as closed:
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
    ending = rbm("run", write("spec.yaml", SPEC), "--scheduler", address)
    assert ending.status == 1
    assert ending.stderr.startswith(f"error: cannot reach the scheduler at {address}")
    assert ending.stderr.count("\n") == 1


@pytest.mark.parametrize("address", ["", "tcp://", "127.0.0.1:port"])
def test_a_malformed_address_is_bad_input(toy, rbm, write, address):
    ending = rbm("run", write("spec.yaml", SPEC), "--scheduler", address)
    assert (ending.status, "this is not an address" in ending.stderr) == (2, True)


def test_without_dask_the_message_names_the_extra(toy, rbm, write, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    ending = rbm("run", write("spec.yaml", SPEC), "--scheduler", "")
    assert (ending.status, "`cluster` extra" in ending.stderr) == (2, True)


@pytest.mark.parametrize("config", sorted((ROOT / "configs").glob("*.yaml")), ids=lambda path: path.stem)
def test_every_model_and_estimator_can_be_rebuilt_on_a_worker(config):
    for task in load(config).tasks:
        sent = task.estimator()
        built = remote._estimator(pickle.dumps(sent.model), remote.pack_method(sent))
        assert type(built) is type(sent)
        # A study's design carries its own hash.
        assert len({digest(e.model, getattr(e.options, "content", e.options)) for e in (built, sent)}) == 1
        assert (built.time, built.measures.rows) == (sent.time, sent.measures.rows)
