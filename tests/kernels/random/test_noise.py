import numpy as np
import pytest
from scipy import special, stats

from rbmcli.kernels.random import elementary, noise, variates
from rbmcli.kernels.random.tilted import tilted_variate

DRAWS = 40_000


def uniforms(lanes, steps, slot=0, first=0, points=None):
    keys = np.random.default_rng(1).bit_generator.random_raw(lanes)
    tile = np.empty((steps, lanes))
    noise.fill(tile, keys, points, first, steps, slot)
    return tile


def test_a_path_follows_splitmix64():
    words = [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4, 0x06C45D188009454F]
    expected = [((word >> 12) + 0.5) / 2**52 for word in words]
    assert [noise.keyed_uniform(np.uint64(0), step, 0) for step in range(3)] == expected


def test_steps_slots_lanes_and_rehashes_are_independent():
    tile = uniforms(200, 200, first=-100)
    rehashed = np.vectorize(noise.another)(tile)
    for other in (np.roll(tile, 1, 0), np.roll(tile, 1, 1), uniforms(200, 200, 1, -100), rehashed):
        cells = np.bincount((8 * (8 * tile).astype(int) + (8 * other).astype(int)).ravel())
        assert stats.chisquare(cells).pvalue > 1e-4


@pytest.mark.parametrize("corner", [0.0, 0.5, 1 - 2.0**-30])
def test_sobol_points_stay_in_their_cell_and_off_its_edges(corner):
    points = np.full((4, 1, 50), corner)
    tile = uniforms(50, 4, points=points)
    assert ((corner < tile) & (tile < corner + 2.0**-30)).all()
    np.testing.assert_array_equal(uniforms(50, 4, 1, points=points), uniforms(50, 4, 1))


def test_elementary_functions_match_scipy():
    u = np.concatenate([np.linspace(0.001, 0.999, 500), np.geomspace(2.0**-53, 0.1, 200), [1 - 2.0**-53]])
    np.testing.assert_allclose([elementary.normal_quantile(x) for x in u], special.ndtri(u), rtol=1e-14)
    np.testing.assert_allclose([elementary.log(x) for x in u], np.log(u), rtol=1e-15)
    powers = np.linspace(-700, 700, 1001)
    np.testing.assert_allclose([elementary.exp(x) for x in powers], np.exp(powers), rtol=2e-13)


LAWS = [
    ((variates.EXPONENTIAL, 2.0, 0.0), stats.expon(scale=2)),
    ((variates.UNIFORM, 1.0, 3.0), stats.uniform(1, 3)),
    ((variates.GAMMA, 3.5, 0.5), stats.gamma(3.5, scale=0.5)),
    ((variates.GAMMA, 0.25, 2.0), stats.gamma(0.25, scale=2)),
    ((variates.TRIANGULAR, 2.0, 5.0, 0.2), stats.triang(0.2, 2, 5)),
    ((variates.NORMAL, 1.0, 4.0), stats.truncnorm(-0.25, np.inf, 1, 4)),
    ((variates.WEIBULL, 3.0, 1.5), stats.weibull_min(1.5, scale=3)),
    ((variates.WEIBULL, 3.0, 0.5), stats.weibull_min(0.5, scale=3)),
    ((variates.LOGNORMAL, 0.5, 1.5), stats.lognorm(1.5, scale=np.exp(0.5))),
    ((variates.PARETO, 2.0, 3.0), stats.lomax(3, scale=2)),
]


@pytest.mark.parametrize(("law", "twin"), LAWS)
def test_variates_have_their_law(law, twin):
    values = uniforms(DRAWS, 1).ravel()
    variates.to_variates(values, np.array(law))
    assert stats.kstest(values, twin.cdf).pvalue > 1e-4


@pytest.mark.parametrize(
    ("law", "twin", "tilt"), [(*pair, -0.4) for pair in LAWS] + [(*pair, 0.2) for pair in LAWS[:-3]]
)
def test_tilted_variates_have_the_tilted_law(law, twin, tilt):
    values = [tilted_variate(np.array(law), tilt, u) for u in uniforms(DRAWS // 4, 1).ravel()]
    grid = twin.ppf((np.arange(20_000) + 0.5) / 20_000)
    mass = np.cumsum(np.exp(tilt * grid))
    assert stats.kstest(values, lambda x: np.interp(x, grid, mass / mass[-1])).pvalue > 1e-4


@pytest.mark.parametrize("tilt", [0.0, -0.4, 0.2])
def test_variates_from_lists(tilt):
    def draws(law):
        values = uniforms(DRAWS // 4, 1).ravel()
        if tilt:
            return np.array([tilted_variate(np.array(law), tilt, u) for u in values])
        variates.to_variates(values, np.array(law))
        return values

    means = np.array([0.5, 3.0]) / (1 - tilt * np.array([0.5, 3.0]))
    chances = np.array([0.8, 0.2]) * means / [0.5, 3.0]
    mixed = draws([variates.HYPEREXPONENTIAL, 2, 0.8, 0.2, 0.5, 3.0])
    assert (
        stats.kstest(mixed, lambda x: -np.expm1(-x[:, None] / means) @ chances / sum(chances)).pvalue > 1e-4
    )
    values, counts = np.unique(draws([variates.EMPIRICAL, 4, 1, 2, 2, 7]), return_counts=True)
    weights = [1, 2, 1] * np.exp(tilt * values)
    assert stats.chisquare(counts, weights / weights.sum() * counts.sum()).pvalue > 1e-4


def assert_discrete_law(counts, twin):
    spread = twin.cdf(counts - 1) + twin.pmf(counts) * np.random.default_rng(2).random(len(counts))
    assert stats.kstest(spread, "uniform").pvalue > 1e-4


@pytest.mark.parametrize("mean", [0.0, 0.3, 29.0, 30.0, 1e6])
def test_poisson(mean):
    counts = np.array([variates.poisson(mean, u) for u in uniforms(DRAWS, 1).ravel()])
    assert_discrete_law(counts, stats.poisson(mean))


@pytest.mark.parametrize(("trials", "chance"), [(10, 0.3), (10, 0.9), (5, 1.0), (200, 0.5), (10**6, 0.01)])
def test_binomial(trials, chance):
    counts = np.array([variates.binomial(trials, chance, u) for u in uniforms(DRAWS, 1).ravel()])
    assert_discrete_law(counts, stats.binom(trials, chance))
