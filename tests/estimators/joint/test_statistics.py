import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import rbmcli
from rbmcli.estimators.joint.grids import Grid
from tests.support import assert_agrees

MM1 = {
    "kind": "gg1",
    "interarrival": {"dist": "exponential", "mean": 1},
    "service": {"dist": "exponential", "mean": 0.6},
}


def run(model, measures, **keys):
    return rbmcli.run({"model": model, "measures": measures, "seed": 1, "tolerance": "3%", **keys})


def assert_right(rows, truths, tolerance=0.03):
    assert (rows["status"] == "ok").all()
    assert_agrees(rows, truths)
    reach = np.maximum(rows["ci_high"] - rows["estimate"], rows["estimate"] - rows["ci_low"])
    assert (reach <= tolerance * abs(rows["estimate"]) + 1e-12).all()


def test_a_quantile_beyond_the_first_samples_is_reached():
    desk = {"kind": "network", "stations": [{"name": "desk", "arrival_rate": 0.1, "service_mean": 1}]}
    rows = run(desk, ["quantile(sojourn(desk), 0.99999)"], tolerance="20%")
    assert_right(rows, [np.log(1e5) / 0.9], 0.2)


def test_statistics_of_an_exponential_steady_state():
    measures = ["quantile(y1, 0.95)", "median(y1)", "var(y1)", "sd(y1)", "E(y1^2) / E(y1)"]
    rows = run({"kind": "rbm", "dim": 1, "drift": -1, "covariance": 4}, measures)
    truths = [2 * math.log(20), 2 * math.log(2), 4, 2, 4]
    assert_right(rows, truths)
    assert rows["truth"].tolist() == pytest.approx(truths)


def test_covariance_is_not_swamped_by_a_large_mean():
    model = {"kind": "sde", "drift": [0, 0], "volatility": [[1, 0], [0.6, 0.8]], "start": [1000, -500]}
    rows = run(model, ["cov(y1, y2)", "corr(y1, y2)", "var(y1)", "quantile(y2 + 500, 0.9)"], time=2)
    assert_right(rows, [1.2, 0.6, 2, stats.norm.ppf(0.9) * 2**0.5])


def test_a_quantile_on_an_atom_is_exact():
    rows = run(MM1, ["quantile(y, 0.3)", "quantile(y, 0.9)"])
    assert rows.loc[0, ["estimate", "ci_low", "ci_high"]].tolist() == [0, 0, 0]
    assert_right(rows, [0, 1.5 * math.log(6)])


def test_quantiles_of_whole_numbers_are_whole():
    model = {"kind": "markov", "transition": [[0.2, 0.3, 0.4, 0.1]] * 4}
    rows = run(model, [f"quantile(y, {level})" for level in (0.1, 0.4, 0.6, 0.95)], time=3)
    assert rows["estimate"].tolist() == rows["ci_low"].tolist() == rows["ci_high"].tolist() == [1, 2, 3, 4]


def test_a_tie_between_two_atoms_ends_with_both_in_the_interval():
    [row] = run({"kind": "markov", "transition": [[0.5, 0.5]] * 2}, ["median(y)"], time=2).itertuples()
    assert (row.ci_low, row.ci_high) == (1, 2)
    assert row.status != "ok"


def test_a_fixed_number_of_samples_is_kept():
    rows = rbmcli.run(
        {"model": MM1, "measures": ["quantile(y, 0.8)", "var(y)"], "samples": 20_000, "time": 400, "seed": 1}
    )
    assert rows["samples"].tolist() == [20_000] * 2
    assert_agrees(rows, [1.5 * math.log(3), 0.6 * 1.4 * 1.5**2])


@given(st.floats(-1e6, 1e6), st.floats(1e-3, 1e6), st.booleans())
def test_a_grid_covers_its_range_to_within_a_cell(low, width, whole):
    grid = Grid.covering(low, low + width, whole)
    assert grid.points[0] <= low + grid.spacing
    assert grid.points[-1] >= low + width - grid.spacing
    assert np.diff(grid.points) == pytest.approx(grid.spacing, rel=1e-4)


@pytest.mark.parametrize(
    ("measure", "advice"),
    [
        ("quantile(y, 1.5)", "between 0 and 1"),
        ("quantile(y, 0)", "between 0 and 1"),
        ("quantile(y)", "quantile(y1, 0.95)"),
        ("var(E(y))", "inside another statistic"),
        ("y / E(y)", "inside E(...)"),
        ("sd(x)", "unknown"),
    ],
)
def test_a_bad_statistic_is_refused_with_its_line(rbm, write, measure, advice):
    write("spec.yaml", f"model: {MM1}\nmeasures:\n  - y\n  - {measure}\n")
    ending = rbm("run", "spec.yaml")
    assert ending.status == 2
    assert "spec.yaml, line 4" in ending.stderr
    assert advice in ending.stderr
