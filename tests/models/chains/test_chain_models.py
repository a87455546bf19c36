import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from rbmcli.errors import SpecError
from rbmcli.inputs.validation import validate
from rbmcli.models.chains import rates
from rbmcli.models.chains.gg1 import Gg1
from rbmcli.models.chains.gtd1 import Gtd1
from rbmcli.spec.experiment import load

RATE = "0.75 + 0.5 * cos(pi * t / 50)"
SERVICE = {"dist": "exponential", "mean": 1}


@pytest.mark.parametrize(
    ("rate", "time", "measure", "truth"),
    [
        (RATE, 1e6, "y", 5.523312),
        (RATE, 1e4, "y > 4", 0.548508),
        (RATE, 10_025, "y", 7.525096),
        (RATE, 10_050, "y", 0.660155),
        (f"(1 - 1 / log(t + 2)) * ({RATE})", 1e5, "y", 4.026412),
        (
            "0.75 + 0.2 * cos(pi * t / 50) + 0.1 * cos(pi * t / 5000) + 0.05 * cos(pi * t / 5e5)",
            1e4,
            "y",
            5.60667,
        ),
        (50, 20, "y", 980),
        (0.5, "steady", "y", 0.25),
        (1, 1e6, "y", None),
        (0.5, 100, "y > 500", None),
    ],
)
def test_the_exact_law_of_gtd1(rate, time, measure, truth):
    question = (
        load({"model": {"kind": "gtd1", "rate": rate}, "time": time, "measures": [measure]}).tasks[0].question
    )
    assert question.model.truths(question.measures, question.time) == [
        truth and pytest.approx(truth, abs=1e-6)
    ]


@given(st.floats(0, 3), st.floats(0.01, 30), st.floats(0.1, 1))
def test_rate_bounds_hold(swing, frequency, length):
    rate = validate(Gtd1, {"rate": f"pos(1 + {swing} * sin({frequency} * t)) + (t > 2.5) / (1 + t)"}).rate
    bounds = rates.rate_bounds(rate, 10, length)
    values = rate.at((np.arange(10)[:, None] + np.linspace(0, 1, 101)) * length)
    assert (bounds[:, :1] <= values).all() and (values <= bounds[:, 1:]).all()


@pytest.mark.parametrize(
    ("service", "twin"),
    [
        (SERVICE, stats.expon()),
        ({"dist": "gamma", "mean": 2, "scv": 0.5}, stats.gamma(2)),
        ({"dist": "uniform", "low": 1, "high": 3}, stats.uniform(1, 2)),
        ({"dist": "lognormal", "mean": 1, "scv": 3}, stats.lognorm(np.sqrt(np.log(4)), scale=0.5)),
        ({"dist": "pareto", "scale": 2, "shape": 3}, stats.lomax(3, scale=2)),
        ({"dist": "gamma", "mean": 2, "sd": 1}, stats.gamma(4, scale=0.5)),
        ("triangular(2, 3, 7)", stats.triang(0.2, 2, 5)),
        ("erlang(6, k=3)", stats.gamma(3, scale=2)),
        ("weibull(mean=2, shape=0.5)", stats.weibull_min(0.5)),
        ("normal(1, 2)", stats.truncnorm(-0.5, np.inf, 1, 2)),
        ("hyperexponential([0.5, 0.5], [2, 2])", stats.expon(scale=2)),
    ],
)
def test_distributions_match_scipy(service, twin):
    law = validate(Gg1, {"interarrival": SERVICE, "service": service}).service
    assert (law.expectation, law.second_moment) == pytest.approx((twin.mean(), twin.moment(2)))
    for tilt in (-1e-3, -0.5, -5):
        expected = twin.expect(lambda x, tilt=tilt: np.exp(tilt * x), epsabs=1e-13)
        assert law.log_mgf(tilt) == pytest.approx(np.log(expected), rel=1e-5)


@pytest.mark.parametrize("kind", [{"kind": "gtd1"}, {"kind": "mtgi1", "service": SERVICE}])
@pytest.mark.parametrize(
    ("rate", "time", "message"),
    [
        ("cos(t)", 10, "is -0.4161 at t = 2. A rate cannot be negative"),
        (-1, 10, "the rate is -1"),
        ("1 / (t - 5)^2", 10, "is inf at t = 5"),
        ("sqrt(5 - t)", 10, "is nan at t = 6"),
        (float("inf"), 10, "not a rate"),
        ("y", 10, "Use t"),
        ("t", "steady", "Set `time` to a number"),
        (1, "steady", "unstable"),
    ],
)
def test_bad_rates(kind, rate, time, message):
    with pytest.raises(SpecError, match=message):
        load({"model": {**kind, "rate": rate}, "time": time})


@pytest.mark.parametrize(
    ("rate", "message"), [("1 / abs(t - 2.3)", r"near t = 2\.[23]"), ("0.9 + cos(2 * pi * t)", "negative")]
)
def test_a_rate_that_is_bad_only_between_steps(rate, message):
    with pytest.raises(SpecError, match=message):
        load({"model": {"kind": "mtgi1", "rate": rate, "service": SERVICE}, "time": 10})


@pytest.mark.parametrize(
    ("service", "message"),
    [
        (3, "not a distribution"),
        ({"dist": "cauchy"}, "exponential, deterministic"),
        ({"dist": "exponential", "mean": 0}, "service.mean: .* above 0"),
        ({"dist": "gamma", "mean": 1}, "service.scv"),
        ({"dist": "uniform", "low": 2, "high": 1}, "service.high"),
    ],
)
def test_bad_distributions(service, message):
    with pytest.raises(SpecError, match=message):
        load({"model": {"kind": "gg1", "interarrival": SERVICE, "service": service}})


def test_garch_without_a_long_run_mean_needs_a_time_and_a_start():
    model = {"kind": "garch", "w": 1, "alpha": 0.25, "beta": 0.75}
    for time, message in (("steady", "set `time`"), (5, "Give `start`")):
        with pytest.raises(SpecError, match=message):
            load({"model": model, "time": time})
    question = load({"model": {**model, "start": 2}, "time": 5}).tasks[0].question
    assert question.model.truths(question.measures, 5) == [7]
