"""Beskos and Roberts's draws against whole distributions."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from experiments.coverage.diffusions import forward_law
from rbmcli import SpecError
from rbmcli.estimators.diffusions import lamperti
from rbmcli.estimators.diffusions.exact import Exact
from rbmcli.estimators.stream import Stream
from rbmcli.formula.measures import Measures
from rbmcli.inputs.fields import Options
from rbmcli.kernels.diffusions.rejection import state_at
from rbmcli.models.diffusions.sde import Sde

TANH = "(exp(y) - exp(-y)) / (exp(y) + exp(-y))"


def exact(drift, volatility, start=0.0, time=1.0):
    estimator = Exact(Sde(drift=drift, volatility=volatility, start=start), time, Measures([], 1), Options())
    estimator.check()
    return estimator


def on_a_grid(*problem):
    states, law = forward_law(*problem)
    return lambda y: np.interp(y, (states[:-1] + states[1:]) / 2, np.cumsum(law)[:-1])


def benes(y):
    """A drift of tanh(y) from 0.5 is a drift of 1 or -1, chosen at the start."""
    up = (1 + np.tanh(0.5)) / 2
    return up * stats.norm.cdf(y, 2.5, 2**0.5) + (1 - up) * stats.norm.cdf(y, -1.5, 2**0.5)


@pytest.mark.parametrize(
    ("problem", "draws", "cdf"),
    [
        (("sin(y)", 1, 0, 2), 200_000, on_a_grid(np.sin, np.ones_like, 2, 9)),
        (("cos(y)", "1 + sin(y) / 2"), 200_000, on_a_grid(np.cos, lambda y: 1 + np.sin(y) / 2, 1, 8)),
        (("-min(1, max(-1, y))", 1), 200_000, on_a_grid(lambda y: -np.clip(y, -1, 1), np.ones_like, 1, 6)),
        (("0.05 * y", "-0.8 * y", 100, 4), 200_000, stats.lognorm(1.6, scale=100 * np.exp(-1.08)).cdf),
        (("y / 2", "sqrt(1 + y^2)"), 200_000, lambda y: stats.norm.cdf(np.arcsinh(y))),
        ((TANH, 1, 0.5, 2), 200_000, benes),
        (("-y", 1, 1, 0.5), 20_000, stats.norm(np.exp(-0.5), np.sqrt((1 - np.exp(-1)) / 2)).cdf),
    ],
    ids=["sine", "wavy", "kinked drift", "geometric", "sinh", "Benes", "Ornstein-Uhlenbeck"],
)
def test_draws_have_the_right_law(problem, draws, cdf):
    states = exact(*problem).draw(draws, Stream((1,))).states[0]
    assert stats.kstest(states, cdf).pvalue > 1e-3


@pytest.mark.parametrize(
    ("volatility", "start", "inverse"),
    [("y", 2, lambda x: 2 * np.exp(x)), ("sqrt(1 + y^2)", 0, np.sinh), (-3, 1, lambda x: 1 - 3 * x)],
)
def test_the_transform_is_accurate_to_rounding(volatility, start, inverse):
    table = lamperti.transform(Sde(drift=0, volatility=volatility, start=start).diffusion(), 1.0)
    points = np.linspace(-10, 10, 200)
    states = [state_at(table.edges, table.series, x) for x in points]
    np.testing.assert_allclose(states, inverse(points), rtol=1e-12)


def test_the_bounds_hold_a_spike_that_a_grid_would_miss():
    model = Sde(drift="exp(-(1e5 * (y - 0.123456))^2)", volatility=1)
    assert lamperti.transform(model.diffusion(), 1.0).bounds[0, 1] >= 1


def test_a_value_beyond_its_bound_stops_the_draws():
    estimator = exact("sin(y)", 1)
    estimator._transform = replace(estimator._transform, bounds=np.array([[-1.0, 1.0], [-0.5, 0.3]]))
    with pytest.raises(SpecError, match="broke the bounds"):
        estimator.draw(1000, Stream((1,)))


@pytest.mark.parametrize(
    ("problem", "reason"),
    [
        (([0, 0], 1), "one coordinate"),
        (("t", 1), "depend on t"),
        ((1, "y"), "0 at the start"),
        (("y - y^3", 1), "phi bounded"),
        (("y^2", 1), "phi is unbounded"),
        (("1 / y", 1, 1), "no provable bound near y = "),
        (("1 - y", "sqrt(pos(y))", 1), "Lamperti transform ends"),
        ((0, "y^2", 1), "Lamperti transform ends"),
        (("1 - 2 * (y > 0.3)", 1), "jump"),
        ((0, "1 + abs(y)", 1), "not smooth|kink"),
    ],
)
def test_other_diffusions_are_refused_with_the_reason(problem, reason):
    with pytest.raises(SpecError, match=f"({reason}).*Use debiased"):
        exact(*problem)
