"""Far tails of reflected Brownian motion, against closed forms."""

import math

import numpy as np
import pytest

import rbmcli
from experiments import models
from rbmcli.kernels.splitting.heights import Forms
from rbmcli.kernels.splitting.resampling import resample
from rbmcli.spec.experiment import load
from tests.support import assert_agrees

ONE = {"kind": "rbm", "drift": -1}


def run(model, measures, **spec):
    rows = rbmcli.run(
        {"model": model, "measures": measures, "tolerance": "20%", "seed": 1, **spec}, workers=1
    )
    assert set(zip(rows["estimator"], rows["status"], strict=True)) == {("splitting", "ok")}
    return rows


@pytest.mark.parametrize(
    ("model", "measures", "spec"),
    [
        (models.HARRISON_TANDEM, ["y1", "y1 + y2 > 12", "y2 > 1"], {}),
        (models.product_form_line([1.5, 1.2, 1]), ["y3 > 10"], {}),
        ({"kind": "symmetric", "dim": 3}, ["max(y) > 5"], {}),
        ({**ONE, "upper": 6}, ["y > 5.5"], {}),
        (ONE, ["y > 4"], {"time": [1, 2]}),
    ],
)
def test_rare_chances_agree_with_their_closed_forms(model, measures, spec):
    assert_agrees(run(model, measures, **spec))


def test_a_peak_by_a_time_counts_crossings_between_steps():
    """Without drift the path is the size of a Brownian motion, which leaves by either side."""
    rows = run({"kind": "rbm", "drift": 0}, ["highest(y) > 6"], time=1)
    assert_agrees(rows, [2 * math.erfc(6 / math.sqrt(2))])


@pytest.mark.parametrize(
    ("model", "measure", "name"),
    [
        (ONE, "y > 2", "ergodic"),
        (ONE, "y > 6", "splitting"),
        (ONE, "12 < 2 * y", "splitting"),
        (ONE, "y < 1e-5", "ergodic"),
        ({**ONE, "upper": 5}, "y > 6", "ergodic"),
        ({"kind": "symmetric", "dim": 100}, "y1 > 3.6", "splitting"),
        ({"kind": "symmetric", "dim": 100}, "y > 3.6", "ergodic"),
    ],
)
def test_it_is_the_default_where_it_is_cheaper(model, measure, name):
    assert load({"model": model, "measures": [measure]}).tasks[0].estimator_name == name


@pytest.mark.parametrize(
    ("keys", "name"),
    [
        ({"tolerance": 0.01}, "ergodic"),
        ({"tolerance": 1e-7}, "splitting"),
        ({"samples": 1000}, "ergodic"),
        ({"optimise": {"require": ["tail <= 0.01"]}}, "ergodic"),
        ({"optimise": {"require": ["tail <= 1e-6"]}}, "splitting"),
    ],
)
def test_it_is_not_the_default_where_a_bound_will_do(keys, name):
    assert load({"model": ONE, "measures": {"tail": "y > 6"}, **keys}).tasks[0].estimator_name == name


def test_it_says_so_if_it_had_nothing_to_split():
    result = rbmcli.simulate(ONE, estimators="splitting", tolerance="10%", seed=1)
    assert_agrees(result.estimates)
    assert any("Nothing was split" in note for note in result.notes)


def test_resampling_keeps_each_walkers_weight_on_average_and_the_total_always():
    rng, repeats, population = np.random.default_rng(1), 4000, 48
    heights = np.tile(rng.uniform(-6, 1, population), (repeats, 1))
    before = np.exp(-heights[0]) * rng.uniform(0.5, 1.5, population)
    before /= before.sum()
    weights = np.tile(before, (repeats, 1))
    parents = resample(heights, weights, np.zeros(heights.shape, np.intp), rng.random(repeats), 0.7)
    assert np.allclose(weights.sum(axis=1), 1)
    assert (parents // population == np.arange(repeats)[:, None]).all()
    inherited = np.bincount(parents.ravel(), weights.ravel(), weights.size).reshape(weights.shape)
    errors = inherited.std(axis=0) / math.sqrt(repeats)
    assert (abs(inherited.mean(axis=0) - before) <= 4 * errors + 1e-12).all()


def test_heights_match_plain_numpy():
    rng = np.random.default_rng(1)
    matrix, offsets, states = (
        rng.normal(size=(3, 8)) * (rng.random((3, 8)) < 0.6),
        rng.normal(size=3),
        rng.random((4, 9)),
    )
    plain = (matrix @ np.vstack([states, np.sqrt(states)]) + offsets[:, None]).max(axis=0)
    assert np.allclose(Forms.of(matrix, offsets).highest(states), plain)
