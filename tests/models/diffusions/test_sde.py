import math

import pytest
from scipy.stats import norm

from rbmcli.formula.measures import Measures
from rbmcli.models.base import STEADY
from rbmcli.models.diffusions.sde import Sde

GEOMETRIC = {"drift": "0.05 * y", "volatility": "0.2 * y", "start": 1}
REVERTING = {"drift": "2 * (1 - y)", "volatility": 2, "start": 3}
INTEGRATED = {"drift": ["y2", 0], "volatility": [0, 1]}


@pytest.mark.parametrize(
    ("keys", "measure", "time", "truth"),
    [
        (GEOMETRIC, "exp(-0.05) * pos(y - 1)", 1, 0.104505836),
        (GEOMETRIC, "y > 1", 1, norm.cdf(0.15)),
        (GEOMETRIC, "y^2", 3, math.exp(0.42)),
        (GEOMETRIC, "log(y)", 2, 0.06),
        (GEOMETRIC, "exp(y)", 1, None),
        (GEOMETRIC, "y", STEADY, None),
        (REVERTING, "y", 0.5, 1 + 2 / math.e),
        (REVERTING, "y^2", 1000, 2),
        (REVERTING, "abs(y - 1)", STEADY, math.sqrt(2 / math.pi)),
        (REVERTING, "1 < y < 1.001", STEADY, norm.cdf(0.001) - 0.5),
        (REVERTING, "1 / y", 1, None),
        (INTEGRATED, "y1^2", 2, 8 / 3),
        (INTEGRATED, "max(y)", 2, None),
        ({**REVERTING, "volatility": "y"}, "y", 0.5, 1 + 2 / math.e),
        ({**REVERTING, "volatility": "y"}, "y^2", 0.5, None),
        ({"drift": 0, "volatility": "y^2", "start": 1}, "y", 1, None),
        (
            {**GEOMETRIC, "drift": "r * y", "params": {"r": 0.05, "k": 1}},
            "exp(-r) * pos(y - k)",
            1,
            0.104505836,
        ),
        ({"drift": "t", "volatility": 1}, "y", 1, None),
    ],
)
def test_closed_forms(keys, measure, time, truth):
    model = Sde(**keys)
    measures = Measures(model.measure_rows(measure, None), model.dimension)
    assert model.truths(measures, time) == [truth and pytest.approx(truth, rel=1e-8)]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("drift: x, volatility: 1", "model.drift: unknown name 'x'"),
        ("drift: [0, y3], volatility: 1", "model.drift.2: unknown name 'y3'"),
        ("drift: \"__import__('os')\", volatility: 1", "unknown function"),
        ("drift: true, volatility: 1", "model.drift: 'true' cannot stand here"),
        ("drift: [], volatility: 1", "has 0 entries"),
        ("drift: [0, 0], volatility: [1, 1, 1]", "model.volatility: it has 3 entries"),
        ("drift: [0, 0], volatility: [[1, 0], [1]]", "model.volatility.2: this row differs"),
        ("drift: 0, volatility: 1, start: [0, y]", "model.start.2"),
        ("drift: 0, volatility: 1, params: {y2: 1}", "model.params.y2: 'y2' already has a meaning"),
        ("drift: 0, volatility: 1, params: {a-b: 1}", "cannot use the name 'a-b'"),
        ("drift: 0, volatility: 1, params: {a: b}", "model.params.a"),
        ("drift: log(y), volatility: 1", "'log(y)' is -inf at the start, y = 0"),
        ("drift: 0, volatility: 1 / 0", "is inf at the start"),
        ("drift: sum(y * sum(y * sum(y))), volatility: 1", "nest more than two deep"),
    ],
)
def test_bad_input_is_named(rbm, write, keys, message):
    write("spec.yaml", f"time: 1\nmodel: {{kind: sde, {keys}}}")
    ending = rbm("check", "spec.yaml")
    assert ending.status == 2
    assert "spec.yaml, line 2" in ending.stderr
    assert message in " ".join(ending.stderr.split())


def test_a_process_that_cannot_move_is_pointed_out():
    assert "Check `start`" in Sde(drift="0.05 * y", volatility="0.2 * y").warnings()[0]
    assert not Sde(**GEOMETRIC).warnings()


def test_a_misspelt_parameter_is_pointed_out():
    assert (
        "'sigma' was meant" in Sde(drift=0, volatility="sigma", params={"sigma": 1, "sigm": 2}).warnings()[0]
    )
    assert not Sde(drift=0, volatility="sigma", params={"sigma": 1, "strike": 2}).warnings()
