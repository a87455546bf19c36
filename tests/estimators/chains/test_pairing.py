"""Scenarios, derivatives and quantiles, through each estimator for chains."""

import math

import pytest

from experiments.coverage.markov import queue
from rbmcli.runner.executors import open_executor
from rbmcli.runner.experiment import run_experiment
from rbmcli.spec.experiment import load
from tests.support import assert_agrees

MM1 = {
    "kind": "gg1",
    "interarrival": {"dist": "exponential", "mean": 1},
    "service": {"dist": "exponential", "mean": 0.5},
}
GARCH = {"kind": "garch", "w": 1, "alpha": 0.08, "beta": 0.7}
WALK = {"kind": "markov", "transition": queue(12, up=0.4).tolist()}


def run(model, **keys):
    with open_executor(1) as executor:
        return run_experiment(load({"model": model, "seed": 1, **keys}), executor, None)


@pytest.mark.parametrize(
    ("model", "change", "time", "estimator"),
    [
        *((GARCH, {"model.alpha": 0.084}, 60, name) for name in ("ddr", "rdr", "mc", "truncated-mlmc")),
        (GARCH, {"model.alpha": 0.084}, "steady", "debiased"),
        (MM1, {"model.service.mean": 0.525}, "steady", "importance"),
        (WALK, {"model.transition": queue(12, up=0.42).tolist()}, "steady", "regenerative"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_shared_noise_cuts_the_variance_of_a_small_change_tenfold(model, change, time, estimator):
    results = run(model, time=time, estimators=estimator, scenarios={"a": {}, "b": change}, samples=512)
    differences = results.tables["differences"]
    assert 10 * differences["std_error"][0] ** 2 < (results.estimates["std_error"] ** 2).sum()
    assert_agrees(differences)


@pytest.mark.parametrize(
    ("time", "estimator"), [(200, "ddr"), ("steady", "debiased"), ("steady", "importance")]
)
def test_a_derivative_and_a_quantile_of_the_wait(time, estimator):
    """With service mean m the wait has mean m^2 / (1 - m), and exceeds y with chance m exp(y - y / m)."""
    keys = {"time": time, "estimators": estimator, "tolerance": "5%"}
    assert_agrees(run(MM1, derivatives=["model.service.mean"], **keys).tables["derivatives"], 3)
    quantiles = run(MM1, measures=["quantile(y, 0.95)", "quantile(y, 0.3)"], **keys).estimates
    assert_agrees(quantiles, [math.log(10), 0])
