import math

import numpy as np
import pytest

from experiments import models
from rbmcli.errors import Unstable
from rbmcli.spec.experiment import load


def truths(model, measures, time="steady"):
    question = load({"model": model, "measures": measures, "time": time}).tasks[0].question
    return question.model.truths(question.measures, question.time)


def test_one_dimension_is_exponential():
    found = truths(
        {"kind": "rbm", "drift": -2, "covariance": 3}, ["y", "y^2", "y > 1", "1 > 2 * y", "sqrt(y)"]
    )
    mean = 0.75
    expected = [
        mean,
        2 * mean**2,
        math.exp(-1 / mean),
        1 - math.exp(-0.5 / mean),
        math.sqrt(math.pi * mean) / 2,
    ]
    assert found == pytest.approx(expected)


def test_harrisons_tandem():
    found = truths(models.HARRISON_TANDEM, ["y", "y^2", "y1 + y2 > 1", "max(y)"])
    assert found[:5] == pytest.approx([0.5, 0.75, 0.5, 1.25, 0.48392386], abs=1e-8)
    assert found[5] is None


def test_symmetric_models():
    harmonic = sum(1 / k for k in range(1, 21))
    found = truths(
        {"kind": "symmetric", "dim": 20}, ["y3", "sum(y)", "max(y)", "min(y)", "y1 * y2", "mean(y > 1)"]
    )
    assert found == pytest.approx([0.4, 8, 0.4 * harmonic, 0.02, 0.16, math.exp(-2.5)])
    assert truths(models.CORNERED, ["y1", "y1^2", "y1 > 1"]) == [pytest.approx(1 / 3), None, None]


def test_a_product_form_matches_sampled_exponentials():
    question = (
        load(
            {
                "model": models.dai_zhang_line(4),
                "measures": ["y", "y1 + 2 * y3 > 2", "max(y) < 1", "(y1 > 1) * y2", "max(y2, y4)"],
            }
        )
        .tasks[0]
        .question
    )
    states = np.random.default_rng(1).exponential(1 / np.arange(1, 5)[:, None], (4, 200_000))
    values = question.measures.evaluate(states)
    errors = values.mean(axis=1) - question.model.truths(question.measures, question.time)
    assert (abs(errors) < 4 * values.std(axis=1) / np.sqrt(200_000)).all()


def test_only_a_coordinate_that_nothing_pushes_has_a_law_at_a_time():
    assert truths(models.HARRISON_TANDEM, ["y"], time=1) == [pytest.approx(0.42466, abs=1e-5), None]
    assert truths({"kind": "rbm", "drift": 0}, ["y", "y^2"], time=4) == pytest.approx(
        [math.sqrt(8 / math.pi), 4]
    )
    assert truths({"kind": "rbm", "drift": -1, "start": 1e6}, ["y"], time=4) == pytest.approx(
        [1e6 - 4], abs=1e-5
    )
    assert truths({"kind": "rbm", "drift": -1}, ["y"], time=1e9) == pytest.approx([0.5])


def test_closed_forms_survive_rounding():
    # Two means that differ in the last digit, where a matrix exponential's usual formula cancels.
    found = truths({"kind": "rbm", "drift": [-0.3, -0.1 * 3, -0.6]}, ["y1 + y2 + y3 > 30"])
    assert found == pytest.approx([2 * 18 * math.exp(-18) + math.exp(-36)], rel=1e-10)
    # The density on the second face is twice its spare capacity, and is approached as a square root.
    assert truths(models.HARRISON_TANDEM, ["y2 < 1e-8"]) == pytest.approx([2e-8], rel=1e-4)
    assert truths(models.HARRISON_TANDEM, ["y1 + y2 > 20"]) == pytest.approx([2.9149e-9], rel=1e-4)
    assert truths(models.HARRISON_TANDEM, ["y1 + y2 < 1e-12"]) == [None]
    assert truths({"kind": "rbm", "drift": 1e8}, ["y > 1e8 + 1"], time=1) == pytest.approx([0.158655254])
    # A defect in skew symmetry of 2e-11 raises the mean by half, when work returns 5e10 times.
    nearly = {"kind": "symmetric", "dim": 2, "r": 1 - 1e-11, "rho": 2e-11 - 1}
    assert truths(nearly, ["y1 > 1e-11"]) == [None]


def test_a_drift_that_is_zero_but_for_rounding_is_unstable():
    with pytest.raises(Unstable):
        truths({"kind": "rbm", "drift": [-0.1 * 3, 0.3], "reflection": [[1, 0], [-1, 1]]}, ["y"])


def test_a_reflections_diagonal_only_rescales_the_pushes():
    assert truths({**models.HARRISON_TANDEM, "reflection": [[3, 0], [-3, 0.5]]}, ["y2"]) == pytest.approx(
        [0.75]
    )


@pytest.mark.parametrize(
    ("keys", "line", "words"),
    [
        (
            ["drift: [-1, 2, 0]", "reflection: [[1, 0, 0], [-1, 1, 0], [0, 0, 1]]"],
            3,
            ["unstable", "y2 (1)", "y3 (0)"],
        ),
        (
            ["drift: -1", "reflection: [[1, 0.5], [0, 1]]"],
            4,
            ["model.reflection", "row 1, column 2", "M-matrix"],
        ),
        (["drift: -1", "reflection: [[1, -1], [-1, 1]]"], 4, ["spectral radius 1"]),
        (["drift: -1", "reflection: [[1, 0], [0, 0]]"], 4, ["diagonal positive"]),
        (["drift: -1", "covariance: [[1, 2], [2, 1]]"], 4, ["model.covariance", "semidefinite"]),
        (["drift: -1", "covariance: [[1, 0.2], [0.3, 1]]"], 4, ["not symmetric"]),
        (["drift: -1", "covariance: [[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]]"], 4, ["eigenvalue"]),
        (["drift: [-1, -1, -1]", "covariance: [[1, 0], [0, 1]]"], 4, ["size 2", "size 3"]),
        (["drift: [-1, -1]", "start: [0, -1]"], 4, ["model.start.2", "negative"]),
        (["drift: [-1, true]"], 3, ["model.drift.2", "'true'"]),
        (["drift: .nan"], 3, ["finite"]),
        (["drift: -1", "covariance: missing.csv"], 4, ["no file", "missing.csv"]),
    ],
)
def test_bad_models_are_refused_at_their_line(rbm, write, keys, line, words):
    write("bad.yaml", "model:\n  kind: rbm\n" + "".join(f"  {key}\n" for key in keys))
    ending = rbm("run", "bad.yaml")
    assert ending.status == 2
    assert all(word in ending.stderr for word in [f"bad.yaml, line {line}", *words]), ending.stderr


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("beta: 0.5, r: 0.1, rho: 0", "either"),
        ("r: 0.1", "together"),
        ("r: 0.25, rho: 0", "M-matrix"),
        ("r: 0, rho: -0.3", "semidefinite"),
    ],
)
def test_bad_symmetric_models_are_refused(rbm, write, keys, words):
    ending = rbm("check", write("bad.yaml", f"model: {{kind: symmetric, dim: 5, {keys}}}"))
    assert ending.status == 2
    assert words in ending.stderr
