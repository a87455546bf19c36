import os
import pickle
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

import rbmcli
from rbmcli.estimators.sample_mean import MAIN
from rbmcli.estimators.stream import Stream
from rbmcli.kernels.chains.rng import DRAWS, Rng
from rbmcli.spec.experiment import load
from tests.support import ROOT, assert_agrees

HEAD = "import math, random\nstart = 0\n\ndef step(y, t, rng):\n    "


@pytest.fixture
def spec(write):
    def build(text, params=None, **keys):
        model = {"kind": "custom", "file": write("chain.py", text), "params": params or {}}
        return {"model": model, "time": 100, "samples": 50, "estimators": "mc", "seed": 1, **keys}

    return build


TWINS = {
    "random": ((), stats.uniform()),
    "uniform": ((1, 3), stats.uniform(1, 2)),
    "integers": ((2, 7), stats.randint(2, 7)),
    "standard_normal": ((), stats.norm()),
    "normal": ((1, 2), stats.norm(1, 2)),
    "lognormal": ((0, 0.5), stats.lognorm(0.5)),
    "exponential": ((2,), stats.expon(scale=2)),
    "gamma": ((2, 3), stats.gamma(2, scale=3)),
    "beta": ((2, 3), stats.beta(2, 3)),
    "pareto": ((3,), stats.lomax(3)),
    "weibull": ((2,), stats.weibull_min(2)),
    "poisson": ((4,), stats.poisson(4)),
    "binomial": ((10, 0.3), stats.binom(10, 0.3)),
    "geometric": ((0.2,), stats.geom(0.2)),
}


@pytest.mark.parametrize("name", DRAWS)
def test_draws_have_numpys_laws(name):
    (arguments, twin), rng = TWINS[name], Rng(None)
    draws = np.array([getattr(rng, name)(*arguments) for _ in range(4000)])
    levels = twin.ppf([0.1, 0.3, 0.5, 0.7, 0.9])
    np.testing.assert_allclose(
        (draws[:, None] <= levels).mean(axis=0), twin.cdf(levels), atol=2 / np.sqrt(4000)
    )


def test_compiled_and_python_steps_are_the_same_chain(spec):
    draws = " + ".join(f"rng.{name}{arguments}" for name, (arguments, _) in TWINS.items())
    text = f"""
        SEASON = [1, 2.5, 3]

        def shrink(x, by=2):
            return x / by

        def start(weights):
            return weights

        def step(y, t, rng, weights, lift=1):
            return shrink(y[0]) + weights[1] * ({draws}) + SEASON[t % 3], int(y[0] > 80) + lift
    """
    ends = []
    for extra, compiles in (("", True), ("\n        shrink = {2: shrink}[2].__call__\n", False)):
        model = load(spec(text + extra, {"weights": [1, 2]})).tasks[0].question.model
        chain = model.chain(10)
        ends.append(np.repeat(chain.start[:, None], 5, axis=1))
        chain.advance(ends[-1], 0, 10, np.arange(5, dtype=np.uint64), None, None)
        assert bool(model.warnings()) != compiles
    np.testing.assert_allclose(*ends, rtol=1e-12)


def test_code_that_does_not_compile_runs_with_a_warning(spec, caplog):
    rows = rbmcli.run(spec(HEAD + "return math.fsum([0.25, 0.25]) * y + t + rng.normal()", estimators="ddr"))
    assert_agrees(rows, 198)
    assert "numba cannot compile line 5" in caplog.text


def test_the_example_runs_with_every_estimator():
    model = {"kind": "custom", "file": ROOT / "configs/autoregression.py", "params": {"keep": 0.5}}
    estimators = {"mc": {}, "qmc": {"points": 16}, "long-run": {"period": 40}}
    keys = {"model": model, "measures": ["y^2"], "samples": 200, "seed": 1}
    assert_agrees(rbmcli.run({**keys, "time": 80, "estimators": estimators}), 4 / 3)
    assert_agrees(rbmcli.run(keys), 4 / 3)


@pytest.mark.parametrize(
    ("body", "line", "message"),
    [
        ("return y +", 5, "SyntaxError"),
        ("return z", 5, "NameError"),
        ("return rng.cauchy()", 5, "rng has no cauchy; it has beta"),
        ("pass", 4, "step returned 'None'"),
        ("return y, y", 4, "one finite number"),
        ("return random.random()", 4, "Draw only from its rng"),
        ("x = 60 - t\n    return math.log(x)", 6, "ValueError.*t = 60"),
        ("return (1, 2, 3)[t // 25]", 5, "IndexError.*t = 75"),
    ],
)
def test_faults_are_reported_at_the_users_line(spec, body, line, message):
    with pytest.raises(rbmcli.SpecError, match=rf"chain\.py, line {line}: .*{message}"):
        rbmcli.run(spec(HEAD + body))


@pytest.mark.parametrize(
    ("text", "params", "time", "message"),
    [
        ("start = 0", {}, 5, "no function named step"),
        ("def step(y, t, rng): return y", {}, 5, "there is no start"),
        ("start = 0\ndef step(y): return y", {}, 5, "too few arguments"),
        ("start = 0\ndef step(y, t, rng, rate): return y", {}, 5, "'rate', which has no value"),
        ("start = 0\ndef step(y, t, rng, rate=1): return y", {"rat": 2}, 5, "Write 'rate'"),
        ("start = 0\ndef step(y, t, rng, rate): return y", {"rate": [1, [2]]}, 5, "cannot be passed"),
        ("start = 0\ndef step(y, t, rng): return y + t", {}, "steady", "reads the time"),
    ],
)
def test_bad_files(spec, text, params, time, message):
    with pytest.raises(rbmcli.SpecError, match=message):
        load(spec(text, params, time=time))


def test_a_task_follows_the_files_text_and_not_its_name(spec, write):
    first = spec(HEAD + "return y + 1")
    before = load(first).tasks[0].id(1)
    moved = {**first, "model": {**first["model"], "file": write("other.py", HEAD + "return y + 1")}}
    assert load(moved).tasks[0].id(1) == before != load(spec(HEAD + "return y + 2")).tasks[0].id(1)


def test_a_worker_needs_no_file_and_none_is_left_beside_it(spec, tmp_path):
    method = load(spec((ROOT / "configs/autoregression.py").read_text(), {"keep": 0.5})).tasks[0].estimator()
    job = method, method.series({}), Stream((MAIN,))
    here = method.simulate(job[1], 10, job[2]).moments["values"].mean[0]
    assert os.listdir(tmp_path) == ["chain.py"]
    (tmp_path / "chain.py").unlink()
    program = (
        "import pickle, sys; method, series, stream = pickle.load(sys.stdin.buffer); "
        "print(method.simulate(series, 10, stream).moments['values'].mean[0])"
    )
    there = subprocess.run(
        [sys.executable, "-c", program], input=pickle.dumps(job), capture_output=True, check=True, cwd=ROOT
    )
    assert float(there.stdout) == here
