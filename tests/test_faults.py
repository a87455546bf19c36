"""After any fault, running again gives an undisturbed run's digits, with nothing lost or counted twice."""

import json
import os
import random
import resource
import signal
import time

import pytest

from rbmcli.kernels.jit import kernel
from tests.rig import digits, journal_lines, snapshot, wait_until

pytest_plugins = ["tests.rig"]

SPEC = "{model: {kind: normal}, tolerance: 0.02, replications: 2, seed: 1, sweep: {model.mean: [1, 2]}}"
SLOW = {"TOY_PAUSE": "0.02"}


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "results/spec"


@pytest.fixture
def resumes(toy, rbm, write, tmp_path, folder):
    """Runs the spec undisturbed. Calling it resumes the disturbed run, and checks it against that."""
    write("spec.yaml", SPEC)
    assert rbm("run", "spec.yaml", "--out", "calm", "--workers", 1).status == 0
    batches = len(toy())

    def check(damaged=0):
        kept, before = journal_lines(folder) - damaged, len(toy())
        assert rbm("run", "spec.yaml", "--workers", 3).status == 0
        assert digits(folder) == digits(tmp_path / "calm/spec")
        assert len(toy()) - before == batches - kept
        assert not (folder / "previous").exists()

    return check


def test_kill_9_at_random_moments(resumes, start, folder):
    chance = random.Random(1)
    for workers in (1, 2, 3):
        goal = journal_lines(folder) + chance.randrange(40)
        run = start.rbm("run", "spec.yaml", "--workers", workers, env=SLOW)
        wait_until(lambda goal=goal: journal_lines(folder) > goal, run)
        time.sleep(chance.uniform(0, 0.05))
        run.kill()
        assert run.wait() == -signal.SIGKILL
    resumes()


@pytest.mark.parametrize(
    ("number", "options", "advice"),
    [
        (signal.SIGINT, [], "again to resume"),
        (signal.SIGTERM, ["--fresh"], "again, without --fresh, to resume"),
    ],
    ids=["Ctrl-C", "kill"],
)
def test_an_interrupted_run_exports_what_it_has(resumes, start, folder, number, options, advice):
    run = start.rbm("run", "spec.yaml", *options, env=SLOW)
    wait_until(lambda: journal_lines(folder) > 10, run)
    run.send_signal(number)
    assert advice in run.communicate()[1]
    assert run.returncode == 130
    assert ",interrupted" in digits(folder)
    resumes()


def test_interrupted_sampling_offers_to_resume(toy, start, write):
    write("spec.yaml", "model: {kind: normal}")
    run = start.rbm("sample", "spec.yaml", "-n", 10**6, "--to", "draws.csv", env=SLOW)
    wait_until(toy, run)
    run.send_signal(signal.SIGINT)
    assert (run.communicate()[1], run.returncode) == (
        "Interrupted. Run the same command again to resume.\n",
        130,
    )


def test_a_drawn_seed_survives_a_kill(toy, start, rbm, write, folder, tmp_path):
    write("spec.yaml", SPEC.replace("seed: 1, ", ""))
    run = start.rbm("run", "spec.yaml", env=SLOW)
    wait_until(lambda: journal_lines(folder) > 3, run)
    run.kill()
    run.wait()
    seed = json.loads((folder / "manifest.json").read_text())["seed"]
    assert (
        rbm("run", "spec.yaml").status == rbm("run", "spec.yaml", "--seed", seed, "--out", "calm").status == 0
    )
    assert digits(folder) == digits(tmp_path / "calm/spec")


@pytest.mark.parametrize("step", range(4))
def test_a_stop_between_any_two_files_of_the_export(resumes, rbm, monkeypatch, step):
    replace, calls = os.replace, iter(range(-1, 99))

    def dying(*paths):
        if next(calls) == step:
            raise SystemExit(137)
        replace(*paths)

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", dying)
        assert rbm("run", "spec.yaml").status == 137
    resumes()


@pytest.mark.parametrize("cut", [2, 60])
def test_a_torn_last_entry(resumes, rbm, folder, toy, cut):
    rbm("run", "spec.yaml")
    journal = folder / "journal.jsonl"
    journal.write_bytes(journal.read_bytes()[:-cut])
    resumes()
    # The new entry was not glued to the torn one.
    resumes(damaged=1)


def test_a_changed_digit_in_the_journal_is_not_believed(resumes, rbm, folder):
    rbm("run", "spec.yaml")
    journal = folder / "journal.jsonl"
    journal.write_bytes(journal.read_bytes().replace(b'"cost":100', b'"cost":900', 1))
    resumes(damaged=1)


def file_size_limit(size):
    """The kernel then cuts a write short and fails the next, as on a full disk."""
    return lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))


def test_a_disk_that_fills_during_the_run(resumes, start, folder):
    run = start.rbm("run", "spec.yaml", env={"TOY_LOG": ""}, preexec_fn=file_size_limit(90_000))
    _, stderr = run.communicate()
    assert run.returncode == 1
    assert stderr.startswith("error: cannot write to results/spec/journal.jsonl")
    assert "Traceback" not in stderr
    assert journal_lines(folder) > 50
    resumes()


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_full_disk_at_the_export_leaves_the_old_tables_whole(resumes, rbm, folder):
    rbm("run", "spec.yaml")
    before = (folder / "estimates.csv").read_bytes()
    (folder / ".estimates.csv.draft").symlink_to("/dev/full")
    ending = rbm("run", "spec.yaml")
    assert (ending.status, "No space left on device. Make room" in ending.stderr) == (1, True)
    assert (folder / "estimates.csv").read_bytes() == before
    resumes()


# Root may write anywhere, so the child gives that up, once it has imported what only root may read.
AS_AN_ORDINARY_USER = """
import os, sys
import rbmcli.cli.execution
from rbmcli.cli.main import main
from rbmcli.spec.experiment import load
load("spec.yaml")
if os.geteuid() == 0:
    os.setuid(65534)
main()
"""


@pytest.mark.parametrize("out", ["results", "results/spec"], ids=["an old result", "a new result"])
def test_a_read_only_folder_is_refused_before_any_work(resumes, rbm, start, folder, toy, tmp_path, out):
    rbm("run", "spec.yaml")
    before, batches = snapshot(folder), toy()
    tmp_path.chmod(0o755)
    folder.chmod(0o555)
    run = start.python("-c", AS_AN_ORDINARY_USER, "run", "spec.yaml", "--out", out, "--seed", 2)
    _, stderr = run.communicate()
    folder.chmod(0o755)
    assert stderr == f"error: {out}/spec: cannot write here (Permission denied). Choose another --out.\n"
    assert run.returncode == 2
    assert (snapshot(folder), toy()) == (before, batches)
    resumes()


def test_a_second_run_on_the_same_folder_is_refused(resumes, rbm, start, folder):
    first = start.rbm("run", "spec.yaml", env=SLOW)
    wait_until(lambda: journal_lines(folder), first)
    first.send_signal(signal.SIGSTOP)
    for options in ([], ["--fresh"], ["--seed", 2]):
        second = rbm("run", "spec.yaml", *options)
        assert (second.status, "another run is writing here" in second.stderr) == (2, True)
    first.send_signal(signal.SIGCONT)
    assert first.wait() == 0
    resumes()


def double(x):
    return 2 * x


def from_the_cache():
    """Calls a kernel as a new process would, and says whether it was spared the compilation."""
    compiled = kernel(double)
    assert compiled(21) == 42
    return bool(compiled.stats.cache_hits)


@pytest.mark.parametrize(
    "damage",
    [lambda code: b"", lambda code: code[:-100], lambda code: code[:900] + b"garbage!" + code[908:]],
    ids=["emptied", "cut short", "overwritten"],
)
def test_a_damaged_compile_cache_is_made_again(tmp_path, monkeypatch, damage):
    monkeypatch.setenv("RBM_CACHE_DIR", str(tmp_path))
    assert [from_the_cache(), from_the_cache()] == [False, True]
    (stored,) = tmp_path.rglob("*.nbc")
    stored.write_bytes(damage(stored.read_bytes()))
    assert [from_the_cache(), from_the_cache()] == [False, True]


def test_an_unwritable_compile_cache_only_costs_time(write, monkeypatch):
    monkeypatch.setenv("RBM_CACHE_DIR", str(write("a file", "")))
    assert [from_the_cache(), from_the_cache()] == [False, False]
