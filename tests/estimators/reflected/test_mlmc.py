import numpy as np
import pandas as pd
import pytest

import rbmcli
from rbmcli.estimators.reflected.mlmc import OVERSHOOT
from rbmcli.spec.experiment import load
from tests.support import ROOT, assert_agrees

SYMMETRIC = {"kind": "symmetric", "dim": 10}


def run(options, model=SYMMETRIC, estimator="mlmc", **spec):
    return rbmcli.run(
        {"model": model, "measures": ["y1"], "estimators": {estimator: options}, "seed": 1, **spec}
    )


def test_the_headline_has_the_papers_parameters():
    estimator = load(ROOT / "configs/symmetric_d200.yaml").tasks[0].estimator()
    assert estimator.facts() == {"T": "14", "levels": "3", "samples": "25,260"}
    assert estimator.rough_cost(None, np.abs) == pytest.approx(
        24_000 * 200 * (280 + 11_200 / 20 + 336_000 / 400)
    )


def test_the_mean_squared_error_is_below_epsilon_squared():
    rows = run({"epsilon": 0.05}, replications=40)
    assert ((rows["estimate"] - 0.4) ** 2).mean() < 0.05**2
    assert rows["bias"].isna().all()


def test_the_standard_error_is_the_spread_between_replications():
    """The spread of 200 is itself good to 5%."""
    rows = run({"epsilon": 0.2}, replications=200)
    assert rows["estimate"].std() == pytest.approx(np.sqrt((rows["std_error"] ** 2).mean()), rel=0.15)


def test_the_bias_is_the_overshoot_and_the_shift_removes_it():
    plain, shifted = (run({"epsilon": 0.05, "correction": c}, samples=60_000) for c in ("none", "shift"))
    assert_agrees(plain, 0.4 - OVERSHOOT * 0.05)
    assert_agrees(shifted)
    assert abs(plain["estimate"][0] - 0.4) > 8 * plain["std_error"][0]


def test_the_levels_telescope_to_the_finest_scheme(tmp_path):
    spec = {"model": SYMMETRIC, "measures": ["mean(y)"], "seed": 1, "samples": 40_000}
    estimators = {
        "mlmc": {"gamma": 0.25, "levels": 3, "horizon": 0.5},
        "euler": {"step": 1 / 64, "horizon": 1.5},
    }
    rows = rbmcli.run({**spec, "estimators": estimators}, out=tmp_path)
    assert abs(rows["estimate"].diff()[1]) < 4 * np.hypot(*rows["std_error"])
    levels = pd.read_csv(tmp_path / "experiment/levels.csv")
    assert list(levels["cost"]) == [10 * 2, 10 * 16, 10 * 96]
    assert levels["samples"].sum() == 40_000


@pytest.mark.parametrize("speed", [1e-6, 1, 1e6])
def test_one_dimension_in_any_time_unit(speed):
    model = {"kind": "rbm", "drift": -speed, "covariance": speed, "start": 2}
    rows = run({"epsilon": 0.02, "correction": "shift"}, model)
    assert_agrees(rows)
    assert rows["cost"][0] < 1e8


def test_without_epsilon_it_chases_the_tolerance():
    rows = run({"correction": "shift"}, tolerance=0.015)
    assert rows["ci_high"][0] - rows["estimate"][0] <= 0.015
    assert_agrees(rows)


def test_euler_is_biased_by_the_overshoot():
    rows = run({"step": 0.01}, {"kind": "rbm", "drift": -1}, "euler", time=1, tolerance=0.005)
    assert_agrees(rows, rows["truth"] - OVERSHOOT * 0.1)
    assert rows["ci_high"][0] < rows["truth"][0]


def test_a_gamma_that_does_not_nest_is_refused():
    with pytest.raises(rbmcli.SpecError, match=r"gamma.*telescope.*0\.3333"):
        run({"gamma": 0.3})
