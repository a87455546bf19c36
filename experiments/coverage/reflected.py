"""Reflected Brownian motion and networks, by the default estimators."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from experiments import models
from experiments.coverage.harness import Case
from rbmcli.spec.experiment import load

_ONE = {"kind": "rbm", "drift": -1}
_CORRELATED = {"kind": "rbm", "drift": [-1, 0.3], "covariance": [[1, 1.8], [1.8, 4]], "start": [0.5, 0]}


def _case(name: str, model: Any, measures: Any, tolerance: Any = "2%", **spec: Any) -> Case:
    return Case(name, {"model": model, "measures": measures, "tolerance": tolerance, **spec})


def _long_after(name: str, model: Any, means: Any, tolerance: str) -> Case:
    """At a time when the start is forgotten, so that the steady state's means are the truth."""
    truths = {f"y{i + 1}": float(mean) for i, mean in enumerate(means)}
    return Case(name, {"model": model, "time": 400, "tolerance": tolerance}, truths)


def _steady_truth(model: Any, measure: str) -> Any:
    question = load({"model": model, "measures": [measure]}).tasks[0].question
    return question.model.truths(question.measures, question.time)[0]


def _product_form(dim: int, seed: int) -> Case:
    model = models.random_product_form(dim, seed)
    first, *_, last = models.product_form_means(model)
    tails = {"tail": f"y1 > {3 * first}", "body": f"y{dim} > {last / 10}"}
    return _case(f"random product form {seed}, d = {dim}", model, ["y", "y1 * y2", "max(y)", tails], "4%")


def _random_factor(rng: np.random.Generator, name: str, mean: float) -> tuple[str, float]:
    """A formula of one coordinate, and its expectation if that is exponential with this mean."""
    level, rate, power = rng.uniform(0.05, 3), rng.uniform(-3, 0.2), rng.uniform(0.3, 2.5)
    scaled = f"({name} / {mean})"
    choices = [
        (f"({scaled} > {level})", math.exp(-level)),
        (f"({scaled} < {level / 10})", -math.expm1(-level / 10)),
        (f"pos({scaled} - {level})", math.exp(-level)),
        (f"min({scaled}, {level})", -math.expm1(-level)),
        (f"exp({rate} * {scaled})", 1 / (1 - rate)),
        (f"{scaled}^{power}", math.gamma(1 + power)),
        (f"floor({scaled} / {level})", 1 / math.expm1(level)),
    ]
    return choices[rng.integers(len(choices))]


def product_form_with_random_measures(rng: np.random.Generator) -> Case:
    """A line or a dense network. Its coordinates are independent, so means multiply."""
    dim = int(rng.integers(2, 7))
    if rng.random() < 1 / 3:
        name, model = "line", models.product_form_line(np.exp(rng.uniform(-1, 1, dim)).tolist())
    else:
        name, model = "network", models.random_product_form(dim, int(rng.integers(2**31)))
    means = models.product_form_means(model)
    (a, first), (b, second), (c, third), (d, fourth) = (
        _random_factor(rng, f"y{i + 1}", means[i])
        for i in (*rng.choice(dim, 2, replace=False), *rng.choice(dim, 2))
    )
    measures = {"one": a, "product": f"{a} * {b}", "total": f"{c} + {d}"}
    truths = {"one": first, "product": first * second, "total": third + fourth}
    return Case(f"{name} of {dim}", {"model": model, "measures": measures}, truths)


GENERATORS = [product_form_with_random_measures]

_LOPSIDED = models.random_product_form(3, 4)

CASES = [
    _case("one dimension", _ONE, ["y", "y^2", "y > 0.02", "y > 2"]),
    _case("one dimension, rare tail", _ONE, ["y > 4.5"], "30%", estimators="ergodic"),
    _case("symmetric, d = 10", {"kind": "symmetric", "dim": 10}, ["y", "max(y)", "min(y)", "y1 > 1"]),
    _case("symmetric, d = 10, one mean", {"kind": "symmetric", "dim": 10}, ["y1"], "1%"),
    _case("symmetric, d = 200", {"kind": "symmetric", "dim": 200}, ["y"], 0.02),
    _case("symmetric, r = 0.2, rho = 0.5", models.CORNERED, ["y"]),
    _case("symmetric, r = 0.2, rho = 0.5, mean(y)", models.CORNERED, ["mean(y)"], "1%"),
    _case(
        "symmetric, r = 0.9, rho = 0.9", {"kind": "symmetric", "dim": 2, "r": 0.9, "rho": 0.9}, ["y"], "5%"
    ),
    _case("symmetric, r = 0, rho = 0.9", {"kind": "symmetric", "dim": 2, "r": 0, "rho": 0.9}, ["y"]),
    _case("symmetric, r = 0.8, rho = -0.2", {"kind": "symmetric", "dim": 2, "r": 0.8, "rho": -0.2}, ["y"]),
    _case("symmetric, r = 0.3, rho = -0.9", {"kind": "symmetric", "dim": 2, "r": 0.3, "rho": -0.9}, ["y"]),
    _case(
        "Harrison's tandem", models.HARRISON_TANDEM, ["y", "y^2", "y1 * y2", "y1 + y2 > 1", "y2 > 3"], "3%"
    ),
    _case("symmetric, singular, rho = -1", {"kind": "symmetric", "dim": 2, "r": 0.5, "rho": -1}, ["y"], "3%"),
    _case("symmetric, singular, rho = 1", {"kind": "symmetric", "dim": 3, "r": 0.2, "rho": 1}, ["y"], "4%"),
    _case("symmetric, strong feedback", {"kind": "symmetric", "dim": 2, "beta": 0.05}, ["y"], "6%"),
    _case("Harrison's tandem, tight", models.HARRISON_TANDEM, ["y2"], "0.5%"),
    _case("Harrison's tandem, near the face", models.HARRISON_TANDEM, ["y2 < 0.05", "y1 + y2 < 0.2"], "5%"),
    _case("Dai-Zhang line, d = 30", models.dai_zhang_line(30), ["y"], "5%"),
    _product_form(2, 1),
    _product_form(4, 2),
    _product_form(8, 3),
    _case("one dimension at a time", _ONE, ["y", "y > 1"], time=1),
    _case("one dimension at a time, rare tail", _ONE, ["y > 2.5"], "30%", time=1, estimators="adaptive-mlmc"),
    _case("correlated at a time", _CORRELATED, ["y", "y1 > 1", "y2 > 3"], time=2),
    _case("tandem at a time", models.HARRISON_TANDEM, ["y1", "y1 > 0.5"], time=1),
    _long_after("Harrison's tandem at a late time", models.HARRISON_TANDEM, [0.5, 0.75], "2%"),
    Case(
        "Harrison's tandem at a late time, near the face",
        {"model": models.HARRISON_TANDEM, "measures": ["y1 + y2 < 0.2"], "time": 100, "tolerance": "15%"},
        {"y1 + y2 < 0.2": _steady_truth(models.HARRISON_TANDEM, "y1 + y2 < 0.2")},
    ),
    _long_after("r = 0.2, rho = 0.5 at a late time", models.CORNERED, [1 / 3] * 5, "5%"),
    _long_after("random product form at a late time", _LOPSIDED, models.product_form_means(_LOPSIDED), "4%"),
    _case("M/G/1", models.line([0.7], service_scv=4), ["wait"]),
    _case(
        "random Jackson network", models.random_network(5, 1, (0.4, 0.85)), ["wait", "total_sojourn"], "4%"
    ),
    _case("fast and slow stations", models.line([0.05, 0.98, 0.3]), ["wait", "wait(s2) > 100"], "4%"),
]
