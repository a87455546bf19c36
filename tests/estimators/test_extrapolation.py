import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rbmcli.estimators.extrapolation import Extrapolation, Level, allocate
from rbmcli.estimators.summary import CoMoments, Moments, Summary


def limit_of(values, variance=0.0):
    means = np.diff(values, prepend=0, axis=0)
    return Extrapolation(
        [Level(1000, np.atleast_1d(m), variance + 0 * np.atleast_1d(m), 1.0) for m in means], (2, 4)
    )


@given(st.floats(0.5, 2), st.floats(-3, 3), st.integers(3, 8))
def test_the_bias_bounds_the_error_at_any_order_from_a_half_up(order, constant, levels):
    limit = limit_of(1 + constant * 4.0 ** (-order * np.arange(levels)))
    assert abs(limit.value[0] - 1) <= limit.bias[0] + 1e-12


def test_first_order_is_extrapolated_exactly():
    assert limit_of(1 + 4.0 ** -np.arange(3)).value[0] == pytest.approx(1)


def test_the_standard_error_is_that_of_the_extrapolated_value():
    noise = np.random.default_rng(1).normal(size=(4, 20_000)) / np.sqrt(1000)
    limit = limit_of(noise.cumsum(axis=0), variance=1.0)
    assert limit.value.std() == pytest.approx(limit.std_error[0], rel=0.03)


def test_the_allocation_meets_every_measures_target():
    variances, targets = np.array([[1, 4], [0.1, 0.01], [0.02, 0.001]]), np.array([0.01, 0.02])
    samples = allocate(variances, np.array([1.0, 4, 16]), targets)
    assert (np.sqrt((variances / samples[:, None]).sum(axis=0)) <= targets * (1 + 1e-12)).all()


@given(st.integers(1, 29), st.sampled_from([0, 1e9]))
def test_merged_moments_equal_those_of_all_the_samples(cut, offset):
    values = np.random.default_rng(cut).normal(size=(3, 30))
    for kind, expected in ((Moments, values.var(axis=1, ddof=1)), (CoMoments, np.cov(values))):
        merged = kind.of(offset + values[:, :cut]).merge(kind.of(offset + values[:, cut:]))
        np.testing.assert_allclose(merged.variance, expected, atol=1e-6)
        np.testing.assert_allclose(merged.mean - offset, values.mean(axis=1), atol=1e-6)


@pytest.mark.parametrize(("scale", "capped"), [(1.0, True), (100.0, False)])
def test_an_unseen_difference_is_no_wider_than_the_values_unless_a_seen_one_is(scale, capped):
    rng = np.random.default_rng(1)
    values, differences = rng.random((1, 2000)), 0.9 * scale * rng.random((1, 2000)) ** 200
    levels = [
        Level.of(Summary(2000, 2000, {"values": Moments.of(x)})) for x in (values, differences, 0 * values)
    ]
    assert (2000 * Extrapolation(levels, (2, 4)).tails.above[0] <= 1) == capped
