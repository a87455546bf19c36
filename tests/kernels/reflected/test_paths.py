"""The lane kernels against their NumPy twins, on the same random numbers."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from experiments import twins
from rbmcli.estimators.stream import Stream
from rbmcli.kernels.lanes import LANES, aligned_zeros
from rbmcli.kernels.reflected import structure
from rbmcli.kernels.reflected.blocks import BLOCK, padded_rows, to_blocks
from rbmcli.kernels.reflected.dynamics import Dynamics
from rbmcli.kernels.reflected.martingales import MARTINGALES, add_martingales
from rbmcli.kernels.reflected.paths import ReflectedPaths

STEP = 0.3


def words(seed=1):
    return Stream((seed,)).words(32)


def with_radius(pushes, radius):
    np.fill_diagonal(pushes, 0)
    return np.eye(len(pushes)) - pushes * radius / abs(np.linalg.eigvals(pushes)).max()


def model(name, radius=0.6, seed=0):
    """A covariance, a reflection, and the structure that should be found in them."""
    rng = np.random.default_rng(seed)
    dim = {"one": 1, "pair": 2, "dense": 21, "two halves": 22, "shuffled line": 19}.get(name, 7)
    mixing = rng.normal(size=(dim, dim if name != "singular" else 3))
    covariance, loadings = mixing @ mixing.T / dim, rng.normal(size=dim)
    if name == "one":
        return covariance, np.eye(1), structure.Triangular, True
    if name == "symmetric":
        return 1.1 * np.eye(dim) - 0.1, with_radius(np.ones((dim, dim)), radius), structure.RankOne, True
    if name == "rank one":
        pushes = np.outer(rng.uniform(0.3, 3, dim), rng.uniform(0.3, 3, dim))
        return (
            np.eye(dim) + np.outer(loadings, loadings),
            with_radius(pushes, radius),
            structure.RankOne,
            True,
        )
    if name == "shuffled line":
        order = rng.permutation(dim)
        reflection = (np.eye(dim) - np.eye(dim, k=-1))[np.ix_(order, order)]
        return reflection + reflection.T, reflection, structure.Triangular, False
    if name == "branching":
        pushes = np.tril(rng.random((dim, dim)) * (rng.random((dim, dim)) < 0.6), -1) / 2
        return covariance, np.eye(dim) - pushes[::-1, ::-1], structure.Triangular, False
    if name == "two halves":
        pushes = rng.random((dim, dim)) * np.kron([[1, 0.05], [0.05, 1]], np.ones((11, 11)))
        return covariance, with_radius(pushes, radius), structure.Feedback, False
    kind = {"pair": structure.RankOne, "dense": structure.NearRankOne}.get(name, structure.Feedback)
    return covariance, with_radius(rng.random((dim, dim)), radius), kind, name == "pair"


WITH_FEEDBACK = ["pair", "symmetric", "rank one", "sparse", "dense", "two halves"]
NAMES = ["one", "shuffled line", "branching", "singular", *WITH_FEEDBACK]


def dynamics_of(covariance, reflection, drift=None):
    drift = -0.5 * reflection @ np.ones(len(covariance)) if drift is None else drift
    feedback = np.diag(np.linalg.inv(reflection)).max()
    idle = np.full(len(drift), 0.25)
    return drift, Dynamics(drift, covariance, reflection, np.sqrt(np.diag(covariance)), idle, feedback)


def root_of(dynamics, step):
    """The square root of the step's covariance that the kernels use, as a matrix in the user's units."""
    factor, dim = dynamics.at_step(step)[0], dynamics.dim
    root = np.zeros((padded_rows(dim), padded_rows(dim)))
    if factor.is_rank_one:
        root = np.diag(factor.diagonal) + np.outer(factor.loading, factor.weights)
    for block, (start, end) in enumerate(zip(factor.blocks.starts, factor.blocks.starts[1:], strict=False)):
        root[BLOCK * block : BLOCK * (block + 1), factor.blocks.columns[start:end]] = factor.blocks.values[
            start:end
        ].T
    return root[:dim, :dim] * dynamics.units[:, None]


def two_chains(dynamics, start, seed=1, upper=None):
    paths = ReflectedPaths(dynamics, LANES, words(seed), upper=upper)
    paths.add_chain(start)
    paths.add_chain(start)
    return paths, np.repeat(start[:, None], LANES, axis=1), words(seed).reshape(4, 8)


@pytest.mark.parametrize("name", NAMES)
def test_structure_is_found_and_the_root_squares_to_the_covariance(name):
    covariance, reflection, kind, rank_one = model(name)
    _, dynamics = dynamics_of(covariance, reflection)
    assert (type(dynamics.pushes), dynamics.at_step(STEP)[0].is_rank_one) == (kind, rank_one)
    assert kind is not structure.Feedback or bool(len(dynamics.pushes.blocks.values)) == (
        name == "two halves"
    )
    root = root_of(dynamics, STEP)
    np.testing.assert_allclose(root @ root.T, STEP * covariance, atol=1e-6)


def test_a_shuffled_line_stays_sparse():
    order = np.random.default_rng(0).permutation(400)
    reflection = (np.eye(400) - np.eye(400, k=-1))[np.ix_(order, order)]
    assert len(structure.find_factor(reflection + reflection.T).blocks.columns) <= 2 * 400


@pytest.mark.parametrize("name", NAMES)
def test_projected_chains_match_the_twin(name):
    covariance, reflection, *_ = model(name)
    drift, dynamics = dynamics_of(covariance, reflection)
    paths, fine, state = two_chains(dynamics, np.linspace(0, 1, dynamics.dim))
    paths.project(STEP, 12, ratio=3)
    coarse, root = fine, root_of(dynamics, STEP)
    for index in range(12):
        increment = STEP * drift[:, None] + root @ twins.normals(state, dynamics.dim)
        fine = np.array([twins.project(reflection, free) for free in (fine + increment).T]).T
        coarse = coarse + increment
        if index % 3 == 2:
            coarse = np.array([twins.project(reflection, free) for free in coarse.T]).T
    np.testing.assert_allclose(paths.states(), [fine, coarse], atol=2e-4)
    assert paths.cost == 12 * dynamics.dim * LANES


@pytest.mark.parametrize(("dim", "step"), [(200, 0.0025), (51, 0.0001), (200, 0.05)])
def test_the_fused_step_follows_the_general_one(dim, step):
    reflection = with_radius(np.ones((dim, dim)), 0.2)
    _, dynamics = dynamics_of(reflection, reflection)
    ends = []
    for fuses in (True, False):
        assert dynamics.fuses
        dynamics.fuses = fuses
        paths = two_chains(dynamics, np.zeros(dim))[0]
        paths.project(step, 2000, ratio=20)
        ends.append(paths.states())
    np.testing.assert_allclose(*ends, atol=5e-4 * np.sqrt(step) + 2e-5)


@pytest.mark.parametrize("buffer", [np.inf, 1.43])
@pytest.mark.parametrize(("name", "radius"), [(n, 0.6) for n in NAMES] + [(n, 0.99) for n in WITH_FEEDBACK])
def test_bridged_chains_and_their_trace_match_the_twin(name, radius, buffer):
    covariance, reflection, *_ = model(name, radius)
    drift, dynamics = dynamics_of(covariance, reflection, -np.ones(len(covariance)))
    upper = np.where(np.arange(dynamics.dim) % 3 == 1, np.inf, buffer)[:, None]
    paths, fine, state = two_chains(dynamics, np.linspace(1, 0, dynamics.dim), upper=upper[:, 0])
    peaking = min(1, dynamics.dim - 1)
    (traces,) = paths.trace(STEP, 8, ratio=4, peaking=[peaking])
    coarse, root, variances = fine, root_of(dynamics, STEP), STEP * np.diag(covariance)[:, None]
    expected, halfway = ([], []), upper / 2
    halfway[peaking] = np.minimum(halfway[peaking], 2 * np.sqrt(4 * variances[peaking]))
    for _ in range(2):
        position = lowest = highest = total = np.zeros_like(fine)
        for _ in range(4):
            normals = twins.normals(state, dynamics.dim)
            twice, noise = 2 * twins.exponentials(state, dynamics.dim), root @ normals
            fine = twins.bridge(reflection, fine, STEP * drift[:, None] + noise, variances * twice, upper)
            expected[0].append((fine, variances * twice))
            lowest = np.minimum(lowest, position + (normals - np.sqrt(normals**2 + twice)) / 2)
            highest = np.maximum(highest, position + (normals + np.sqrt(normals**2 + twice)) / 2)
            position, total = position + normals, total + noise
        extreme = np.where(coarse > halfway, highest, lowest)
        spread = 4 * variances * extreme * (extreme - position)
        coarse = twins.bridge(reflection, coarse, 4 * STEP * drift[:, None] + total, spread, upper)
        expected[1].append((coarse, spread))
    np.testing.assert_allclose(paths.states(), [fine, coarse], atol=3e-4)
    for trace, steps in zip(traces, expected, strict=True):
        np.testing.assert_allclose(trace, np.moveaxis(steps, 0, 2), atol=3e-4)


@given(
    st.sampled_from(WITH_FEEDBACK), st.sampled_from([0.01, 0.5, 0.9, 0.999, 0.99999]), st.integers(0, 10**6)
)
def test_a_projection_solves_the_complementarity_problem(name, radius, seed):
    covariance, reflection, *_ = model(name, radius, seed)
    drift, dynamics = dynamics_of(covariance, reflection)
    paths, start, state = two_chains(dynamics, np.zeros(dynamics.dim), seed)
    paths.project(STEP, 1)
    free = start + STEP * drift[:, None] + root_of(dynamics, STEP) @ twins.normals(state, dynamics.dim)
    for after, before in zip(paths.states()[0].T, free.T, strict=True):
        # Pushes on the faces that the path ends on must explain its whole move, and none may be negative.
        faces = after <= 1e-6
        push = np.linalg.lstsq(reflection[:, faces], after - before)[0]
        rounding = 1e-4 + 1e-6 * abs(push).sum()
        assert after.min() >= 0
        assert push.min(initial=0) >= -rounding
        np.testing.assert_allclose(before + reflection[:, faces] @ push, after, atol=rounding)


def test_the_coarse_chain_has_the_law_of_a_chain_on_its_own():
    """Levels telescope only then. Correlated coordinates are where sharing minima could break it."""
    _, dynamics = dynamics_of(np.array([[1, 0.9], [0.9, 1]]), np.eye(2))
    coupled, alone = ReflectedPaths(dynamics, 400_000, words(1)), ReflectedPaths(dynamics, 400_000, words(2))
    for paths in (coupled, coupled, alone):
        paths.add_chain(np.zeros(2))
    coupled.bridge(0.25, 4, ratio=4)
    alone.bridge(1.0, 1)
    fine, coarse, own = (abs(y[0] - y[1]) for y in (*coupled.states(), *alone.states()))
    error = own.std() * np.sqrt(2 / own.size)
    assert abs(coarse.mean() - own.mean()) < 4 * error < abs(fine.mean() - own.mean()) / 10


def test_martingales_match_their_definition():
    covariance, reflection, *_ = model("sparse")
    _, dynamics = dynamics_of(covariance, reflection)
    paths = ReflectedPaths(dynamics, LANES, words())
    paths.add_chain(np.ones(7))
    before, step = paths.packed(), dynamics.at_step(STEP)[1]
    start = before[0].copy()
    (record,) = paths.observe(STEP, 1, 5)
    upstream, sums = np.pad(np.random.default_rng(0).random((7, 7)), (0, 1)), aligned_zeros(1, MARTINGALES, 8)
    add_martingales(to_blocks(upstream[:7, :7]), step, record, before, aligned_zeros(8), sums)
    y, x = np.array([start, *record[:-1, 0, 0]]), record[:, 0, 1] - step.drift[:, None]
    u, v = upstream @ y, upstream @ x
    expected = np.sum([x, v, x * x - step.variance[:, None], y * x, y * v, u * x, u * v], axis=1)
    np.testing.assert_allclose(sums[0], expected, rtol=1e-4, atol=1e-4)
