"""The finite-chain kernels against plain NumPy."""

import numpy as np
import pytest

from rbmcli.kernels.chains import finite
from rbmcli.kernels.chains.state_reduction import stationary_law
from rbmcli.kernels.random.noise import keyed_uniform


def random_matrix(size, seed):
    rng = np.random.default_rng(seed)
    weights = rng.random((size, size)) * (rng.random((size, size)) < 0.5) + np.roll(np.eye(size), 1, axis=1)
    return weights / weights.sum(axis=1, keepdims=True)


@pytest.mark.parametrize("size", [1, 2, 7, 40])
def test_a_successor_is_the_rows_quantile(size):
    matrix = random_matrix(size, size)
    rows = finite.sparse_rows(matrix)
    for state, u in zip(np.arange(200) % size, np.random.default_rng(0).random(200), strict=True):
        assert finite.successor(rows, state, u) == np.searchsorted(np.cumsum(matrix[state]), u)


@pytest.mark.parametrize("size", [1, 2, 7, 40])
def test_the_stationary_law_is_kept_by_a_step(size):
    matrix = random_matrix(size, size)
    law = stationary_law(matrix.copy())
    np.testing.assert_allclose(law @ matrix, law, rtol=1e-12)
    assert law.sum() == pytest.approx(1)


def composed_backward(matrix, key, monotone):
    """Propp and Wilson to the letter: prepend whole maps until their composition is constant."""
    states, sums, step = np.arange(len(matrix)), np.cumsum(matrix, axis=1), 0
    composition = states
    while np.ptp(composition):
        step -= 1
        u = np.full(len(states), keyed_uniform(key, step, 0) * (1 if monotone else 2))
        if u[0] >= 1:
            u = np.array([2 * keyed_uniform(key, step, 1 + state) for state in states])
        composition = composition[np.where(u < 1, (sums < u[:, None]).sum(axis=1), states)]
    return composition[0]


@pytest.mark.parametrize(
    ("matrix", "monotone"),
    [(random_matrix(6, 1), False), (np.array([[0.6, 0.4, 0], [0.5, 0.1, 0.4], [0, 0.5, 0.5]]), True)],
)
def test_coupling_from_the_past_gives_the_value_of_the_backward_composition(matrix, monotone):
    keys, draws = np.random.default_rng(2).integers(2**64, size=100, dtype=np.uint64), np.empty(100, int)
    finite.couple_from_the_past(finite.sparse_rows(matrix), monotone, keys, 10**6, 10**9, draws)
    assert draws.tolist() == [composed_backward(matrix, key, monotone) for key in keys]
