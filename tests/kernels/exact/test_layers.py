"""The series and the layers, against laws found another way."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from rbmcli.kernels.exact.finish import density_bounds, density_ceiling
from rbmcli.kernels.exact.layers import WIDTH, bisect, first_layer
from rbmcli.kernels.exact.path import TAIL_SHARE
from rbmcli.kernels.exact.series import CROSSINGS_ERROR, Layer, crossings, stays
from rbmcli.kernels.exact.source import new_source
from tests.kernels.exact.bridge_laws import LEVEL, distribution, joint_density, killed_density

ROUNDING = 1e-10
LAYERS = {
    "typical": Layer(0.4, -0.6, -0.1, 0.4, 0.9),
    "deep dip": Layer(0.5, -2.2, -1.6, 0.5, 1.1),
    "high peak": Layer(-0.3, -0.8, -0.3, 1.5, 2.0),
    "both reached": Layer(0.2, -1.1, -0.5, 0.7, 1.3),
    "against a wall": Layer(0.6, -0.05, 0.0, 0.6, 1.0),
}


@given(
    width=st.floats(0.2, 4),
    a=st.floats(0.01, 0.99),
    b=st.floats(0.01, 0.99),
    time=st.floats(0.9, 2),
    error=st.sampled_from([0.5, 1e-2, 1e-6, 0.0]),
)
def test_the_series_is_within_the_error_asked(width, a, b, time, error):
    a, b = a * width, b * width
    truth = killed_density(0.0, width, time, a, b) / stats.norm.pdf(b - a, scale=math.sqrt(time))
    assert abs(stays(0.0, width, time, a, b, error) - truth) <= error + ROUNDING


@given(st.sampled_from(list(LAYERS.values())), st.floats(-1, 1.5), st.sampled_from([1e-3, 0.0]))
def test_crossings_add_up_to_the_chance_of_the_layer(layer, x, error):
    truth = joint_density(layer, 0.5, x) / stats.norm.pdf(x, layer.end / 2, 0.5)
    assert abs(sum(crossings(layer, 0.5, x, error)) - truth) <= CROSSINGS_ERROR * error + ROUNDING


@given(st.sampled_from(list(LAYERS.values())), st.floats(-2.5, 2.5), st.sampled_from([1, 0.1, 0.01, 1e-5, 0]))
def test_density_bounds_hold_throughout_their_radius_and_close_with_it(layer, x, radius):
    scale = math.sqrt(2 * math.pi * TAIL_SHARE * (1 - TAIL_SHARE))
    truth = scale * joint_density(layer, TAIL_SHARE, np.linspace(x - radius, x + radius, 41))
    least, most = density_bounds(layer, x, float(radius))
    assert least - ROUNDING <= truth.min() and truth.max() <= most + ROUNDING
    assert truth.max() <= density_ceiling(layer)
    assert most - least <= 30 * radius


@pytest.mark.parametrize("name", LAYERS)
def test_the_midpoint_has_its_law_given_the_layer(name):
    layer, source = LAYERS[name], new_source(np.random.default_rng(1))
    midpoints = [bisect(source, layer)[0].end / math.sqrt(2) for _ in range(4000)]
    assert stats.kstest(midpoints, distribution(layer, 0.5)).pvalue > LEVEL


@given(st.integers(0, 2**32))
def test_halves_lie_within_their_parent_and_agree_with_it(seed):
    source = new_source(np.random.default_rng(seed))
    parent = first_layer(source)
    for _ in range(100):
        halves = bisect(source, parent)
        for half in halves:
            assert half.floor < half.dip <= min(0, half.end) <= max(0, half.end) <= half.peak < half.ceiling
            assert max(half.dip - half.floor, half.ceiling - half.peak) <= WIDTH
        left, right = np.array(halves) / math.sqrt(2)
        right += left[0]
        floor, dip = np.minimum(left, right)[1:3]
        peak, ceiling = np.maximum(left, right)[3:]
        assert right[0] == pytest.approx(parent.end, abs=ROUNDING)
        assert parent.floor - ROUNDING <= floor and dip <= parent.dip + ROUNDING
        assert parent.peak - ROUNDING <= peak and ceiling <= parent.ceiling + ROUNDING
        parent = halves[source.rng.integers(2)]


@pytest.mark.parametrize("side", [0, 1])
def test_a_half_of_a_half_is_again_a_brownian_path(side):
    """Its end is Gaussian, and its bands hold extremes that have the bridge's law."""
    source, rng = new_source(np.random.default_rng(2)), np.random.default_rng(3)
    quarters = [bisect(source, bisect(source, first_layer(source))[1 - side])[side] for _ in range(8000)]
    end, floor, dip, peak, ceiling = np.array(quarters).T
    assert stats.kstest(end, stats.norm.cdf).pvalue > LEVEL
    for outer, inner in (floor, dip), (ceiling, peak):
        ranks = rng.uniform(np.exp(-2 * outer * (outer - end)), np.exp(-2 * inner * (inner - end)))
        assert stats.kstest(ranks, stats.uniform.cdf).pvalue > LEVEL
