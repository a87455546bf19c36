import numpy as np
import pytest
from scipy import stats

from experiments import twins
from rbmcli.estimators.stream import Stream
from rbmcli.kernels.lanes import LANES, aligned_zeros, lane_kernel, store
from rbmcli.kernels.random import normals

ROWS = 2**19


def seed(*address):
    return Stream(address).words(normals.SEED_WORDS)


def draw(words, rows):
    gaussians, doubled = aligned_zeros(rows), aligned_zeros(rows)
    normals.draw(words, gaussians, doubled, 1)
    return gaussians.astype(float), doubled / 2.0


@pytest.fixture(scope="module")
def sample():
    return draw(seed(1), ROWS)


def test_words_match_the_published_sequence():
    """The reference implementation of xoshiro256++ gives these from the state 1, 2, 3, 4."""
    published = [
        41943041,
        58720359,
        3588806011781223,
        3591011842654386,
        9228616714210784205,
        9973669472204895162,
    ]

    def fill(words, out):
        state = normals.load_state(words)
        for row in range(len(out)):
            state, value = normals.next_words(state)
            store(out, row, value)

    out = np.zeros((len(published), 8), np.uint64)
    lane_kernel(fill)(np.repeat(np.arange(1, 5, dtype=np.uint64), 8), out)
    assert out.T.tolist() == [published] * 8


def test_polynomials_match_numpy_on_the_same_words():
    gaussians, exponentials = draw(seed(2), 4000)
    state = seed(2).reshape(4, 8)
    expected = twins.normals(state, 4000)
    # A uniform next to 1 is rounded to float32, which moves the tiny radius that it gives.
    radii = np.repeat(np.hypot(expected[::2], expected[1::2]), 2, axis=0)
    assert (abs(gaussians - expected) < 2e-6 + 2e-7 / radii).all()
    np.testing.assert_allclose(exponentials, twins.exponentials(state, 4000), rtol=1e-6, atol=2e-7)


@pytest.mark.parametrize(
    ("power", "mean", "variance"), [(1, 0, 1), (2, 1, 2), (3, 0, 15), (4, 3, 96), (6, 15, 10170)]
)
def test_moments(sample, power, mean, variance):
    assert abs(np.prod([sample[0]] * power, axis=0).mean() - mean) < 4 * np.sqrt(variance / sample[0].size)


@pytest.mark.parametrize("level", [1, 2, 3, 4, 4.5])
def test_tails(sample, level):
    gaussians, exponentials = sample
    events = [(gaussians > level, stats.norm.sf(level)), (gaussians < -level, stats.norm.sf(level))]
    for happened, chance in [*events, (exponentials > 3 * level, np.exp(-3 * level))]:
        expected = chance * happened.size
        assert abs(happened.sum() - expected) < 4 * np.sqrt(expected)


def test_the_tail_ends_where_documented():
    """All-zero words give the smallest uniform."""
    gaussians, exponentials = draw(np.zeros(normals.SEED_WORDS, np.uint64), 2)
    assert gaussians.max() == pytest.approx(6.66, abs=0.005)
    assert exponentials.max() == pytest.approx(22.2, abs=0.05)


@pytest.mark.parametrize("transform", [np.asarray, np.square])
def test_lanes_rows_and_streams_are_uncorrelated(sample, transform):
    rows = ROWS // 4
    other_stream = draw(seed(1, "other"), rows)[0]
    columns = np.hstack([*(sample[0][k::4] for k in range(3)), sample[1][:rows], other_stream])
    correlations = np.corrcoef(transform(columns), rowvar=False) - np.eye(5 * LANES)
    assert abs(correlations).max() < 5 / np.sqrt(rows)
