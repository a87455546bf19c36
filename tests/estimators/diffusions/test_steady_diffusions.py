"""`ergodic` on diffusions."""

import math

import numpy as np
import pytest

import rbmcli
from experiments.coverage.random_diffusions import steady_law
from rbmcli.errors import SpecError, Unstable
from rbmcli.estimators.diffusions import settling
from rbmcli.estimators.diffusions.memory import forgotten
from rbmcli.formula.measures import Measures
from rbmcli.models.diffusions.sde import Sde
from tests.support import assert_agrees

STATES, LAW = steady_law(lambda y: y - y**3, np.ones_like, -5, 5)
TUNED = {"drift": "a * (m - y)", "volatility": 1, "params": {"a": 1, "m": 1}}


@pytest.fixture(autouse=True)
def _little_patience(monkeypatch):
    monkeypatch.setattr(settling, "_MOST_WORK", 0)
    monkeypatch.setattr(settling, "_LEAST_STEPS", 2**12)


def simulate(model, measures, **keys):
    spec = {"model": {"kind": "sde", "volatility": 1, **model}, "measures": measures, "tolerance": "3%"}
    return rbmcli.simulate({**spec, "seed": 1, **keys}, workers=1)


@pytest.mark.parametrize(
    ("model", "measure", "truth"),
    [
        ({"drift": "1 - y", "start": 1e6}, "y^2", 1.5),
        ({"drift": "(1 - y) / 1e6", "volatility": 1e-3}, "y^2", 1.5),
        ({"drift": -0.5, "lower": 0, "upper": 1}, "y", 1 - 1 / (math.e - 1)),
        ({"drift": 0.5, "lower": -1, "upper": 1, "walls": "absorb"}, "y >= 1", 0.73106),
        ({"drift": "y - y^3", "start": 1}, "pos(y)", LAW @ np.maximum(STATES, 0)),
        ({"drift": "2 * (1 - y)", "volatility": "sqrt(y)"}, "y^2", 1.25),
        ({"drift": ["y2", "-y1 - y2 / 4"], "volatility": [0, 1]}, "y1^2", 2),
        ({"drift": ["y2 - y1", "(1 - y2) / 20"], "volatility": [1, 0.01]}, "y1", 1),
        ({"drift": ["y2 - y1", "y1 - y2"], "volatility": [[1], [-1]], "start": [3, 0]}, "y1^2", 2.5),
        ({"drift": "-y^3"}, "y^4", 0.5),
        ({"drift": "1 - exp(y)"}, "exp(y)", 1),
        ({"drift": ["y2 + t", "1 - y2"]}, "y2", 1),
    ],
)
def test_the_default_needs_no_horizon(model, measure, truth):
    rows = simulate(model, [measure]).estimates
    assert_agrees(rows, truth)
    assert rows[["estimator", "status"]].to_numpy().tolist() == [["ergodic", "ok"]]


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        ({"drift": "y - y^3", "volatility": 0.01, "start": 1}, "from y = -1 do not mix"),
        ({"drift": "y^3 - y", "volatility": 0.1}, "run away"),
        ({"drift": "-y", "volatility": 0.3, "upper": 2, "walls": "absorb"}, "not all been absorbed"),
    ],
)
def test_a_state_that_only_seems_steady_is_doubtful(model, reason):
    result = simulate(model, ["y^2"])
    assert result.estimates["status"].tolist() == ["doubtful"]
    assert reason in " ".join(result.warnings)


@pytest.mark.parametrize(
    "model",
    [
        {"drift": 0, "lower": 0},
        {"drift": "mean(y) - y", "start": [0, 0, 3]},
        {"drift": "0.05 * y", "volatility": "0.2 * y", "start": 1},
        {"drift": "y^2"},
        {"drift": ["y2", "-y1"]},
    ],
)
def test_an_equation_with_no_steady_state_says_so(model):
    with pytest.raises(Unstable, match="no steady state"):
        simulate(model, ["y1"])


def test_formulas_in_time_have_no_steady_state():
    with pytest.raises(SpecError, match="depend on t"):
        simulate({"drift": "sin(t) - y"}, ["y"])


def test_a_horizon_gives_no_truth_where_there_is_no_steady_state():
    model = {"drift": "mean(y) - y", "start": [0, 0, 3]}
    result = simulate(model, ["y1", "y1^2"], estimators={"euler": {"horizon": 10}}, tolerance=0.5)
    assert result.estimates["truth"].isna().all()
    assert "no steady state" in " ".join(result.warnings)


@pytest.mark.parametrize(
    ("model", "measure", "end"),
    [
        ({"drift": "-y", "volatility": "sqrt(1 + y^2)"}, "y^2", 1.5),
        ({"drift": "1 - y", "volatility": "2 * y", "start": 1}, "y", 1.5),
        ({"drift": "0.75 - y", "volatility": "sqrt(y)", "start": 1}, "1 / y", 1.5),
        ({"drift": -1, "volatility": 1, "lower": 0}, "exp(y / 2)", 4),
        ({"drift": -1, "volatility": 1, "lower": 3, "start": 3}, "1 / (y - 3)", 1),
        ({"drift": "-y", "volatility": 1}, "exp(y^2 / 4)", 4),
    ],
)
def test_the_tail_of_the_steady_law_says_which_moments_exist(model, measure, end):
    sde = Sde(**model)
    assert sde.moments_end(Measures(sde.measure_rows(measure, None), 1), math.inf) == pytest.approx(end, 0.02)


def test_a_measure_with_no_steady_mean_is_refused():
    with pytest.raises(SpecError, match="no mean"):
        simulate({"drift": "-y / 2", "volatility": "sqrt(1 + y^2)"}, ["y^2"])


def test_a_slow_sum_of_fast_coordinates_is_remembered():
    rng = np.random.default_rng(1)
    (fast, other), slow = rng.normal(size=(2, 1024)), rng.normal(size=(2, 1024)) / 100
    earlier = np.array([slow[0] + fast, slow[0] - fast])
    assert not forgotten(earlier, np.array([slow[0] + other, slow[0] - other]))
    assert forgotten(earlier, np.array([slow[1] + other, slow[1] - other]))


@pytest.mark.parametrize(("time", "share"), [("steady", 1), (1, 1 - math.exp(-1))])
def test_scenarios_and_derivatives_share_their_noise(time, share):
    scenarios = {"now": {}, "more": {"model.params.m": 1.05}}
    result = simulate(TUNED, ["y^2"], time=time, scenarios=scenarios, tolerance=0.01)
    assert_agrees(difference := result.tables["differences"], (1.05**2 - 1) * share**2)
    assert 10 * difference["std_error"][0] ** 2 < (result.estimates["std_error"] ** 2).sum()
    result = simulate(TUNED, ["y^2"], time=time, derivatives=["model.params.m"])
    assert_agrees(result.tables["derivatives"], 2 * share**2)


def test_a_steady_quantile_and_variance():
    assert_agrees(simulate(TUNED, ["quantile(y, 0.95)", "var(y)"]).estimates, [1 + 1.644854 / 2**0.5, 0.5])
