"""Equations on which fixed grids agree with each other and are wrong, or are unstable."""

import math

import numpy as np
import pytest

import rbmcli
from experiments.coverage.diffusions import HARD
from rbmcli import SpecError
from rbmcli.estimators.diffusions.bumps import BumpGauge
from rbmcli.estimators.diffusions.dynamics import dynamics_of
from rbmcli.models.diffusions.sde import Sde
from tests.support import assert_agrees


def run(model, **keys):
    return rbmcli.run({"model": {"kind": "sde", **model}, "seed": 1, **keys}, workers=1)


@pytest.mark.parametrize("case", HARD, ids=lambda case: case.name)
def test_the_default_finds_the_right_value(case):
    rows = rbmcli.run({**case.spec, "seed": 1}, workers=1)
    assert_agrees(rows, case.truths["asked"])
    assert rows["status"].tolist() == ["ok"]


def test_paths_stop_once_all_are_absorbed():
    model = {"drift": 0.5, "volatility": 1, "lower": -1, "upper": 1, "walls": "absorb"}
    measures = ["y >= 1", "first(abs(y) >= 1)"]
    soon, late = (run(model, time=time, measures=measures, samples=4000) for time in (30, 3000))
    assert_agrees(late, [0.73106, 0.92423])
    assert late["cost"][0] < 10 * soon["cost"][0], "a hundred times as long"


def test_an_integral_goes_on_after_absorption():
    model = {"drift": 0.5, "volatility": 1, "lower": -1, "upper": 1, "walls": "absorb"}
    rows = run(model, time=40, measures=["integral(abs(y) >= 1)"], samples=1000)
    assert_agrees(rows, 40 - 0.92423)


def test_the_lowest_point_from_a_wall_is_certain():
    rows = run({"drift": -1, "volatility": 1, "lower": 0}, time=1, measures=["lowest(y)"])
    assert rows[["ci_low", "ci_high", "status"]].to_numpy().tolist() == [[0, 0, "ok"]]


def test_a_list_of_times_and_its_paths_follow_the_law():
    model = {"drift": "-y", "volatility": 1, "start": 2}
    assert_agrees(run(model, time=[0.1, 0.75, 2], tolerance=0.02))
    paths = rbmcli.sample(rbmcli.SDE(**model), 2000, time=[0.5, 1], seed=1)
    for time, states in paths.groupby("time")["y1"]:
        assert states.mean() == pytest.approx(2 * math.exp(-time), abs=4 * states.sem())


@pytest.mark.parametrize(
    ("model", "keys", "message"),
    [
        ({"lower": 1}, {}, "starts at 0, which is below its lower wall"),
        ({"lower": -1, "upper": -1}, {}, "is not above its lower wall"),
        ({"walls": "absorb"}, {}, "no wall to absorb"),
        ({}, {"measures": ["highest(y)"], "estimators": "exact"}, "cannot serve.*adaptive-mlmc"),
        ({"lower": 0}, {"estimators": "exact"}, "adaptive-mlmc"),
    ],
)
def test_what_cannot_be_served_is_refused_with_a_remedy(model, keys, message):
    with pytest.raises(SpecError, match=message):
        run({"drift": 0, "volatility": 1, **model}, time=1, **keys)


@pytest.mark.parametrize(
    ("drift", "resolved"),
    [
        ("100 * exp(-((y - 0.2) / 0.02)^2)", True),
        ("100 * pos(1 - abs(y - 0.2) / 0.02) - 3 * y", True),
        ("100 * (abs(y - 0.2) < 0.01)", True),
        ("0.01 * (abs(y - 0.2) < 0.01)", False),
        ("1 - 2 * (y > 0)", False),
        ("y - y^3 - abs(y)", False),
    ],
)
def test_only_a_tall_narrow_bump_asks_for_steps_that_resolve_it(drift, resolved):
    gauge = BumpGauge(dynamics_of(Sde(drift=drift, volatility=1).diffusion(), True))
    rate = gauge(0.0, np.linspace(-2, 2, 64)[None])
    assert 200 < rate < 5000 if resolved else rate < 10
