"""`ergodic` and `adaptive-mlmc`: the default estimators, whose intervals include the bias."""

import numpy as np
import pytest

import rbmcli
from experiments import models
from experiments.coverage.harness import Case, judge, replicate
from rbmcli.estimators.reflected import controls
from rbmcli.estimators.summary import Moments
from tests.support import assert_agrees


def run(model, **spec):
    return rbmcli.run({"model": model, "seed": 1, "tolerance": "3%", **spec})


@pytest.mark.parametrize(
    ("model", "measures"),
    [
        (models.HARRISON_TANDEM, ["y", "y^2", "y1 * y2", "y1 + y2 > 1"]),
        ({"kind": "symmetric", "dim": 12}, ["y1", "max(y)", "min(y)", "y2 < 0.01"]),
        (models.CORNERED, ["y"]),
        (models.dai_zhang_line(30), ["y"]),
        (models.random_product_form(4, 7), ["y", "y1 * y2", "max(y)"]),
    ],
)
def test_steady_states_match_their_closed_forms(model, measures):
    rows = run(model, measures=measures)
    assert set(rows["estimator"]) == {"ergodic"}
    assert (rows["status"] == "ok").all()
    assert_agrees(rows)
    assert (rows["ci_high"] - rows["estimate"] <= 0.03 * rows["estimate"]).all()


def test_intervals_hold_only_with_the_bias_term():
    """On the slowly converging model, at a fixed amount of work, where the bias outweighs the noise."""
    rows = replicate(
        Case("cornered", {"model": models.CORNERED, "measures": ["mean(y)"], "samples": 1400}), 60
    )
    without = rows.assign(ci_low=rows["ci_low"] + rows["bias"], ci_high=rows["ci_high"] - rows["bias"])
    assert judge(without)["coverage"][0] < 0.92 <= judge(rows)["coverage"][0]


@pytest.mark.parametrize(("time", "tolerance"), [("steady", "6%"), (1, "6%")])
def test_intervals_cover_and_are_not_padded(time, tolerance):
    spec = {
        "model": models.HARRISON_TANDEM,
        "measures": ["y", "y1 > 1"],
        "time": time,
        "tolerance": tolerance,
    }
    scores = judge(replicate(Case("tandem", spec), 150))
    assert scores["coverage"].mean() >= 0.92
    assert scores["padding"].max() < 4


@pytest.mark.parametrize("time", ["steady", 2.0])
@pytest.mark.parametrize(
    ("speed", "units"), [(1e-6, [1, 1]), (1e6, [1, 1]), (1, [1e6, 1]), (1e6, [1e6, 1e-6])]
)
def test_units_do_not_matter(time, speed, units):
    def scaled(speed, units):
        units = np.array(units, dtype=float)
        reflection = np.array([[1, -0.3], [-0.9, 1]]) * units[:, None] / units
        covariance = speed * np.array([[1, 0.3], [0.3, 2]]) * np.outer(units, units)
        model = {
            "kind": "rbm",
            "drift": -speed * units * [1, 0.2],
            "covariance": covariance,
            "reflection": reflection,
        }
        rows = run(model, time=time if time == "steady" else time / speed, tolerance="2%")
        return rows["estimate"] / units, rows["std_error"] / units, rows["bias"] / units, rows["cost"][0]

    (base, base_error, base_bias, base_cost), (value, error, bias, cost) = (
        scaled(1, [1, 1]),
        scaled(speed, units),
    )
    assert (abs(value - base) < 4 * np.hypot(error, base_error) + bias + base_bias).all()
    assert 1 / 3 < cost / base_cost < 3


def test_all_200_means_cost_a_200th_of_the_papers_run():
    rows = run({"kind": "symmetric", "dim": 200}, tolerance=0.02)
    assert rows["cost"][0] < 8.1e9 / 200
    assert_agrees(rows)


def test_a_model_near_instability_warms_up():
    """The second coordinate is a million times slower than the first. Its workload y1 + y2 has variance 2."""
    rows = run({"kind": "rbm", "drift": [-1, 0.999], "reflection": [[1, 0], [-1, 1]]})
    assert (rows["status"] == "ok").all()
    assert abs(rows["estimate"][1] - 1000) < 4 * rows["std_error"][1] + rows["bias"][1] + 0.5


@pytest.mark.parametrize("time", ["steady", 1.0])
def test_feedback_near_one_does_not_hide_in_levels_that_agree(time):
    """Work bounces between the faces 10,000 times faster than it drains. Long steps are all 50% too high."""
    rows = run({"kind": "symmetric", "dim": 2, "beta": 1e-4}, measures=["mean(y)"], samples=200, time=time)
    assert rows["ci_low"][0] <= 5e-5 <= rows["ci_high"][0]


def test_a_long_line_fills_before_it_is_measured():
    assert_agrees(run(models.line([0.9] * 60), measures=["wait(s60)"]))


def test_a_fast_coordinate_is_resolved_although_long_steps_agree_with_each_other():
    """Steps far above its time scale all give the third mean as 1/2000, and so show no bias."""
    model = {"kind": "rbm", "drift": [-1, -1000, 0], "reflection": [[1, 0, 0], [0, 1, 0], [0, -1, 1]]}
    rows = run(model, measures=["y1", "y3", "2 + y1 + 1000 * y3"])
    assert_agrees(rows, [0.5, 0.00075, 3.25])
    assert rows["cost"][0] < 1e8


def test_a_singular_covariance():
    model = {"kind": "rbm", "drift": [-1, -1, -1], "covariance": [[1, 1, 0], [1, 1, 0], [0, 0, 0]]}
    rows = run(model)
    assert_agrees(rows, [0.5, 0.5, 0])
    assert (rows["status"] == "ok").all()


@pytest.mark.parametrize(
    ("model", "time", "truth"),
    [
        ({"kind": "rbm", "drift": [-1, 2], "covariance": [[1, 0.9], [0.9, 1]], "start": [0.3, 0]}, 1.5, None),
        ({"kind": "rbm", "drift": -1, "start": 1e9}, 1, None),
        (models.HARRISON_TANDEM, 1e8, [0.5, 0.75]),
    ],
)
def test_answers_at_a_time(model, time, truth):
    rows = run(model, time=time, tolerance=0.02)
    assert set(rows["estimator"]) == {"adaptive-mlmc"}
    assert (rows["status"] == "ok").all()
    assert_agrees(rows, truth)


def test_a_rare_event_that_the_first_level_misses_is_still_found():
    rows = run(
        {"kind": "rbm", "drift": -1},
        time=1,
        measures=["y > 2.8", "pos(y - 2.8)"],
        tolerance="50%",
        replications=12,
    )
    assert (rows["status"] == "ok").all()
    assert_agrees(rows[rows["measure"] == "y > 2.8"])


def test_cross_fitted_controls_cut_the_variance_and_add_no_bias():
    noise = np.random.default_rng(1).exponential(size=(4000, 3, 40)) - 1
    values = noise[:, 0] + 0.2 * noise[:, 0] ** 2
    corrected = controls.controlled(controls.fold_moments(values, noise))
    assert abs(corrected.mean.mean() - 0.2) < 4 * corrected.mean.std() / np.sqrt(4000)
    assert corrected.variance.mean() < Moments.of(values).variance.mean() / 4
