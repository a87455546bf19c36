"""Finite buffers, against closed forms and against Markov chains on a fine grid."""

import math

import numpy as np
import pytest

import rbmcli
from experiments import buffered, models
from rbmcli.errors import Unstable
from tests.support import assert_agrees


def run(model, **spec):
    rows = rbmcli.run({"model": {"kind": "rbm", **model}, "seed": 1, "tolerance": "1%", **spec})
    assert (rows["status"] == "ok").all()
    return rows


def test_between_two_walls_the_law_is_an_exponential_cut_off():
    model = {"drift": [-0.5, 3, 0, -1], "upper": [1, 100, 1e-3, "unlimited"]}
    rows = run(model, measures=["y", "y1^2", "y1 > 0.5", "y2 > 99.5"])
    exact = [1 - 1 / (math.e - 1), 100 - 1 / 6, 5e-4, 0.5, 2 - 3 / (math.e - 1)]
    exact += [1 / (1 + math.exp(0.5)), 1 - math.exp(-3)]
    assert rows["truth"].tolist() == pytest.approx(exact)
    assert_agrees(rows)


@pytest.mark.parametrize(
    "model",
    [
        {**models.HARRISON_TANDEM, "upper": [1, 2]},
        {**models.HARRISON_TANDEM, "drift": [0.5, 0.1], "upper": [2, 3]},
        {"drift": [-0.2, 0.3], "upper": [1, 0.7], "reflection": [[1, -0.7], [-0.8, 1]]},
    ],
)
def test_coordinates_that_push_each_other(model):
    means = buffered.steady_means(model)
    assert_agrees(run(model), means)
    assert_agrees(run(model, time=30, tolerance="4%"), means)


def test_a_small_buffer_passes_the_right_flow_to_a_slow_coordinate():
    """Its face pushes at the rate 1 / (2 * 0.5). Long steps would push less, and y2 would overflow."""
    model = {**models.HARRISON_TANDEM, "drift": [0, 0.5]}
    means = buffered.steady_means({**model, "upper": [0.5, 14]})
    rows = run({**model, "upper": [0.5, None]}, measures=["y2"], tolerance="10%")
    assert_agrees(rows, means[1])
    with pytest.raises(Unstable, match="y2"):
        run({**model, "upper": [1, np.inf]})


def test_at_a_time():
    rows = run({"drift": 1, "upper": 1.5, "start": 0.3}, measures=["y", "y^2"], time=0.7)
    assert rows["truth"].isna().all()
    assert_agrees(rows, buffered.at_a_time(1, 1, 1.5, 0.3, 0.7))


@pytest.mark.parametrize(
    ("keys", "rest", "words"),
    [
        ("upper: [1, 0]", "", ["line 1", "model.upper.2", "no room"]),
        ("upper: [1, 2], start: [0, 3]", "", ["model.start.2", "above its `upper` limit of 2"]),
        ("upper: [1, 2], start: [0, 0, 0]", "", ["model.upper", "size 2"]),
        ("upper: 1", "estimators: euler", ["line 2", "finite buffers", "ergodic"]),
        ("upper: 1", "estimators: mlmc", ["finite buffers"]),
        ("upper: 1", "estimators: exact\ntime: 1", ["finite buffers", "adaptive-mlmc"]),
    ],
)
def test_refusals(rbm, write, keys, rest, words):
    ending = rbm("check", write("bad.yaml", f"model: {{kind: rbm, drift: -1, {keys}}}\n{rest}"))
    assert ending.status == 2
    assert all(word in " ".join(ending.stderr.split()) for word in words), ending.stderr
