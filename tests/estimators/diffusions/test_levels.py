"""`euler`, `adaptive-mlmc` and `debiased` on diffusions."""

import math

import numpy as np
import pandas as pd
import pytest

import rbmcli
from experiments.coverage.diffusions import ORDINARY, sde
from rbmcli import SpecError
from rbmcli.estimators.diffusions.scout import scouted_grid
from rbmcli.models.diffusions.sde import Sde
from tests.support import assert_agrees

STEPPING = ["euler", "adaptive-mlmc", "debiased"]


def run(spec, out=None):
    return rbmcli.run({"seed": 1, "name": "case", **spec}, out=out, workers=1)


@pytest.mark.parametrize("case", ORDINARY, ids=lambda case: case.name)
def test_agrees_with_known_answers(case):
    rows = run({**case.spec, "tolerance": "1.5%"})
    assert_agrees(rows, rows["measure"].map(case.truths).astype(float).fillna(rows["truth"]))
    assert (rows["status"] == "ok").all()


@pytest.mark.parametrize(
    ("spec", "truth"),
    [
        (sde("-200 * y", 20, 1, measures=["y^2"]), 1),
        (sde("sin(64 * pi * t)^2", "t", 0, measures=["y", "y^2"]), [1 / 2, 1 / 4 + 1 / 3]),
        (sde("1 - y", "sqrt(pos(y))", 1, measures=["y^2"]), 1.5 - math.exp(-2) / 2),
        (sde(0, "1 + (y > 0)", 0, measures=["y > 0"]), 1 / 3),
        (sde("mean(y) - y", 1, [0, 0, 3], measures=["y3", "mean(y)^2"]), [1 + 2 / math.e, 4 / 3]),
    ],
    ids=["stiff", "fast in time", "square root", "jumping volatility", "mean field"],
)
def test_the_default_needs_no_tuning(spec, truth):
    assert_agrees(run({**spec, "estimators": None, "tolerance": "3%"}), truth)


def test_a_cubic_drift_does_not_blow_up_on_the_coarsest_level():
    rows = run(sde("y - y^3", math.sqrt(2), 4, time=6, measures=["y^2"], tolerance="3%"))
    grid = np.linspace(-5, 5, 1001)
    assert_agrees(rows, np.average(grid**2, weights=np.exp(grid**2 / 2 - grid**4 / 4)))


def test_the_coarsest_step_does_not_depend_on_units():
    plain = Sde(drift=["y2", "-9 * y1 - y2"], volatility=[0, "1 + y1"], start=[1, 0])
    scaled = Sde(drift=["y2", "-9e-6 * y1 - y2 / 1000"], volatility=[0, "(1 + y1) / 1000^1.5"], start=[1, 0])
    steps = [
        len(scouted_grid(model.diffusion(), True, True, np.array([0.0, time]), math.inf))
        for model, time in ((plain, 2), (scaled, 2000))
    ]
    assert steps[0] == steps[1] > 8


def test_euler_has_the_bias_of_its_step_and_does_not_claim_to_know_it():
    rows = run(sde("y", "y / 2", 1, estimators={"euler": {"step": 0.25}}, samples=100_000))
    assert_agrees(rows, 1.25**4)
    assert rows["bias"].isna().all()
    assert rows["cost"].tolist() == [400_000]


def test_eulers_best_step_shrinks_like_the_root_of_the_samples():
    spec = sde("y / 2", "y / 2", 1, estimators={"euler": {"step": "best"}}, sweep={"samples": [2500, 40_000]})
    rows = run(spec)
    best = 0.125 / math.sqrt(math.exp(0.25) - 1) * np.sqrt(2 * rows["samples"])
    np.testing.assert_allclose(rows["cost"] / rows["samples"], best, rtol=0.2)


def test_euler_reads_a_steady_state_at_its_horizon():
    spec = sde("1 - y", 1, 0, time="steady", measures=["y", "y^2"], samples=4000)
    assert_agrees(run({**spec, "estimators": {"euler": {"horizon": 8}}}), [1, 1.5])
    with pytest.raises(SpecError, match="use ergodic"):
        run({**spec, "estimators": "euler"})


def test_an_equation_with_no_noise_gets_an_interval_from_its_bias():
    [row] = run(sde("-y", 0, 1, estimators=None, tolerance=1e-4)).itertuples()
    assert row.std_error == 0
    assert row.ci_low < math.exp(-1) < row.ci_high <= row.ci_low + 2e-4
    assert row.status == "ok"


@pytest.mark.parametrize(
    ("spec", "scheme", "rate"),
    [
        (sde("y / 20", "y / 5", 1), "euler", 1),
        (sde("y / 20", "y / 5", 1), "milstein", 2),
        (sde([0, 0], [1, "y1"], 0, measures=["cos(y2)"]), "euler", 1),
        (sde([0, 0], [1, "y1"], 0, measures=["cos(y2)"]), "milstein", 2),
    ],
)
def test_level_variances_fall_at_the_schemes_rate(spec, scheme, rate, tmp_path):
    run({**spec, "estimators": {"debiased": {"scheme": scheme, "pilot": 4000}}, "samples": 100}, tmp_path)
    levels = pd.read_csv(tmp_path / "case" / "levels.csv").query("level >= 3")
    assert -np.polyfit(levels["level"], np.log2(levels["variance"]), 1)[0] == pytest.approx(rate, abs=0.2)


@pytest.mark.parametrize(
    ("measure", "options", "warns"), [("y", "", False), ("y", "scheme: euler", True), ("y > 1", "", True)]
)
def test_debiased_warns_of_infinite_variance_or_cost(rbm, write, measure, options, warns):
    model = "model: {kind: sde, drift: y / 20, volatility: y / 5, start: 1}\ntime: 1\nseed: 1\nsamples: 1000"
    write("spec.yaml", f"{model}\nmeasures: [{measure}]\nestimators:\n  debiased: {{{options}}}")
    ending = rbm("run", "spec.yaml", "--workers", 1)
    assert ending.status == 0
    assert ("infinite" in ending.stderr) == warns


@pytest.mark.parametrize("estimator", STEPPING)
@pytest.mark.parametrize(
    ("spec", "message"),
    [
        (sde(-3, "sqrt(y)", 0.1), r"model.volatility: 'sqrt\(y\)' is nan at y = -"),
        (sde("y^2", 0.1, 5), r"model.drift: 'y\^2' is inf at y = \d"),
        (sde([-1, "log(y1)"], 1, [0.1, 0]), r"model.drift.2: 'log\(y1\)' is nan at y1 = -"),
    ],
)
def test_a_formula_that_is_not_finite_is_named_with_the_state(spec, message, estimator):
    with pytest.raises(SpecError, match=message):
        run({**spec, "estimators": estimator, "samples": 1000})


def test_an_infinite_derivative_is_told_apart_from_an_infinite_formula():
    with pytest.raises(SpecError, match=r"no finite derivative at y = 0.*scheme: euler"):
        run(sde(50, "1 + sqrt(y)", 0, samples=100, estimators={"debiased": {"scheme": "milstein"}}))
