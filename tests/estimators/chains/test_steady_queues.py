import numpy as np
import pytest
from scipy import optimize, stats

import rbmcli
from rbmcli.estimators.base import Series
from rbmcli.estimators.chains.windows import StartSchedule
from rbmcli.estimators.sample_mean import MAIN
from rbmcli.estimators.stream import Stream
from rbmcli.spec.experiment import load
from tests.support import ROOT, assert_agrees

BOTH = ["importance", "debiased"]
PARETO = {"dist": "pareto", "scale": 1, "shape": 3}


def exponential(mean):
    return {"dist": "exponential", "mean": mean}


def queue(service, interarrival=None):
    kind = "fork-join" if isinstance(service, list) else "gg1"
    return {"kind": kind, "interarrival": interarrival or exponential(1), "service": service}


def run(model, **keys):
    return rbmcli.run({"model": model, "seed": 1, **keys}, workers=1)


@pytest.mark.parametrize(
    ("service", "wait"),
    [
        (exponential(0.8), 3.2),
        ({"dist": "deterministic", "value": 0.5}, 0.25),
        ({"dist": "gamma", "mean": 0.5, "scv": 4}, 1.25),
        ({"dist": "uniform", "low": 0, "high": 1.5}, 1.5),
        ([exponential(0.5)], 1.0),
        ([exponential(0.5)] * 2, 11.5 / 8),
        ([exponential(0.1)] * 2, 11.9 / 72),
    ],
)
def test_means_agree_with_closed_forms(service, wait):
    rows = run(queue(service), estimators=BOTH, samples=4000)
    np.testing.assert_allclose(rows["truth"], wait)
    assert_agrees(rows)


@pytest.mark.parametrize(
    ("interarrival", "twin"),
    [
        ({"dist": "uniform", "low": 0.2, "high": 1.5}, stats.uniform(0.2, 1.3)),
        ({"dist": "lognormal", "mean": 1, "scv": 3}, stats.lognorm(np.sqrt(np.log(4)), scale=0.5)),
        ({"dist": "pareto", "scale": 1, "shape": 2}, stats.lomax(2)),
    ],
)
def test_any_arrivals_at_an_exponential_server(interarrival, twin):
    busy = optimize.brentq(lambda s: twin.expect(lambda x: np.exp(-2 * (1 - s) * x)) - s, 0.01, 0.95)
    rows = run(queue(exponential(0.5), interarrival), measures=["y", "y > 20"], samples=4000)
    assert_agrees(rows, [busy / (2 * (1 - busy)), busy * np.exp(-40 * (1 - busy))])


def test_a_tail_of_one_in_a_trillion_to_one_percent():
    rows = rbmcli.run(ROOT / "configs/rare-wait.yaml", workers=1)
    assert_agrees(rows, 0.8 * np.exp(-0.25 * 109.63))
    assert rows["ci_high"][0] - rows["estimate"][0] < 0.0101 * rows["estimate"][0]
    assert rows["cost"][0] < 1e7


def test_importance_takes_any_measure():
    measures = ["y == 0", "pos(y - 30)", "exp(y / 2)", "y^4", "1 < y < 1.5", "sin(y)"]
    truths = [0.5, np.exp(-30) / 2, 1.5, 12, (np.exp(-1) - np.exp(-1.5)) / 2, 0.25]
    assert_agrees(run(queue(exponential(0.5)), measures=measures, samples=10_000), truths)


def test_a_rare_fork_join_tail_is_that_of_the_slower_server():
    model = queue([exponential(0.3), exponential(0.5), {"dist": "deterministic", "value": 0.1}])
    assert_agrees(run(model, measures=["y > 25"], samples=10_000), np.exp(-25))


def test_a_server_at_which_nobody_waits():
    arrivals, quick = {"dist": "deterministic", "value": 1}, {"dist": "uniform", "low": 0, "high": 1}
    assert_agrees(run(queue([quick, quick], arrivals), estimators=BOTH, samples=4000), 2 / 3)
    rows = run(queue(quick, arrivals), estimators=BOTH)
    assert (rows["ci_high"] == 0).all() and (rows["status"] == "ok").all()


@pytest.mark.parametrize(
    "model",
    [
        {"kind": "garch", "w": 1.76e-6, "alpha": 0.06, "beta": 0.9, "start": 1e-3},
        {"kind": "gtd1", "rate": 0.7},
        {"kind": "mtgi1", "rate": 50, "service": exponential(0.01)},
        queue({"dist": "lognormal", "mean": 0.5, "scv": 1}),
    ],
)
def test_debiased_is_the_default_elsewhere(model):
    rows = run(model, samples=2000)
    assert rows["estimator"][0] == "debiased"
    assert_agrees(rows)


def test_debiasing_removes_the_bias_of_too_short_a_start():
    method = load({"model": queue(exponential(0.6)), "estimators": "debiased"}).tasks[0].estimator()
    ladder, size = StartSchedule(rung=0, decay=1.25), 200_000
    summary = method.simulate(
        Series(MAIN, 1, 1, {**vars(ladder), "slopes": [0.0], "modes": []}), size, Stream((1,))
    )
    values, undebiased = summary.moments["values"], summary.totals["powers"][1, 0, 0] / size
    error = np.sqrt(values.variance[0] / size)
    assert abs(values.mean[0] - 0.9) < 4 * error < 0.9 - undebiased


@pytest.mark.parametrize("keep", [1.0, -1.0])
def test_debiased_refuses_a_chain_that_never_forgets(keep):
    model = {"kind": "custom", "file": ROOT / "configs/autoregression.py", "params": {"keep": keep}}
    with pytest.raises(rbmcli.SpecError, match="still depends on its start"):
        run(model, estimators={"debiased": {"max_steps": 5000}})


def test_a_measure_with_no_variance_is_doubtful_and_the_others_are_not(caplog):
    measures = {"wait": "y", "late": "y > 1", "more": "y^1.5"}
    rows = run(queue(PARETO), measures=measures, samples=100)
    assert rows["status"].tolist() == ["ok", "ok", "doubtful"]
    assert "more: doubtful" in caplog.text


@pytest.mark.parametrize(
    ("service", "keys", "message"),
    [
        (exponential(1), {}, "unstable"),
        ([exponential(0.5), exponential(2)], {}, "service.2: the load is 2"),
        (PARETO, {"estimators": "importance"}, "heavy tail.*Use debiased"),
        ({"dist": "pareto", "scale": 0.5, "shape": 2}, {}, "has no mean"),
        (exponential(0.5), {"measures": ["exp(0.8 * y)"]}, "grows too fast"),
        (exponential(0.5), {"measures": ["exp(3 * y)"]}, "has no mean"),
        (exponential(0.5), {"measures": ["exp(y)"], "estimators": "debiased"}, "has no mean"),
        (exponential(0.5), {"measures": ["y > 1000"]}, "level below 330"),
        (exponential(0.99999), {}, "load is so near 1"),
    ],
)
def test_refusals(service, keys, message):
    with pytest.raises(rbmcli.SpecError, match=message):
        run(queue(service), **keys)
