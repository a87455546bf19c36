"""Chains on which a plain interval is narrow and wrong: rare costs, heavy tails, slow and hidden parts."""

import math

import numpy as np
import pytest

import rbmcli
from experiments.coverage.chains import garch_moments
from experiments.coverage.harness import Case, judge, replicate
from experiments.coverage.markov import queue
from rbmcli.errors import Unstable
from rbmcli.models.base import STEADY
from rbmcli.models.chains.classes import chance_bounds
from rbmcli.models.chains.markov import Markov
from rbmcli.spec.experiment import load
from tests.support import assert_agrees

RARE_STATE = [[0.99, 0.01, 0], [0.5, 0.499, 0.001], [0, 0.1, 0.9]]
COST = {"cost": "10 * (y == 1) + 20 * (y == 2) + 10000 * (y == 3)"}
POISSON = {"dist": "exponential", "mean": 1}

# One file serves every test of a user's chain with two coordinates, since each file is compiled anew.
STEERED = """
start = (0.0, 0.0)

def step(y, t, rng, keep, wobble, flip, tick, threshold, weight):
    level = keep * y[1] + (1 - keep) + wobble * rng.normal() + tick
    if rng.random() < flip:
        level = 1 - level
    push = level if threshold == 0 else 1.0 * (level > threshold)
    return (10 + weight * push + rng.normal(), level)
"""
SCALAR = """
start = 1.0

def step(y, t, rng, noise, shock=0.0):
    if shock > 0:
        return 1 + noise * rng.normal() + (rng.random() < shock) / shock
    if noise > 0:
        return y + 0.1 * (y - y**3) + noise * rng.normal()
    u = rng.random()
    if y == 1:
        return 1.0 + (u < 0.01)
    if y == 2:
        return 1.0 + (u > 0.5) + (u > 0.999)
    return 2.0 + (u > 0.1)
"""


def run(model, **keys):
    return rbmcli.run({"model": model, "seed": 1, **keys}, workers=1)


def held(model, truths, runs, **keys):
    scores = judge(replicate(Case("", {"model": model, **keys}, truths), runs, workers=1))
    assert (scores["runs"] == runs).all() and (scores["padding"] < 4).all(), scores
    return scores["coverage"].min()


@pytest.fixture
def steered(write):
    usual = {"keep": 1.0, "wobble": 0.0, "flip": 0.0, "tick": 0.0, "threshold": 0.0, "weight": 1.0}
    file = write("steered.py", STEERED)
    return lambda **params: {"kind": "custom", "file": file, "params": usual | params}


def test_a_rare_costly_state():
    model = {"kind": "markov", "transition": RARE_STATE}
    assert run(model, measures=COST, samples=2)["truth"][0] == pytest.approx(12.1545, abs=1e-4)
    assert held(model, {}, 40, measures=COST, tolerance="15%") >= 0.9


@pytest.mark.parametrize("estimator", ["mc", "ddr", "debiased"])
def test_a_rare_costly_state_of_a_users_chain(estimator, write):
    model = {"kind": "custom", "file": write("scalar.py", SCALAR), "params": {"noise": 0.0}}
    time = "steady" if estimator == "debiased" else 60
    rows = run(
        model, measures=COST, time=time, estimators=estimator, samples=1000 if estimator == "mc" else 24
    )
    assert rows["ci_low"][0] < 12.15 < rows["ci_high"][0]


@pytest.mark.parametrize(("time", "chance"), [(2, 2e-4), ("steady", 3e-5)])
def test_a_rare_shock_inside_a_users_step(time, chance, write):
    model = {"kind": "custom", "file": write("scalar.py", SCALAR), "params": {"noise": 0.1, "shock": chance}}
    rows = run(model, time=time, samples=64)
    assert rows["ci_low"][0] < 2 < rows["ci_high"][0]


def test_a_rare_costly_state_in_a_total():
    laws = [np.linalg.matrix_power(RARE_STATE, step)[0] for step in range(20)]
    total = sum(laws) @ [10, 20, 10000]
    keys = {"measures": {"total": f"integral({COST['cost']})"}, "time": 20, "tolerance": "20%"}
    assert held({"kind": "markov", "transition": RARE_STATE}, {"total": total}, 10, **keys) >= 0.9


def test_a_rare_breakdown_that_lasts(steered):
    """ddr draws the early steps a few dozen times, and one path in 500 breaks."""
    chance = (1 - (1 - 4e-6) ** 1000) / 2
    rows = run(steered(flip=2e-6, weight=100.0), time=1000, measures=["y1", "y1 > 13.5"], samples=24)
    truths = [10 + 100 * chance, chance + 2.326e-4]
    assert ((rows["ci_low"] < truths) & (truths < rows["ci_high"])).all()
    harmless = run(steered(flip=2e-6, weight=0.0), time=1000, measures=["y1"], samples=24).iloc[0]
    assert harmless["ci_high"] - harmless["ci_low"] < 5 * harmless["std_error"]


@pytest.mark.parametrize("estimator", ["mc", "ddr"])
def test_a_rare_and_very_long_service(estimator):
    """The three customers before this one came all at once."""
    service = {"dist": "hyperexponential", "probabilities": [0.9999, 0.0001], "means": [0.3, 1000]}
    model = {"kind": "gg1", "interarrival": {"dist": "deterministic", "value": 1e-9}, "service": service}
    assert held(model, {"y1": 3 * 0.39997}, 10, time=3, estimators=estimator, tolerance="20%") >= 0.9


def test_debiased_is_not_misled_by_a_trap_or_a_period():
    trap = [[0.5, 0.5 - 1e-9, 1e-9], [0.5, 0.5, 0], [1e-9, 0, 1 - 1e-9]]
    for matrix in (trap, np.roll(np.eye(3), 1, axis=1).tolist()):
        with pytest.raises(Unstable):
            run({"kind": "markov", "transition": matrix}, estimators={"debiased": {"max_steps": 4200}})


def test_a_state_that_is_too_rare_to_matter_costs_nothing():
    short, long = (run({"kind": "markov", "transition": queue(n, 0.4).tolist()}) for n in (40, 600))
    assert long["cost"][0] < 1.15 * short["cost"][0]


@pytest.mark.parametrize("time", [3, 2000, STEADY])
def test_no_chance_exceeds_its_bound_and_none_is_far_below(time):
    model = Markov(transition=queue(30, up=0.3).tolist())
    [bounds], law = chance_bounds(model.matrix(), model.classes, [time]), model.law(time)
    assert (law <= bounds * (1 + 1e-9)).all() and (bounds <= 30 * law).all()


@pytest.mark.parametrize("estimator", ["regenerative", "cftp"])
@pytest.mark.parametrize(
    ("matrix", "start", "mean"),
    [
        ([[0.5, 0.5, 0], [0, 0.6, 0.4], [0, 0.3, 0.7]], 1, 18 / 7),
        ([[1, 0, 0, 0], [0.5, 0, 0.5, 0], [0, 0.5, 0, 0.5], [0, 0, 0, 1]], 2, 2),
        ([[1, 0, 0, 0], [1e-20, 1, 3e-20, 0], [0, 0, 0, 1], [0, 0, 1, 0]], 2, 0.25 + 0.75 * 3.5),
        ([[1, 0, 0], [0, 0.5, 0.5], [0, 0.5, 0.5]], 3, 2.5),
    ],
    ids=["a transient state", "gambler's ruin", "slow leaks and a cycle", "a class that is out of reach"],
)
def test_the_long_run_of_a_reducible_chain(matrix, start, mean, estimator):
    rows = run({"kind": "markov", "transition": matrix, "start": start}, estimators=estimator)
    assert rows["truth"][0] == pytest.approx(mean)
    assert_agrees(rows)


def test_what_is_certain_in_the_long_run_ends_at_once():
    rows = run({"kind": "markov", "transition": [[0.5, 0.5], [0, 1]]}, measures=["y == 1", "1 / (y - 1)"])
    assert rows[["ci_low", "ci_high", "status"]].to_numpy().tolist() == [[0, 0, "ok"], [1, 1, "ok"]]


@pytest.mark.parametrize(
    ("service", "wait"),
    [({"dist": "lognormal", "mean": 0.5, "scv": 16}, 4.25), ({"dist": "pareto", "scale": 1, "shape": 3}, 1)],
)
def test_a_heavy_tailed_mean_wait(service, wait):
    model = {"kind": "gg1", "interarrival": POISSON, "service": service}
    assert held(model, {"y1": wait}, 10, tolerance="10%") >= 0.8
    assert_agrees(run({"kind": "mtgi1", "rate": 1, "service": service}), wait)
    assert_agrees(run({**model, "kind": "fork-join", "service": [service]}), wait + 0.5)


def test_lindleys_identity_serves_two_servers_and_any_arrivals():
    """Beside a server that is never the slower, the time is that of a queue with a known mean."""
    services = [{"dist": "pareto", "scale": 1, "shape": 3}, {"dist": "deterministic", "value": 1e-6}]
    model = {
        "kind": "fork-join",
        "interarrival": {"dist": "gamma", "mean": 1, "scv": 0.5},
        "service": services,
    }
    # With gaps of two phases the mean wait is 1 / r + 1 / 2, where (2 - r)^2 = 4 E exp(-r S).
    assert_agrees(run(model), 1 / 3.32433 + 0.5 + 0.5)


def test_garch_is_doubtful_where_rare_paths_carry_the_variance():
    model = {"w": 2e-6, "alpha": 0.1, "beta": 0.88, "start": 1e-4}
    assert garch_moments(**model, steps=500)[1] == pytest.approx(2.02036e-8, rel=1e-5)
    keys = {"measures": ["y", "y^2", "y^4"], "samples": 256}
    assert run({"kind": "garch", **model}, time=500, **keys)["status"].tolist() == ["ok", *["doubtful"] * 2]
    soon = run({"kind": "garch", **model}, time=5, **keys)
    assert soon["status"].tolist() == ["ok", "ok", "doubtful"]
    assert_agrees(soon[:2], garch_moments(**model, steps=5))


@pytest.mark.parametrize(
    "model",
    [
        {"kind": "gtd1", "rate": 0.9},
        {"kind": "mtgi1", "rate": 0.8, "service": POISSON},
        {"kind": "gg1", "interarrival": POISSON, "service": {"dist": "exponential", "mean": 0.8}},
    ],
)
def test_an_exponential_measure_has_a_mean_only_below_the_tails_rate(model):
    assert load({"model": model, "measures": ["exp(0.1 * y)"]}).tasks
    with pytest.raises(rbmcli.SpecError, match="has no mean"):
        load({"model": model, "measures": ["exp(0.26 * y)"]})


@pytest.mark.parametrize(
    "model",
    [
        {"kind": "garch", "w": 1, "alpha": 0.3, "beta": math.nextafter(0.7, 0)},
        {"kind": "gtd1", "rate": "0.3 / (0.1 * 3)"},
        {"kind": "mtgi1", "rate": 49, "service": {"dist": "exponential", "mean": 1 / 49}},
        {
            "kind": "gg1",
            "interarrival": {"dist": "uniform", "low": 0.2, "high": 0.4},
            "service": {"dist": "exponential", "mean": 0.3},
        },
    ],
)
def test_a_load_of_one_is_unstable_however_it_rounds(model):
    with pytest.raises(Unstable):
        load({"model": model})


@pytest.mark.parametrize(
    ("params", "mean"),
    [
        ({"keep": 0.9995, "wobble": 0.002}, 11),
        ({"keep": 0.9995, "threshold": 0.95}, 11),
        ({"flip": 1e-3}, 10.5),
    ],
    ids=["a slow level", "a level that acts past a threshold", "a rare switch"],
)
def test_debiased_waits_for_a_coordinate_that_the_measure_does_not_read(steered, params, mean):
    rows = run(steered(**params), measures=["y1"], samples=64)
    assert rows["status"][0] == "ok" and rows["std_error"][0] < 0.1
    assert_agrees(rows, mean)


def test_debiased_does_not_wait_for_a_coordinate_that_cannot_matter(steered):
    for params in ({"tick": 1.0}, {"keep": 0.99999, "wobble": 0.001}, {}):
        rows = run(steered(weight=0.0, **params), measures=["y1"])
        assert rows["status"][0] == "ok" and rows["cost"][0] < 3e6
        assert_agrees(rows, 10)


def test_debiased_refuses_a_level_that_is_too_slow_to_have_acted_yet(steered):
    with pytest.raises(Unstable):
        run(
            steered(keep=1 - 1e-8, threshold=0.5),
            measures=["y1"],
            estimators={"debiased": {"max_steps": 9000}},
        )


def test_a_regime_that_no_path_reaches_makes_the_rows_doubtful(steered, write, caplog):
    rows = run(steered(flip=1e-13), measures=["y1"], estimators={"debiased": {"max_steps": 9000}})
    assert rows["status"][0] == "doubtful" and "y2 never changed" in caplog.text
    wells = {"kind": "custom", "file": write("scalar.py", SCALAR)}
    assert run({**wells, "params": {"noise": 0.04}})["status"][0] == "doubtful"
    assert "also settles near y = -" in caplog.text
    crossing = run({**wells, "params": {"noise": 0.2}}, samples=64)
    assert crossing["status"][0] == "ok"
    assert_agrees(crossing, np.zeros(1))
