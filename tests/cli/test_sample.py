import signal

import numpy as np
import pandas as pd
import pytest
from pyarrow import csv

import rbmcli
from rbmcli.errors import RunError
from rbmcli.results.draws import write_draws
from tests.rig import journal_lines, wait_until
from tests.support import ROOT

pytest_plugins = ["tests.rig"]

SPEC = """
    model: {kind: symmetric, dim: 2, r: 0.1, rho: 0.5}
    time: 1
    estimators: exact
    seed: 7
"""


@pytest.fixture
def spec(write):
    return write("spec.yaml", SPEC)


def read(path):
    return csv.read_csv(path).to_pandas()


def test_workers_and_formats_change_no_digit(rbm, spec):
    one = rbm("sample", spec, "-n", 150, "--to", "one.csv", "--workers", 1)
    three = rbm("sample", spec, "-n", 150, "--to", "deep/three.parquet", "--workers", 3)
    assert (one.status, three.status, one.stdout) == (0, 0, "")
    assert "150 draws by exact, with seed 7, are in one.csv" in one.stderr
    assert spec.with_name("one.csv").read_text().startswith("y1,y2\n")
    assert len(read("one.csv").drop_duplicates()) == 150
    pd.testing.assert_frame_equal(read("one.csv"), pd.read_parquet("deep/three.parquet"), check_exact=True)


def test_the_draws_are_those_that_a_run_averages(rbm, write):
    spec = write("spec.yaml", SPEC + "    samples: 70")
    rbm("sample", spec, "-n", 70, "--to", "draws.csv", "--workers", 1)
    assert np.allclose(read("draws.csv").mean(), rbmcli.run(spec, workers=1)["estimate"], rtol=1e-12)


def test_a_bare_spec_gets_a_sampler_and_a_seed_that_repeats_it(rbm, write):
    spec = write("spec.yaml", "model: {kind: symmetric, dim: 1}\ntime: 1")
    seed = rbm("sample", spec, "-n", 5, "--to", "a.csv").stderr.split("by exact, with seed ")[1].split(",")[0]
    rbm("sample", spec, "-n", 5, "--to", "b.csv", "--seed", seed)
    rbm("sample", spec, "-n", 5, "--to", "c.csv")
    assert read("a.csv").equals(read("b.csv")) and not read("a.csv").equals(read("c.csv"))


def test_capped_draws_are_reported_with_exit_3(rbm, spec):
    ending = rbm("sample", spec, "-n", 40, "--to", "a.csv", "--set", "estimators.exact.max_intervals=60")
    assert ending.status == 3 and len(read("a.csv")) == 40
    assert "of 40 draws hit the cap" in ending.stderr and "max_intervals" in ending.stderr


def test_max_seconds_ends_it_with_exit_3(rbm, spec, a_second_a_batch):
    ending = rbm("sample", spec, "-n", 10**9, "--to", "a.csv", "--set", "max_seconds=2", "--workers", 1)
    assert ending.status == 3
    assert f"ran out after {len(read('a.csv')):,} of 1,000,000,000 draws" in ending.stderr


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--to", "draws.txt"], "End the name in .csv or .parquet"),
        (["--to", "spec.yaml/draws.csv"], "cannot write here"),
        (["--to", "a.csv", "--set", "estimators=adaptive-mlmc"], "Add --set estimators=exact"),
        (["--to", "a.csv", "--set", "sweep={time: [1, 2]}"], "--set time=VALUE"),
        (["--to", "a.csv", "--set", "estimators=ergodic", "--set", "time=steady"], "no estimator draws"),
        (["--to", "a.csv", "--set", "model.rho=1"], "singular"),
        (["--to", "a.csv", "-n", "0"], "-n"),
    ],
)
def test_bad_input_is_refused_and_writes_nothing(rbm, spec, arguments, words):
    ending = rbm("sample", spec, "-n", 5, *arguments)
    assert ending.status == 2 and words in ending.stderr
    assert list(spec.parent.iterdir()) == [spec]


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_command_leaves_the_old_file_and_resumes_with_its_seed(toy, rbm, start, write, stop):
    spec, target = write("spec.yaml", "model: {kind: normal, dim: 2}"), write("draws.csv", "earlier")
    command, partial = ["sample", spec, "-n", 4321, "--to", target], spec.with_name("draws.csv.partial")
    first = start.rbm(*command, "--workers", 2, env={"TOY_PAUSE": "0.2"})
    wait_until(lambda: journal_lines(partial) >= 3, first)
    first.send_signal(signal.SIGSTOP)
    assert "another run is writing here" in rbm(*command).stderr
    first.send_signal(stop)
    first.send_signal(signal.SIGCONT)
    assert first.wait() == (130 if stop == signal.SIGINT else -stop)
    assert target.read_text() == "earlier"

    kept, begun = journal_lines(partial), len(toy())
    seed = rbm(*command).stderr.split("with seed ")[1].split(",")[0]
    assert len(toy()) - begun == 44 - kept
    assert not partial.exists()
    rbm("sample", spec, "-n", 4321, "--to", "calm.csv", "--seed", seed)
    assert target.read_text() == spec.with_name("calm.csv").read_text()


@pytest.mark.parametrize("fresh", [[], ["--fresh"]])
def test_a_spent_budget_goes_on_unless_it_is_to_start_afresh(toy, rbm, write, a_second_a_batch, fresh):
    command = ["sample", write("spec.yaml", "model: {kind: normal}"), "-n", 50_000, "--to", "a.csv"]
    assert rbm(*command, "--set", "max_seconds=50", "--workers", 1).status == 3
    some = read("a.csv")
    assert rbm(*command, *fresh).status == 0
    assert len(some) < len(read("a.csv")) == 50_000
    assert read("a.csv")[: len(some)].equals(some) != bool(fresh)


def test_a_measure_that_fails_does_not_stop_the_draws(toy, rbm, write):
    spec = write("spec.yaml", "{model: {kind: normal, mean: -9}, measures: log(y)}")
    assert rbm("sample", spec, "-n", 1, "--to", "a.csv").status == 0
    assert len(read("a.csv")) == 1


def test_a_full_disk_is_a_message_and_leaves_no_draft(tmp_path):
    def batches():
        yield np.ones((2, 3))
        raise OSError(28, "No space left on device")

    with pytest.raises(RunError, match="No space left"):
        write_draws(tmp_path / "draws.parquet", ["y1", "y2"], batches())
    assert not list(tmp_path.iterdir())


def test_a_long_file_is_written_in_blocks_with_every_row_in_order(tmp_path):
    values = np.arange(2 * 700_000.0).reshape(2, -1)
    write_draws(tmp_path / "draws.parquet", ["y1", "y2"], np.hsplit(values, 7))
    assert np.array_equal(pd.read_parquet(tmp_path / "draws.parquet").to_numpy().T, values)


@pytest.mark.parametrize(("config", "estimator"), [("finite-chain", "cftp"), ("sine-diffusion", "exact")])
def test_it_serves_the_other_families(rbm, config, estimator):
    spec = ROOT / "configs" / f"{config}.yaml"
    ending = rbm("sample", spec, "-n", 300, "--to", "a.csv", "--set", f"estimators={estimator}")
    assert ending.status == 0
    assert read("a.csv").shape == (300, 1) and read("a.csv")["y1"].nunique() > 1


def test_two_samplers_must_be_chosen_between(rbm):
    both = "estimators=[cftp, regenerative]"
    ending = rbm("sample", ROOT / "configs/finite-chain.yaml", "-n", 3, "--to", "a.csv", "--set", both)
    assert ending.status == 2 and "--set estimators=cftp" in ending.stderr


@pytest.mark.parametrize(
    ("model", "mean"),
    [
        ("{kind: markov, transition: [[0.5, 0.5], [0.25, 0.75]]}", 1 + 2 / 3 * (1 - 0.25**3)),
        ("{kind: rbm, drift: 0, start: 0.5, upper: 1}", 0.5),
        ("{kind: garch, w: 0.1, alpha: 0.1, beta: 0.8, start: 3}", 1 + 2 * 0.9**3),
    ],
)
def test_a_model_with_no_sampler_gives_the_ends_of_its_paths(rbm, write, model, mean):
    spec = write("spec.yaml", f"{{model: {model}, time: 3, seed: 1}}")
    assert rbm("sample", spec, "-n", 4000, "--to", "a.csv").status == 0
    draws = read("a.csv")
    assert draws.shape == (4000, 1)
    assert abs(draws["y1"].mean() - mean) < 4 * draws["y1"].sem()
