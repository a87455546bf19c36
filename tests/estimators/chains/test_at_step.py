import numpy as np
import pandas as pd
import pytest

import rbmcli
from rbmcli.estimators.base import Series
from rbmcli.estimators.chains import reduction
from rbmcli.estimators.chains.at_step import PILOT
from rbmcli.estimators.sample_mean import MAIN
from rbmcli.estimators.stream import Stream
from rbmcli.spec.experiment import load
from tests.support import ROOT, assert_agrees

RATE = "0.75 + 0.5 * cos(pi * t / 50)"
GTD1 = {"kind": "gtd1", "rate": RATE}
UNBIASED = {"mc": {}, "rdr": {}, "ddr": {}, "truncated-mlmc": {}}


def run(model, time, **keys):
    return rbmcli.run({"model": model, "time": time, "seed": 1, **keys}, workers=1)


def autoregression(keep):
    return {"kind": "custom", "file": ROOT / "configs/autoregression.py", "params": {"keep": keep}}


def estimator(model, time, name):
    return load({"model": model, "time": time, "estimators": name}).tasks[0].estimator()


@pytest.mark.parametrize("steps", [1, 2, 3, 64, 1025])
def test_gtd1_agrees_with_its_exact_law(steps):
    estimators = UNBIASED | {"qmc": {"points": 64}}
    assert_agrees(run(GTD1, steps, measures=["y", "y > 1"], estimators=estimators, samples=64))


@pytest.mark.parametrize("name", ["rdr", "ddr"])
def test_the_explicit_distribution_needs_no_pilot(name):
    rows = run(GTD1, 1000, estimators={name: {"redraw": "explicit"}}, samples=400)
    assert_agrees(rows)
    # A run is 11 paths, less the part periods at its end that a schedule never reaches.
    assert 10 < rows["cost"][0] / (400 * 1000) < 11.5


def test_garch_and_mtgi1_agree_with_the_paper():
    garch = {"kind": "garch", "w": 1.76e-6, "alpha": 0.06, "beta": 0.9, "start": 1e-4}
    assert_agrees(run(garch, 1250, measures=["y > 4.4e-5"], estimators=UNBIASED, samples=500), 0.39348)
    mtgi1 = {"kind": "mtgi1", "rate": RATE, "service": {"dist": "pareto", "scale": 2, "shape": 3}}
    assert_agrees(run(mtgi1, 10_000, measures=["y > 1"], estimators=UNBIASED, samples=100), 0.85378)


@pytest.mark.parametrize(("keep", "square"), [(1.0, 200), (0.0, 1)], ids=["never forgets", "forgets at once"])
def test_the_extremes_of_memory(keep, square):
    rows = run(autoregression(keep), 200, measures=["y^2", "y > 0"], estimators=UNBIASED, samples=500)
    assert_agrees(rows, [square, 0.5] * len(UNBIASED))


def test_the_pilot_measures_the_profile():
    method = estimator(autoregression(0.9), 500, "ddr")
    evidence = {PILOT.name: method.simulate(PILOT, 1, Stream((1,)))}
    evidence[MAIN] = method.simulate(method.series(evidence), 2, Stream((2,)))
    estimates = method.combine(evidence)
    table = pd.DataFrame(estimates.tables["profile"])
    np.testing.assert_allclose(table["variance"], 0.81 ** table["steps_back"] / 0.19, rtol=0.25, atol=1e-12)
    assert "about 31 steps" in estimates.notes[0]


@pytest.mark.parametrize("at_once", [7, 2**16])
@pytest.mark.parametrize("name", ["rdr", "ddr"])
def test_runs_have_the_variance_of_the_papers_theorems(name, at_once, monkeypatch):
    """Few iterations at once make them lean on the stored states."""
    monkeypatch.setattr(reduction, "_ITERATIONS_AT_ONCE", at_once)
    depths, chances, count, runs = np.array([0, 1, 3, 6]), np.array([1, 1 / 2, 1 / 4]), 8, 2000
    method = estimator(autoregression(1.0), 6, name)
    settings = {"depths": depths.tolist(), "chances": chances.tolist(), "iterations": count}
    summary = method.simulate(Series(MAIN, 1, 1, settings), runs, Stream((3,)))
    lags = abs(np.subtract.outer(np.arange(count), np.arange(count)))
    shared = [((1 - q) ** lags).mean() if name == "rdr" else 1 / (count * q) for q in chances]
    variance = summary.moments["values"].variance[0]
    assert variance == pytest.approx(np.diff(depths) @ shared, rel=4 * np.sqrt(2 / runs))
    redraws = 1 + (count - 1) * chances if name == "rdr" else count * chances
    assert summary.cost == pytest.approx(runs * np.diff(depths) @ redraws, rel=0.02)


def test_a_million_steps_cost_a_thousandth_of_plain_monte_carlo():
    row = run(GTD1, 10**6, tolerance=0.01).iloc[0]
    plain = run(GTD1, 1000, estimators="mc", samples=10_000).iloc[0]
    needed = plain["samples"] * (1.96 * plain["std_error"] / 0.01) ** 2
    assert (row["estimator"], row["status"]) == ("ddr", "ok")
    assert abs(row["estimate"] - 5.523312) < 4 * row["std_error"]
    assert 1000 * row["cost"] < 10**6 * needed


def test_long_run_averages_every_period_and_says_it_is_biased(rbm, write):
    every = run(GTD1, 1, measures=["y"], samples=2, sweep={"time": [30, 100, 170]})["truth"].mean()
    rows = run(GTD1, 170, estimators={"long-run": {"period": 70}}, samples=20_000)
    assert_agrees(rows, every)
    assert rows["bias"].isna().all()
    ending = rbm("run", write("a.yaml", f"{{model: {GTD1}, time: 50, estimators: long-run, samples: 9}}"))
    assert "biased" in ending.stdout + ending.stderr


def test_the_profile_and_levels_are_stored(tmp_path):
    spec = {"name": "a", "model": GTD1, "time": 100, "estimators": ["ddr", "truncated-mlmc"], "samples": 50}
    rows = rbmcli.run(spec, tmp_path, workers=1)
    assert pd.read_csv(tmp_path / "a/profile.csv")["steps_back"].tolist() == [0, 1, 3, 7, 15, 31, 63]
    levels = pd.read_csv(tmp_path / "a/levels.csv")
    assert levels["cost"].tolist() == [1, 3, 6, 12, 25, 50, 100]
    assert levels["mean"].sum() == pytest.approx(rows["estimate"][1])


@pytest.mark.parametrize(
    ("time", "estimators", "message"),
    [
        (30_000, "qmc", "stop at 21,201. Use ddr"),
        (10, {"qmc": {"points": 1000}}, "Use 1024"),
        (10, "importance", "Use one of: .*ddr"),
        (2.5, "ddr", "not whole"),
        (1e9, "ddr", "too many"),
    ],
)
def test_refusals(time, estimators, message):
    with pytest.raises(rbmcli.SpecError, match=message):
        run(GTD1, time, estimators=estimators)
