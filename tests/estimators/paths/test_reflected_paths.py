"""Reflected Brownian motion through time, against closed forms and the backward equation."""

import numpy as np
import pytest

import rbmcli
from experiments import buffered, models, passages
from tests.support import assert_agrees

QUEUE = {"kind": "rbm", "drift": -1}


def run(model, time, measures, **keys):
    spec = {"model": model, "time": time, "measures": measures, "seed": 1, "samples": 20_000} | keys
    return rbmcli.run(spec, workers=1)


def test_each_time_has_its_own_law():
    rows = run(models.HARRISON_TANDEM, [0.01, 0.3, 1, 40], ["y1", "y1 > 0.1"])
    assert rows["time"].tolist() == [0.01, 0.01, 0.3, 0.3, 1, 1, 40, 40]
    assert_agrees(rows)


def test_peaks_and_passages():
    def truths(time):
        return [passages.mean_highest(-1, 1, 0, time), *passages.passage(-1, 1, 0, 1.2, time)]

    rows = run(QUEUE, [1, 5], ["highest(y)", "highest(y) > 1.2", "first(y > 1.2)"])
    assert_agrees(rows, truths(1) + truths(5))


def test_leaving_an_interval():
    model = {"kind": "rbm", "drift": 0.5, "start": 1, "upper": 2}
    rows = run(model, 15, ["first(y >= 2) < first(y <= 0)", "first((y >= 2) + (y <= 0))"], samples=5000)
    assert_agrees(rows, [0.73106, 0.92423])


def test_a_start_too_high_for_the_wall_to_matter():
    measures = ["average(y > 1000) > 0.75", "lowest(y)", "integral(y * (t > 0.3))"]
    rows = run({"kind": "rbm", "drift": 0, "start": 1000}, 1, measures)
    assert_agrees(rows, [1 / 3, 1000 - np.sqrt(2 / np.pi), 700])


def test_a_finite_buffer():
    rows = run({**QUEUE, "upper": 0.8, "start": 0.2}, 2, ["y", "integral(y)", "highest(y) >= 0.8"])
    level, area = (
        buffered.at_a_time(-1, 1, 0.8, 0.2, 2)[0],
        passages.integral(-1, 1, 0.2, 0.8, 2, lambda y: y),
    )
    assert_agrees(rows, [level, area, passages.passage(-1, 1, 0.2, 0.8, 2)[0]])


@pytest.mark.parametrize(("quantity", "weights"), [("y2", [0, 1]), ("sum(y)", [1, 1])])
def test_a_coordinate_that_is_pushed(quantity, weights):
    model = {**models.HARRISON_TANDEM, "upper": [3, 3]}
    rows = run(model, 2, [f"highest({quantity}) > 1.5", f"first({quantity} > 1.5)"])
    assert_agrees(rows, passages.passage_of_a_pair(model, weights, 1.5, 2))


def test_the_largest_of_independent_coordinates():
    rows = run({"kind": "symmetric", "dim": 3, "r": 0, "rho": 0}, 2, ["highest(max(y)) > 1.5"])
    assert_agrees(rows, 1 - (1 - passages.passage(-1, 1, 0, 1.5, 2)[0]) ** 3)


def test_rows_that_the_walls_settle_do_not_hold_up_a_run():
    measures = ["lowest(y)", "highest(y) > 2", "first(y > 3)", "first(y < 1)", "average(y > 2)"]
    rows = run({**QUEUE, "upper": 2}, 5, measures, samples=None)
    assert set(rows["status"]) == {"ok"}
    assert rows["ci_low"].tolist() == rows["ci_high"].tolist() == [0, 0, 5, 0, 0]


def test_scenarios_share_their_noise():
    scenarios = {"now": {}, "faster": {"model.drift": [-1.05, 0]}}
    keys = {"time": [1, 6], "measures": ["y2", "highest(y1)"], "samples": 2000, "seed": 1}
    result = rbmcli.simulate(models.HARRISON_TANDEM, scenarios=scenarios, **keys)
    apart = np.square(result.estimates["std_error"].to_numpy()).reshape(2, -1).sum(axis=0)
    assert (apart > 10 * result.tables["differences"]["std_error"].to_numpy() ** 2).all()


def test_drawn_paths_have_the_law_at_each_time():
    draws = rbmcli.sample(QUEUE, 4000, time=[0.2, 1], seed=1).groupby("time")["y1"]
    assert (
        abs(draws.mean() - run(QUEUE, [0.2, 1], "y", samples=100)["truth"].to_numpy()) < 4 * draws.sem()
    ).all()


@pytest.mark.parametrize("estimator", ["euler", "exact", "ergodic"])
@pytest.mark.parametrize(("time", "measure"), [([1, 2], "y"), (1, "highest(y)")])
def test_other_estimators_name_the_one_that_can(estimator, time, measure):
    with pytest.raises(rbmcli.SpecError, match=r"Use (one of: )?adaptive-mlmc(?!, e)"):
        run(QUEUE, time, measure, estimators=estimator)


@pytest.mark.parametrize("start", [0.7, 2])
def test_a_fluid_with_no_noise_empties_on_time(start):
    rows = run({**QUEUE, "covariance": [[0]], "start": start}, [1, 3], "first(y <= 0)", samples=None)
    assert_agrees(rows, [min(start, 1), start])
