"""Scenarios of a steady state share their steps, and so their noise."""

import numpy as np
import pytest

import rbmcli
from experiments import models


@pytest.mark.parametrize(
    ("model", "change"),
    [
        (models.HARRISON_TANDEM, {"model.drift": [-1.05, 0]}),
        (models.dai_zhang_line(6), {"model.drift": [-1.05, -1, -1, -1, -1, -1]}),
        ({"kind": "symmetric", "dim": 4, "beta": 0.8}, {"model.beta": 0.84}),
        ({**models.HARRISON_TANDEM, "upper": [2, 2]}, {"model.upper": [1.9, 2]}),
    ],
)
def test_a_small_change_takes_far_less_work_than_two_independent_runs(model, change):
    scenarios = {"now": {}, "changed": change}
    result = rbmcli.simulate(model, measures=["y1", "y2"], scenarios=scenarios, samples=1000, seed=1)
    apart = np.square(result.estimates["std_error"].to_numpy()).reshape(2, -1).sum(axis=0)
    assert (apart > 10 * result.tables["differences"]["std_error"].to_numpy() ** 2).all()
