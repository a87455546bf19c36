"""The `truth` column of a network, against values that were found some other way."""

import math

import numpy as np
import pytest

from experiments import models
from experiments.coverage import networks
from experiments.networks.chain import Chain
from rbmcli.spec.experiment import load
from tests.models.networks.reference import CLOSED_FORMS, network, station


def truths(model, measures, **keys):
    return load({"model": model, "measures": list(measures), **keys}).tasks[0].truths()


@pytest.mark.parametrize("case", CLOSED_FORMS, ids=lambda case: case.name)
def test_published_values(case):
    assert truths(case.model, case.values, **case.keys) == pytest.approx(
        list(case.values.values()), rel=case.rounding
    )


@pytest.mark.parametrize("draw", [networks.product_form, networks.cobham])
def test_random_networks_with_closed_forms(draw):
    rng = np.random.default_rng(1)
    for case in (draw(rng) for _ in range(25)):
        assert truths(case.spec["model"], case.truths) == pytest.approx(list(case.truths.values()), rel=1e-9)


@pytest.mark.parametrize("draw", networks.SMALL_NETWORKS)
def test_no_truth_contradicts_a_markov_chain(draw):
    rng = np.random.default_rng(1)
    for model, chain in (networks.solved(draw, rng) for _ in range(3)):
        exact = chain.measures()
        claimed = truths(model, exact)
        known = ~np.isnan(claimed)
        assert claimed[known] == pytest.approx(np.array([*exact.values()])[known], abs=1e-9), model


CIRCUITS = [
    {"name": name, "population": jobs, "route": [{"station": "a", "service": mean}, {"station": "b"}]}
    for name, jobs, mean in (("x", 3, 0.4), ("y", 2, 1.5))
]


@pytest.mark.parametrize(
    "model",
    [
        station(arrival_rate=3, service=1, servers=2, capacity=7, patience=1.5),
        station(arrival_rate=3, service=0.5, capacity=5, discipline="sharing"),
        network(
            {"name": "a", "discipline": "sharing"},
            {"name": "b", "servers": 2, "service": 1},
            classes=CIRCUITS,
        ),
    ],
)
def test_every_mean_of_a_chain_with_a_closed_form(model):
    exact = Chain(model).measures()
    assert truths(model, exact) == pytest.approx(list(exact.values()), abs=1e-9)


@pytest.mark.parametrize(
    ("model", "measure"),
    [
        (models.line([0.5, 0.8], service_scv=[1 + 1e-6, 1]), "wait(s2)"),
        (models.line([0.5, 0.8], arrival_scv=1 - 1e-6, service_scv=2), "wait(s1)"),
        (station(arrival_rate=1, service_mean=1.5, service_scv=1.001, servers=2), "wait"),
        (station(arrival_rate=1, service_mean=0.5, service_scv=2, to={"s": 0.2}), "wait"),
        (station(arrival_rate=1, service=1, patience="uniform(1, 3)"), "abandoned"),
        (station(arrival_rate=1, service=1, batch=2, capacity=3, servers=3), "lost"),
        (station(arrival_rate={0: 1, 5: 1.2}, service=0.5) | {"period": 10}, "wait"),
    ],
)
def test_a_near_miss_of_a_formulas_conditions_has_no_truth(model, measure):
    assert np.isnan(truths(model, [measure])).all()


def test_truths_keep_their_digits_at_extremes():
    assert truths(models.line([0.5]), ["wait > 500"]) == pytest.approx(
        [0.5 * math.exp(-500)], rel=1e-9, abs=0
    )
    assert truths(models.line([1 - 1e-6]), ["number"]) == pytest.approx([1e6 - 1], rel=1e-8)
    # Halfin and Whitt's limit, with one standard deviation of servers to spare.
    crowd = station(arrival_rate=250_000, service=1, servers=250_500)
    assert truths(crowd, ["wait > 0"]) == pytest.approx([0.22336], rel=2e-3)


def test_a_brownian_estimator_is_judged_against_the_real_queue():
    model = models.line([0.5], arrival_scv=0)
    # The root of x = exp(-2 (1 - x)) is 0.2031879.
    assert truths(model, ["wait"], estimators=["ergodic"]) == pytest.approx([0.5 * 0.2031879 / 0.7968121])
