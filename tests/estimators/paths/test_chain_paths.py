import math

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.stats import poisson

import rbmcli
from tests.support import assert_agrees

MOVES = np.array([[0.7, 0.3, 0, 0], [0.4, 0.3, 0.3, 0], [0, 0.4, 0.3, 0.3], [0, 0, 0.6, 0.4]])
MARKOV = {"kind": "markov", "transition": MOVES.tolist()}
GARCH = {"kind": "garch", "w": 0.1, "alpha": 0.1, "beta": 0.8, "start": 3}
EXPONENTIAL = {"dist": "exponential", "mean": 1}


def run(model, time, measures, **keys):
    spec = {"model": model, "time": time, "measures": measures, "seed": 1, "samples": 20_000} | keys
    return rbmcli.run(spec, workers=1)


def test_a_finite_chain_meets_its_matrix_powers():
    def truths(steps):
        laws = [np.linalg.matrix_power(MOVES, n)[0] for n in range(steps + 1)]
        below = [np.linalg.matrix_power(MOVES[:3, :3], n)[0].sum() for n in range(steps + 1)]
        busy = sum(1 - law[0] for law in laws[:-1])
        return [laws[-1] @ [1, 2, 3, 4], 1 - below[-1], sum(below[:-1]), busy, busy / steps]

    rows = run(
        MARKOV, [4, 9, 30], ["y", "highest(y) == 4", "first(y > 3)", "integral(y > 1)", "average(y > 1)"]
    )
    assert list(rows["time"].unique()) == [4, 9, 30] and set(rows["estimator"]) == {"mc"}
    assert_agrees(rows, np.concatenate([truths(steps) for steps in (4, 9, 30)]))


@pytest.mark.parametrize(("named", "chosen"), [(None, "ddr"), ("rdr", "rdr")])
def test_late_times_share_the_savings_of_dimension_reduction(named, chosen):
    model = {"kind": "gtd1", "rate": "0.75 + 0.5 * cos(pi * t / 50)"}
    keys = {"samples": None, "tolerance": "3%", "estimators": named}
    rows = run(model, [10_000, 10_025, 10_050, 10_075], ["y"], **keys)
    assert set(rows["estimator"]) == {chosen} and rows["cost"].iloc[0] < 3e7
    assert_agrees(rows, [5.523312, 7.525096, 0.660155, 0.611964])


def test_a_sum_over_steps_leaves_out_the_last():
    means = 1 + 2 * 0.9 ** np.arange(10)
    assert_agrees(
        run(GARCH, 10, ["integral(y)", "average(t * y)"]), [means.sum(), np.arange(10) @ means / 10]
    )


def test_the_work_in_a_queue_is_followed_between_whole_times():
    """With exponential services, the work is that of the M/M/1 queue's customers."""
    size, time = 60, 3.7
    rates = 0.8 * np.eye(size, k=1) + np.eye(size, k=-1)
    rates -= np.diag(rates.sum(axis=1))
    flow = expm(np.block([[rates, np.eye(size)], [np.zeros((size, 2 * size))]]) * time)
    law, spent, numbers = flow[0, :size], flow[0, size:], np.arange(size)
    truths = {
        "y": law @ numbers,
        "integral(y)": spent @ numbers,
        "integral(y == 0)": spent[0],
        "integral(y > 1.5)": spent @ poisson.cdf(numbers - 1, 1.5),
        "integral(exp(-2 * y))": spent @ 3.0**-numbers,
        "first(y > 0)": (1 - math.exp(-0.8 * time)) / 0.8,
        "highest(y * (t < 0.3)) > 0": 1 - math.exp(-0.8 * 0.3),
    }
    rows = run({"kind": "mtgi1", "rate": 0.8, "service": EXPONENTIAL}, [1.2, time], list(truths))
    assert_agrees(rows[rows["time"] == time], list(truths.values()))


def test_arrivals_follow_a_varying_rate():
    model = {"kind": "mtgi1", "rate": "t / 4", "service": {"dist": "deterministic", "value": 100}}
    rows = run(model, [1.5, 4], ["highest(y) > 0", "highest(y) > 150"])
    means = np.array([1.5, 4]) ** 2 / 8
    assert_agrees(rows, np.array([poisson.sf(0, means), poisson.sf(1, means)]).T.ravel())


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"time": [3, 2]}, "2 does not come after 3"),
        ({"time": {"from": 1, "to": 5000, "step": 1}}, "Give 1 to 1,000"),
        ({"time": [1.5, 3]}, "1.5 is not whole"),
        ({"estimators": "qmc"}, "Use ddr or mc or rdr"),
        ({"time": "steady", "measures": "highest(y)"}, "Set `time` to a number"),
        (
            {"model": {"kind": "mtgi1", "rate": 1, "service": EXPONENTIAL}, "measures": "first(y > t)"},
            "compare y with numbers",
        ),
    ],
)
def test_what_cannot_be_served_is_refused_with_a_remedy(keys, message):
    with pytest.raises(rbmcli.SpecError, match=message):
        rbmcli.run({"model": GARCH, "time": [2, 3]} | keys, workers=1)
