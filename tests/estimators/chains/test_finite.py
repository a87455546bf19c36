"""The `markov` model, with `cftp` and `regenerative`."""

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import null_space

import rbmcli
from experiments.coverage.markov import ehrenfest, queue, random_chain
from rbmcli.estimators.chains.cftp import Cftp
from rbmcli.estimators.chains.regenerative import Regenerative
from rbmcli.estimators.stream import Stream
from rbmcli.formula.measures import Measures
from rbmcli.models.base import STEADY
from rbmcli.models.chains.markov import Markov
from tests.support import assert_agrees

CHAINS = {
    **{f"random {size}": random_chain(size, seed=size) for size in (3, 8, 30)},
    "monotone": queue(8, up=0.4),
    "period 2": ehrenfest(4),
    "cycle": np.roll(np.eye(5), 1, axis=1),
    "nearly periodic": np.array([[0, 1, 0], [0, 0, 1], [1 - 1e-12, 0, 1e-12]]),
    "merges only in state 1": np.array([[0.5, 0.5], [1, 0]]),
    "never merges under one uniform": np.array([[0, 1, 0, 1], [1, 0, 1, 0], [0, 1, 1, 0], [1, 0, 0, 1]]) / 2,
    "equal rows": np.array([[0.3, 0.7], [0.3, 0.7]]),
}


def sampler(cls, matrix):
    return cls(Markov(transition=matrix.tolist()), STEADY, Measures([], 1), cls.options_type())


def run(matrix, **keys):
    model = {"kind": "markov", "transition": np.asarray(matrix).tolist(), "start": keys.pop("start", 1)}
    return rbmcli.run({"model": model, "seed": 1, **keys}, workers=1)


@pytest.mark.parametrize("cls", [Cftp, Regenerative])
@pytest.mark.parametrize("name", CHAINS)
def test_draws_follow_the_stationary_vector(cls, name):
    matrix = CHAINS[name]
    draws = sampler(cls, matrix).draw(40_000, Stream((name,)))
    counts = np.bincount(draws.states[0].astype(int) - 1, minlength=len(matrix))
    [law] = null_space(matrix.T - np.eye(len(matrix)), rcond=1e-10).T
    assert draws.capped == 0
    assert stats.chisquare(counts, 40_000 * law / law.sum()).pvalue > 1e-3


@pytest.mark.parametrize(
    ("name", "follows"), [("monotone", "lowest"), ("period 2", "lowest"), ("cycle", "every")]
)
def test_only_the_extremes_of_a_monotone_chain_are_followed(name, follows):
    assert follows in sampler(Cftp, CHAINS[name]).facts()["follows"]


def test_a_chain_that_hardly_mixes_is_reported_by_cftp_and_served_by_the_default():
    matrix = [[1 - 1e-12, 1e-12], [3e-12, 1 - 3e-12]]
    capped = run(matrix, estimators={"cftp": {"max_transitions": 1000}})
    assert capped["status"].tolist() == ["budget"]
    assert capped["bias"].isna().all()
    rows = run(matrix)
    assert rows["truth"].tolist() == [pytest.approx(1.25)]
    assert_agrees(rows)


@pytest.mark.parametrize("estimator", ["cftp", "regenerative"])
def test_a_measure_that_cannot_vary_ends_at_once(estimator):
    rows = run([[1]], estimators=estimator, measures=["y", "y > 1"])
    assert rows["estimate"].tolist() == rows["ci_high"].tolist() == [1, 0]
    assert (rows["status"] == "ok").all()


@pytest.mark.parametrize("steps", [1, 7, 1001])
def test_the_law_at_a_step(steps):
    matrix = ehrenfest(4)
    law = Markov(transition=matrix.tolist(), start=2).law(steps)
    np.testing.assert_allclose(law, np.linalg.matrix_power(matrix, steps)[1], atol=1e-12)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("transition: [[0.5, 0.5], [0.5, 0.4]]", "transition.2: row 2 sums to 0.9"),
        ("transition: [[0.2, 0.5], [0.8, 0.5]]", "transpose"),
        ("transition: [[1.5, -0.5], [0.5, 0.5]]", "from state 1 to 2 is -0.5"),
        ("transition: identity", "how many states"),
        ("transition: [[1]], start: 2", "no state 2"),
    ],
)
def test_bad_input_is_named(rbm, write, keys, message):
    write("spec.yaml", f"seed: 1\nmodel: {{kind: markov, {keys}}}")
    ending = rbm("run", "spec.yaml")
    assert ending.status == 2
    assert "spec.yaml, line 2" in ending.stderr
    assert message in " ".join(ending.stderr.split())


@pytest.mark.parametrize("estimator", ["mc", "rdr", "ddr", "truncated-mlmc", "qmc"])
def test_the_estimators_for_chains_serve_it_at_a_step(estimator):
    assert_agrees(run(CHAINS["monotone"], start=8, time=12, estimators=estimator, tolerance="2%"))


def test_a_cycle_is_certain_at_a_step_but_not_in_steady_state():
    rows = run(CHAINS["cycle"], time=7)
    assert rows[["estimate", "status"]].to_numpy().tolist() == [[3, "ok"]]
    assert_agrees(run(CHAINS["cycle"]), 3)
