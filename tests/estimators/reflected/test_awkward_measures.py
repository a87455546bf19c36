"""Measures that live in a thin layer or a far tail, or have no mean at all."""

import math

import numpy as np
import pytest

import rbmcli
from experiments import models
from rbmcli.estimators.reflected.thin_layers import ThinLayers
from rbmcli.spec.experiment import load
from tests.support import assert_agrees

ONE = {"kind": "rbm", "drift": -1}
CORRELATED = {"kind": "rbm", "drift": -1, "covariance": [[1, 0.9], [0.9, 1]]}


def estimator(model, measures):
    return load({"model": model, "measures": measures}).tasks[0].estimator()


def test_a_thin_product():
    """The truth is from Harrison's density. Three levels, which agree well, are 12% too high."""
    spec = {"model": models.HARRISON_TANDEM, "measures": ["y1 * y2 < 0.001"], "tolerance": "10%"}
    rows = rbmcli.run({**spec, "seed": 1, "replications": 4})
    assert (rows["status"] == "ok").all()
    error = np.hypot.reduce(rows["std_error"]) / len(rows)
    assert abs(rows["estimate"].mean() - 0.030059) < 3 * error + rows["bias"].mean()


def test_a_layer_is_found_in_any_form_and_only_where_the_step_errs():
    same = [
        "y2 < 0.005",
        "sqrt(y2) < sqrt(0.005)",
        "1 / y2 > 200",
        "1 - (y2 >= 0.005)",
        "min(floor(200 * y2), 1)",
    ]
    found = estimator(models.HARRISON_TANDEM, [*same, "exp(-200 * y2)", "y1 < 0.005", "y2 > 1", "y2"])
    layers = ThinLayers(found.measures, found.process, found.process.typical_sizes)
    coarse, fine = (layers.of(step, np.full(9, 0.5)) for step in (1 / 32, 1e-6))
    # At the first step the extrapolated chance of 0.00947 is 8% too high.
    assert 0.08 * 0.00947 < coarse[0] < 0.2 * 0.00947
    assert coarse[1:6] == pytest.approx(coarse[0], rel=0.1)
    assert not coarse[6:].any()
    assert fine.max() < 1e-5


def test_a_measure_that_is_rarely_positive():
    rows = rbmcli.run({"model": ONE, "time": 1, "measures": ["pos(y - 2.5)"], "tolerance": 1e-4, "seed": 1})
    assert rows["status"][0] == "ok"
    assert_agrees(rows, 1.6724e-4)


@pytest.mark.parametrize(
    ("model", "measure"),
    [
        (ONE, "exp(2 * y)"),
        (ONE, "1 / y"),
        (models.HARRISON_TANDEM, "exp(y2)"),
        (models.HARRISON_TANDEM, "exp(y1 + y2)"),
        (models.HARRISON_TANDEM, "exp(0.1 * y1 * y2)"),
        (CORRELATED, "exp(1.1 * (y1 + y2))"),
        (models.dai_zhang_line(2), "1 / (y1 + y2)^2"),
    ],
)
def test_a_measure_with_no_mean_is_refused(model, measure):
    with pytest.raises(rbmcli.SpecError, match="no mean"):
        estimator(model, [measure])


def test_measures_with_a_mean_are_accepted_and_a_missing_variance_is_known():
    for model, measures, lacking in [
        (ONE, ["exp(1.5 * y)", "exp(0.9 * y)", "log(y)"], [True, False, False]),
        (models.HARRISON_TANDEM, ["exp(0.8 * y2)", "y1 * y2^3", "y1 / (1 + y2)"], [True, False, False]),
        (CORRELATED, ["exp(0.8 * (y1 + y2))", "exp(0.4 * (y1 + y2))"], [True, False]),
        ({**ONE, "upper": 3}, ["exp(5 * y)", "log(3 - y)"], [False, False]),
    ]:
        assert estimator(model, measures).lacks_variance().tolist() == lacking


def test_only_the_coordinates_upstream_of_the_measures_are_simulated():
    def cost(dim, measure):
        rows = rbmcli.run(
            {"model": models.dai_zhang_line(dim), "measures": [measure], "samples": 500, "seed": 1}
        )
        assert_agrees(rows)
        return rows["cost"][0]

    assert math.isclose(cost(200, "y1"), cost(1, "y1"), rel_tol=0.3)
    with pytest.raises(rbmcli.SpecError, match="at y4 = "):
        rbmcli.run({"model": {**ONE, "dim": 5}, "measures": ["log(y4 - 1)"]})
