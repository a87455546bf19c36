import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rbmcli.estimators.chains import profile, redraws


def cost_times_variance(chances, depths, variances):
    return (chances @ np.diff(depths)) * (-np.diff(variances) @ (1 / chances))


def brute_force(depths, variances):
    """The best over every way to tie neighbouring stages, each group set by Cauchy-Schwarz."""
    stages, best = len(depths) - 1, np.inf
    for cuts in itertools.product([False, True], repeat=stages - 1):
        edges = np.flatnonzero([True, *cuts, True])
        slopes = -np.diff(variances[edges]) / np.diff(depths[edges])
        if (slopes > 0).all() and (np.diff(slopes) <= 0).all():
            best = min(
                best, cost_times_variance(np.repeat(np.sqrt(slopes), np.diff(edges)), depths, variances)
            )
    return best


def test_the_papers_hull():
    hull = redraws.lower_hull(np.arange(7), np.array([20, 21, 13, 8, 7, 2, 0.0]))
    np.testing.assert_allclose(hull, [20, 16, 12, 8, 5, 2, 0])


@given(st.lists(st.tuples(st.integers(1, 20), st.floats(0.01, 100)), min_size=1, max_size=7))
def test_the_hull_finds_the_optimum(stages):
    widths, heights = zip(*stages, strict=True)
    depths, variances = np.cumsum([0, *widths]), np.array([*heights, 0.0])
    chances = redraws.optimal_chances(depths, variances)
    found = cost_times_variance(chances, depths, variances)
    assert chances[0] == 1 and (np.diff(chances) <= 0).all()
    assert found == pytest.approx(brute_force(depths, variances))
    rivals = np.sort(np.random.default_rng(0).random((200, len(widths))))[:, ::-1]
    assert all(cost_times_variance(rival, depths, variances) >= found * (1 - 1e-9) for rival in rivals)


@given(st.integers(1, 5000))
def test_explicit_chances_cost_what_one_over_i_does(steps):
    depths = profile.depths(steps)
    cost = redraws.iteration_cost(depths, redraws.explicit_chances(depths))
    assert cost == pytest.approx((1 / np.arange(1, steps + 1)).sum())


@given(st.integers(1, 10**8), st.floats(0, 1e4), st.sampled_from([0.0, 1.0]))
def test_every_step_is_redrawn_sometimes_and_periods_nest(steps, memory, variance):
    depths = profile.depths(steps)
    chances = redraws.fitted_chances(depths, variance * (depths <= memory) * (1 - depths / steps))
    periods = redraws.nested_periods(chances)
    assert chances[0] == 1 and chances[-1] > 0 and (np.diff(chances) <= 1e-12).all()
    assert not (periods[1:] % periods[:-1]).any()
    assert ((periods * chances > 0.5 - 1e-6) & (periods * chances < 1 + 1e-6)).all()
