"""Rare overflows and losses of networks, against closed forms."""

import math

import numpy as np
import pytest
from scipy import stats

import rbmcli
from rbmcli.estimators.networks.blueprint import Blueprint
from rbmcli.estimators.networks.walkers import NetworkWalkers
from rbmcli.estimators.stream import Stream
from rbmcli.models.networks.climbs import overflow
from rbmcli.spec.experiment import load
from tests.support import assert_agrees


def network(first, *others):
    return {"kind": "network", "stations": [{"name": "a", **first}, *others]}


@pytest.mark.parametrize(
    ("model", "measures"),
    [
        (network({"arrival_rate": 0.2, "service_mean": 1, "capacity": 7}), ["wait", "lost"]),
        (network({"arrival_rate": 1, "service_mean": 1, "servers": 2, "patience": 2}), ["queue(a) >= 7"]),
        (
            network({"arrival_rate": 1, "service_mean": 0.2, "to": "b"}, {"name": "b", "service_mean": 0.3}),
            ["number(b) > 7"],
        ),
    ],
)
def test_rare_chances_agree_with_their_closed_forms(model, measures):
    rows = rbmcli.run({"model": model, "measures": measures, "tolerance": "20%", "seed": 1}, workers=1)
    assert set(zip(rows["estimator"], rows["status"], strict=True)) == {("splitting", "ok")}
    assert_agrees(rows)


@pytest.mark.parametrize(
    "service",
    [
        {"dist": "exponential", "mean": 1},
        {"dist": "lognormal", "mean": 1, "scv": 2},
        {"dist": "gamma", "mean": 1, "scv": 3},
        {"dist": "erlang", "mean": 1, "k": 3},
        {"dist": "weibull", "mean": 1, "shape": 0.7},
        {"dist": "pareto", "scale": 3, "shape": 4},
        {"dist": "hyperexponential", "probabilities": [0.9, 0.1], "means": [0.5, 5.5]},
        {"dist": "uniform", "low": 0, "high": 2},
    ],
    ids=lambda service: service["dist"],
)
def test_drawing_a_clones_times_again_keeps_their_law(service):
    """With unlimited servers the number is Poisson, with the offered load as its mean."""
    model = network({"arrival_rate": 20, "service": service, "servers": "unlimited"})
    question = load({"model": model, "measures": ["number(a) > 40"]}).tasks[0].question
    layout, count = question.model.layout, 256
    event = overflow(layout, question.measures.rows[0].formula)
    walkers = NetworkWalkers(Blueprint(layout, math.inf), event, 20, 1, count, Stream((1,)))
    walkers.run(40)
    for _ in range(20):
        walkers.copy(np.arange(count), np.arange(count))
        numbers = walkers.run(0.2)[0, 0]
    assert abs(numbers.mean() - 20) < 4 * stats.poisson(20).std() / math.sqrt(count)


@pytest.mark.parametrize(
    ("keys", "measure", "name"),
    [
        ({}, "number(a) > 5", "events"),
        ({}, "number(a) > 20", "splitting"),
        ({}, "lost", "events"),
        ({"capacity": 20}, "lost", "splitting"),
        ({"capacity": 20}, "number(a) > 20", "events"),
        ({"servers": 8, "capacity": 8, "service_scv": 0}, "lost", "events"),
        ({"servers": 8, "capacity": 8}, "lost", "splitting"),
        ({"discipline": "sharing"}, "number(a) > 20", "events"),
    ],
)
def test_it_is_the_default_for_what_is_rare_and_possible(keys, measure, name):
    model = network({"arrival_rate": 0.5, "service_mean": 1, **keys})
    assert load({"model": model, "measures": [measure]}).tasks[0].estimator_name == name
