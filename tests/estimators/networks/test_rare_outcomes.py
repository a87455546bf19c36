"""Costs and services that are too rare for a network's first samples to meet."""

import math

import rbmcli
from tests.support import assert_agrees

RARELY_LONG = {"dist": "hyperexponential", "probabilities": [1 - 1e-4, 1e-4], "means": [0.3, 30]}


def run(service, measures, **keys):
    model = {"kind": "network", "stations": [{"name": "desk", "arrival_rate": 1, "service": service}]}
    return rbmcli.run({"model": model, "measures": measures, "seed": 1, "samples": 32, **keys}, workers=1)


def test_the_interval_allows_for_a_fine_that_no_sample_has_met():
    fined = ["wait(desk) + 1e7 * (wait(desk) > 16)", "number(desk) + 1e7 * (number(desk) > 24)"]
    rows = run(0.5, [*fined, "wait(desk)^2"])
    assert (rows["ci_high"][:2] > [0.5 + 5e6 * math.exp(-16), 1 + 1e7 / 2**25]).all()
    assert_agrees(rows[2:], 1)
    assert rows["ci_high"][2] - rows["estimate"][2] < 3 * rows["std_error"][2]


def test_a_measure_that_grows_too_fast_for_a_variance_is_doubtful():
    assert run(0.5, ["exp(0.75 * wait(desk))", "exp(0.1 * wait(desk))"])["status"].tolist() == [
        "doubtful",
        "ok",
    ]


def test_a_run_is_long_enough_to_meet_a_rare_long_service():
    """Such services make up half of Pollaczek and Khinchine's mean wait."""
    rows = run(RARELY_LONG, ["wait(desk)"])
    assert rows["cost"][0] > 30 / 1e-4
    assert_agrees(rows, 0.18 / (1 - 0.303))
