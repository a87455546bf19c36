import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rbmcli
from rbmcli.estimators.base import Estimates
from rbmcli.formula.measures import Measures, state_measures
from rbmcli.runner.stopping import assess
from rbmcli.spec.schema import Tolerance
from rbmcli.spec.task import Goal

ONE = {"model": {"kind": "rbm", "drift": [-1, -1]}, "seed": 1}


def interval(text, value, std_error, bias=0.0, samples=1000, confidence=0.95):
    estimates = Estimates(np.array([value]), np.array([std_error]), bias, samples)
    goal = Goal((Tolerance(1.0, relative=False),), confidence, samples, None)
    return assess(estimates, Measures(state_measures(text, None, 1), 1), goal)


def test_the_interval_is_students_widened_by_the_bias():
    found = interval("y", 1.0, 0.1, bias=0.05, samples=10, confidence=0.99)
    assert found.high[0] - 1 == pytest.approx(0.1 * stats.t.ppf(0.995, 9) + 0.05) == 1 - found.low[0]


@pytest.mark.parametrize("expected", [0.5, 2, 5, 12, 40])
def test_rare_events_are_covered_however_few_are_seen(expected):
    samples, seen = 10_000, np.arange(120)
    chance, covered = expected / samples, []
    for share in seen / samples:
        found = interval("y > 9", share, np.sqrt(share * (1 - share) / (samples - 1)), samples=samples)
        covered.append(found.low[0] <= chance <= found.high[0])
    assert stats.binom.pmf(seen, samples, chance) @ covered >= 0.95


def test_zero_variance_is_not_believed():
    found = interval("pos(y - 99)", 0.0, 0.0)
    assert not found.met[0]
    assert np.isnan(found.high[0])


def test_each_measure_may_have_its_own_tolerance():
    rows = rbmcli.run({**ONE, "measures": {"a": "y1", "b": "y2 > 1"}, "tolerance": {"a": 0.05, "b": "2%"}})
    assert (rows["ci_high"] - rows["estimate"] <= [0.05, 0.02 * rows["estimate"][1]]).all()


@pytest.mark.parametrize("time", ["steady", 1])
def test_samples_fixes_the_work(time):
    rows = rbmcli.run({**ONE, "time": time, "samples": 1234, "tolerance": 1e-9})
    assert rows[["samples", "status"]].to_numpy().tolist() == [[1234, "ok"]] * 2


def test_a_tighter_tolerance_adds_to_the_work_done(tmp_path):
    def batches(tolerance):
        rows = rbmcli.run({**ONE, "tolerance": tolerance}, out=tmp_path)
        lines = (tmp_path / "experiment/journal.jsonl").read_text().splitlines()
        return rows, [json.loads(line)["entry"] for line in lines]

    (loose, first), (tight, both) = batches(0.01), batches(0.002)
    assert loose["task"][0] == tight["task"][0]
    assert len(both) > len(first)
    assert sum(entry["summary"]["cost"] for entry in both) == tight["cost"][0]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"tolerance": 1e-5}, ["tolerance was not met", "Finishing would take about"]),
        ({"tolerance": 1e-9}, ["Finishing would take about", "years"]),
        ({"measures": ["y1 - y2"]}, ["holds zero", "absolute"]),
        ({"measures": ["y1 > 40"], "estimators": ["ergodic"]}, ["never seen"]),
    ],
)
def test_a_run_that_ends_on_its_budget_keeps_an_honest_interval(rbm, write, keys, words, a_second_a_batch):
    ending = rbm("run", write("spec.yaml", json.dumps({**ONE, "max_seconds": 20, **keys})), "--workers", 1)
    assert ending.status == 3
    assert all(word in ending.stderr for word in words), ending.stderr
    rows = pd.read_csv("results/spec/estimates.csv")
    assert (rows["status"] == "budget").all()
    assert (rows["ci_high"] > rows["ci_low"]).all()
    assert (abs(rows["estimate"] - rows["truth"]) < 0.75 * (rows["ci_high"] - rows["ci_low"])).all()
