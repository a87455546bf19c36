"""Workers, budgets and resuming, through the commands."""

import json
import shutil

import pandas as pd
import pytest

import rbmcli
from rbmcli.runner.executors import open_executor
from rbmcli.runner.experiment import open_run
from rbmcli.spec.experiment import load
from tests.rig import digits, journal_lines, snapshot
from tests.support import ROOT, assert_agrees

pytest_plugins = ["tests.rig"]

SPEC = "{model: {kind: normal}, tolerance: 0.05, seed: 1}"


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "results/spec"


def test_workers_and_gaps_in_the_journal_change_no_digit(rbm, write, folder, tmp_path):
    write(
        "spec.yaml",
        """
        model: {kind: rbm, drift: [-1, 0], reflection: [[1, 0], [-1, 1]]}
        measures: [y, max(y) > 1]
        estimators: {mlmc: {epsilon: 0.1}, euler: {}, ergodic: {}}
        tolerance: 0.05
        seed: 1
        """,
    )
    assert rbm("run", "spec.yaml", "--out", "one", "--workers", 1).status == 0
    assert rbm("run", "spec.yaml", "--workers", 5).status == 0
    assert digits(folder) == digits(tmp_path / "one/spec")
    journal = folder / "journal.jsonl"
    journal.write_bytes(b"".join(journal.read_bytes().splitlines(keepends=True)[::-2]))
    assert rbm("run", "spec.yaml", "--workers", 2).status == 0
    assert digits(folder) == digits(tmp_path / "one/spec")
    assert (folder / "levels.csv").read_bytes() == (tmp_path / "one/spec/levels.csv").read_bytes()


def test_a_finished_run_is_read_back_without_work(toy, rbm, write, folder):
    rbm("run", write("spec.yaml", SPEC))
    table, batches = (folder / "estimates.csv").read_bytes(), toy()
    assert rbm("run", "spec.yaml").status == 0
    assert ((folder / "estimates.csv").read_bytes(), toy()) == (table, batches)


def test_a_tighter_tolerance_adds_to_the_work_done(toy, rbm, write, folder, tmp_path):
    rbm("run", write("spec.yaml", SPEC))
    rbm("run", "spec.yaml", "--set", "tolerance=0.02")
    assert len(set(toy())) == len(toy()) == journal_lines(folder)
    rbm("run", "spec.yaml", "--set", "tolerance=0.02", "--out", "direct")
    assert digits(folder) == digits(tmp_path / "direct/spec")


@pytest.mark.parametrize("change", ["model.mean=5", "measures=y^2", "seed=2", "time=1", "tolerance=0.5"])
def test_a_changed_spec_neither_mixes_with_old_results_nor_destroys_them(toy, rbm, write, folder, change):
    rbm("run", write("spec.yaml", SPEC))
    old = digits(folder)
    assert "kept in results/spec/previous/1" in rbm("run", "spec.yaml", "--set", change).stderr
    assert digits(folder / "previous/1") == old
    rbm("run", "spec.yaml", "--set", change, "--out", "results/clean")
    assert digits(folder) == digits(folder.parent / "clean/spec") != old

    batches = len(toy())
    rbm("run", "spec.yaml")
    assert (digits(folder), len(toy())) == (old, batches)


def test_a_changed_file_is_a_changed_spec(rbm, write, folder):
    write("spec.yaml", "{model: {kind: markov, transition: chain.csv}, samples: 2000, seed: 1}")
    for rows, mean in (("0.5,0.5\n0.5,0.5", 1.5), ("0.1,0.9\n0.1,0.9", 1.9)):
        write("chain.csv", rows)
        assert rbm("run", "spec.yaml").status == 0
        assert_agrees(pd.read_csv(folder / "estimates.csv"), mean)
    assert_agrees(pd.read_csv(folder / "previous/1/estimates.csv"), 1.5)


def test_a_new_version_of_an_estimator_reuses_no_batch(toy, rbm, write, monkeypatch):
    rbm("run", write("spec.yaml", SPEC), "--set", "samples=300")
    monkeypatch.setattr("rbm_toy.Toy.version", 2)
    rbm("run", "spec.yaml", "--set", "samples=300")
    assert len(set(toy())) == 6


def test_fresh_keeps_the_old_run_whole_and_draws_a_new_seed(toy, rbm, write, folder):
    rbm("run", write("spec.yaml", "model: {kind: normal}\nsamples: 200"))
    old = {path: content for path, content in snapshot(folder).items() if path.name != ".lock"}
    rbm("run", "spec.yaml", "--fresh")
    assert snapshot(folder / "previous/1") == old
    assert digits(folder) != digits(folder / "previous/1")


def test_tables_whose_journal_is_gone_are_kept(toy, rbm, write, folder):
    rbm("run", write("spec.yaml", SPEC))
    old = digits(folder)
    (folder / "journal.jsonl").unlink()
    rbm("run", "spec.yaml")
    assert digits(folder / "previous/1") == old


def test_a_large_seed_is_kept_exactly(toy, rbm, write, folder):
    rbm("run", write("spec.yaml", "model: {kind: normal}\nsamples: 200"), "--seed", 2**70 + 1)
    first = digits(folder)
    assert json.loads((folder / "manifest.json").read_text())["seed"] == str(2**70 + 1)
    rbm("run", "spec.yaml")
    assert digits(folder) == first


def test_a_budget_ends_with_status_3_and_the_next_run_goes_on(toy, rbm, write, folder, a_second_a_batch):
    write("spec.yaml", "{model: {kind: normal}, samples: 20000, seed: 1, max_seconds: 15}")
    drawn = []
    for _ in range(2):
        assert rbm("run", "spec.yaml", "--workers", 1).status == 3
        drawn.append(pd.read_csv(folder / "estimates.csv")["samples"][0])
    assert drawn[0] < drawn[1] < 20000


def test_a_task_that_waits_for_its_turn_keeps_its_budget(toy, a_second_a_batch):
    """The second task starts beside the first one's first round, and then waits until that task is done."""
    spec = {"model": {"kind": "normal"}, "tolerance": 1e-4, "max_seconds": 200, "replications": 2}
    first, second = rbmcli.run(spec, workers=4)["samples"]
    assert second > first / 2


def test_a_task_s_digits_do_not_depend_on_the_rest_of_the_sweep(toy):
    spec = {"model": {"kind": "normal"}, "samples": 300, "seed": 1, "replications": 2}
    swept = rbmcli.run({**spec, "sweep": {"model.mean": [3, 1.0]}})
    assert swept["estimate"][2:].tolist() == rbmcli.run(spec)["estimate"].tolist()
    assert (swept["estimate"] - swept["model.mean"]).round(9).is_unique


def test_a_failure_in_one_task_keeps_the_others(toy, rbm, write, folder):
    write("spec.yaml", "model: {kind: normal}\nmeasures: log(y)\nsamples: 200\nsweep: {model.mean: [50, 0]}")
    ending = rbm("run", "spec.yaml", "--workers", 1)
    assert (ending.status, "spec.yaml, line 2: measures:" in ending.stderr) == (2, True)
    assert pd.read_csv(folder / "estimates.csv")["status"].tolist() == ["ok", "interrupted"]


def test_dispatchers_follow_one_another_on_one_journal(toy, tmp_path):
    experiment = load({"model": {"kind": "normal"}, "samples": 300, "sweep": {"model.mean": [1, 2]}})
    estimates = []
    with open_executor(1) as executor, open_run(experiment, executor, tmp_path, False, None) as run:
        for tasks in (experiment.tasks[:1], experiment.tasks):
            (dispatcher := run.dispatcher(tasks)).run(lambda progress: None)
            estimates.append([outcome.estimates.value[0] for outcome in dispatcher.outcomes()])
    assert estimates[0] == estimates[1][:1]
    assert len(toy()) == 6


def test_from_python_nothing_is_written_without_out(toy, write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = rbmcli.run(write("spec.yaml", SPEC))
    assert not (tmp_path / "results").exists()
    stored = rbmcli.run("spec.yaml", out="kept", workers=2)
    assert stored["estimate"].tolist() == rows["estimate"].tolist()
    pd.testing.assert_frame_equal(pd.read_parquet("kept/spec/estimates.parquet"), stored)
    with pytest.raises(rbmcli.SpecError, match="workers"):
        rbmcli.run("spec.yaml", workers=0)


def test_a_spec_runs_from_any_folder_and_under_any_path(rbm, tmp_path):
    (home := tmp_path / "files (copy 2) \udcff").mkdir()
    for name in ("production_line.yaml", "production_line.csv"):
        shutil.copy(ROOT / "configs" / name, home)
    assert rbm("run", home / "production_line.yaml", "--set", "tolerance=20%").status == 0
    assert rbm("report", "results").status == 0
