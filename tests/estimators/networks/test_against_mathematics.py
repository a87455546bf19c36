"""`events`, run as a user would, against answers that were found without it."""

import numpy as np
import pytest

import rbmcli
from experiments.coverage import networks
from tests.models.networks.reference import CLOSED_FORMS, OTHERS, network
from tests.support import assert_agrees


def assert_finds(model, values, rounding=1e-9, **keys):
    rows = rbmcli.run(
        {"model": model, "measures": list(values), "tolerance": "5%", "seed": 1, **keys}, workers=1
    )
    exact = np.array(list(values.values()))
    assert (rows["status"] == "ok").all()
    assert_agrees(rows.assign(bias=rows["bias"] + rounding * exact), exact)


@pytest.mark.parametrize("case", CLOSED_FORMS + OTHERS, ids=lambda case: case.name)
def test_reference_values(case):
    assert_finds(case.model, case.values, case.rounding, **case.keys)


@pytest.mark.parametrize("draw", networks.SMALL_NETWORKS)
def test_every_measure_of_a_small_markov_chain(draw):
    model, chain = networks.solved(draw, np.random.default_rng(1))
    assert_finds(model, {measure: value for measure, value in chain.measures().items() if value > 0.01})


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_an_unreached_delay_changes_nothing():
    spare = {"name": "spare", "servers": "unlimited", "service": 1}
    assert_finds(network({"name": "s", "arrival_rate": 1, "service": 0.5}, spare), {"wait(s)": 0.5})
