"""The enclosure against a plain NumPy reflection, and the finish against the increment's own law."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from rbmcli.estimators.reflected.exact import standardise
from rbmcli.kernels.exact.draws import draw_many
from rbmcli.kernels.exact.enclosure import enclose, new_enclosure, tail_is_clear, width
from rbmcli.kernels.exact.path import TAIL_SHARE, layer_at, new_path, restart, shorten_tail, split_marked
from rbmcli.kernels.exact.refinement import tighten
from rbmcli.kernels.exact.source import new_source
from rbmcli.models.reflected.process import Process
from tests.kernels.exact.bridge_laws import LEVEL, distribution

ROUNDING = 1e-9
seeds = st.integers(0, 2**32)


def random_process(rng, radius):
    """Asymmetric, partly sparse and correlated, with the given spectral radius unless it is feedforward."""
    dim = rng.integers(1, 5)
    pushes = rng.random((dim, dim)) * (rng.random((dim, dim)) < 0.8) * (1 - np.eye(dim))
    pushes *= radius / max(abs(np.linalg.eigvals(pushes)).max(), 0.1)
    factor = rng.normal(size=(dim, dim + 1))
    start = rng.exponential(size=dim) * rng.integers(2, size=dim)
    return Process(rng.normal(-1, 2, dim), factor @ factor.T, np.eye(dim) - pushes, start)


def regulator(points, reflection):
    """L at each point of a piecewise linear path, by Harrison and Reiman's fixed point."""
    pushes, result = np.eye(len(reflection)) - reflection, np.zeros_like(points)
    while True:
        last, result = result, np.maximum.accumulate(np.maximum(result @ pushes.T - points, 0.0))
        if np.array_equal(last, result):
            return result


class Enclosed:
    """A path and its enclosure, for a test to refine as it likes."""

    def __init__(self, process, rng):
        self.source, self.problem = new_source(rng), standardise(process, 1.0)
        self.path, self.enclosure = new_path(50_000, process.dim), new_enclosure(50_000, process.dim)
        self.parts = self.source, self.problem, self.path
        restart(*self.parts)
        for _ in range(2):
            shorten_tail(*self.parts)
        enclose(self.problem, self.path, self.enclosure)

    @property
    def slots(self):
        return self.path.order[: self.path.size[0]]

    def times(self):
        return np.r_[0, np.cumsum(self.path.length[self.slots[:-1]])]

    def bounds(self):
        rows = len(self.slots)
        return self.enclosure.low[:rows].copy(), self.enclosure.high[:rows].copy()

    def split(self, share):
        marked = self.source.rng.random(len(self.slots)) < share
        marked[-1] = False
        split_marked(*self.parts, marked)
        enclose(self.problem, self.path, self.enclosure)

    def tighten(self):
        return tighten(*self.parts, self.enclosure, np.ones(self.problem.start.size))

    def narrow_to(self, gap):
        while width(self.problem, self.path, self.enclosure) > gap:
            assert self.tighten()


def enclosed(seed, radius):
    rng = np.random.default_rng(seed)
    return Enclosed(random_process(rng, radius), rng)


@given(seeds, st.sampled_from([0.0, 0.5, 0.95]))
def test_bounds_are_the_reflections_of_the_known_points_and_of_the_lower_envelope(seed, radius):
    state = enclosed(seed, radius)
    for _ in range(5):
        state.split(0.7)
    (low, high), reflection = state.bounds(), state.problem.reflection
    assert np.allclose(low, regulator(state.path.first[state.slots], reflection), atol=ROUNDING)
    assert np.allclose(high[1:], regulator(state.path.lowest[state.slots[:-1]], reflection), atol=ROUNDING)


@given(seeds, st.sampled_from([0.0, 0.5, 0.999]))
def test_enclosures_nest(seed, radius):
    state = enclosed(seed, radius)
    for round_ in range(8):
        times, (low, high) = state.times(), state.bounds()
        if round_ % 2:
            state.tighten()
        else:
            state.split(0.5)
        kept = np.searchsorted(state.times(), times)
        new_low, new_high = (bound[kept] for bound in state.bounds())
        assert np.array_equal(state.times()[kept], times)
        assert (np.diff([low, new_low, new_high, high], axis=0) >= -ROUNDING * (1 + high)).all()


@given(seeds, st.sampled_from([0.0, 0.5, 0.95]), st.integers(0, 4))
def test_an_enclosure_holds_the_reflection_of_any_finer_path(seed, radius, rounds):
    state = enclosed(seed, radius)
    for _ in range(rounds):
        state.tighten()
    times, (low, high) = state.times(), state.bounds()
    lowest = state.path.lowest[state.slots].copy()
    for _ in range(6):
        state.split(0.8)
    points = state.path.first[state.slots]
    assert (points >= lowest[np.searchsorted(times, state.times(), "right") - 1] - ROUNDING).all()
    finer = regulator(points, state.problem.reflection)[np.searchsorted(state.times(), times)]
    assert (low - ROUNDING <= finer).all() and (finer <= high + ROUNDING).all()


@given(seeds)
def test_no_face_is_touched_during_a_tail_called_clear(seed):
    state = enclosed(seed, 0.5)
    while not tail_is_clear(state.path, state.enclosure):
        state.narrow_to(math.sqrt(state.path.length[state.slots[-1]]))
        shorten_tail(*state.parts)
        enclose(state.problem, state.path, state.enclosure)
    begins = state.times()[-1]
    for _ in range(5):
        shorten_tail(*state.parts)
        state.split(0.3)
    pushed = regulator(state.path.first[state.slots], state.problem.reflection)
    assert np.array_equal(pushed[np.searchsorted(state.times(), begins)], pushed[-1])


FEEDBACK = Process(
    np.array([-1.0, -0.5]), np.array([[1, 0.6], [0.6, 1]]), np.array([[1, -0.6], [-0.3, 1]]), np.zeros(2)
)


def test_work_grows_like_a_power_of_the_digits_wanted():
    """Uniform refinement would take a million times the intervals for three more digits."""
    work = np.zeros(2)
    for seed in range(20):
        state = Enclosed(FEEDBACK, np.random.default_rng(seed))
        for n, gap in enumerate([1e-4, 1e-7]):
            state.narrow_to(gap)
            work[n] += len(state.slots)
    assert work[1] < 6 * work[0]


@pytest.mark.parametrize("seed", range(3))
def test_an_enclosure_closes_at_the_limit_of_rounding(seed):
    state = Enclosed(FEEDBACK, np.random.default_rng(seed))
    state.narrow_to(0.0)
    low, high = state.bounds()
    assert np.allclose(low[-1], high[-1], rtol=1e-12, atol=1e-12)
    assert len(state.slots) < 10_000


def test_a_tail_is_not_shortened_forever():
    state = Enclosed(FEEDBACK, np.random.default_rng(0))
    assert not all(shorten_tail(*state.parts) for _ in range(100))


def test_the_finish_adds_an_increment_with_the_right_law_to_a_state_it_never_knew():
    """The increment is too small a part of a draw for a test of the whole law to see its faults."""
    state, ranks = Enclosed(FEEDBACK, np.random.default_rng(4)), []
    problem, path, y = state.problem, state.path, np.empty((1, 2))
    for _ in range(300):
        assert draw_many(*state.parts, state.enclosure, y, np.empty(1, np.int64)) == 0
        tail, length = state.slots[-1], path.length[state.slots[-1]]
        state.narrow_to(1e-3 * math.sqrt(length))
        past = path.first[tail] + problem.reflection @ state.bounds()[0][-1]
        increment = np.linalg.solve(problem.factor, y[0] - past - problem.drift * TAIL_SHARE * length)
        assert state.times()[-1] + TAIL_SHARE * length == 1.0
        for j, x in enumerate(increment / math.sqrt(length)):
            ranks.append(distribution(layer_at(path.layers, tail, j), TAIL_SHARE)(x))
    assert stats.kstest(ranks, stats.uniform.cdf).pvalue > LEVEL
