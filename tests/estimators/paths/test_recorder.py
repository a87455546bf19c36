import itertools
import math

import numpy as np
import pytest
from scipy.stats import norm

from rbmcli.estimators.paths.bridge import Bridge
from rbmcli.estimators.paths.brownian import Brownian
from rbmcli.estimators.paths.recorder import Recorder, Stretch
from rbmcli.estimators.paths.rules import Steps
from rbmcli.estimators.stream import Stream
from rbmcli.formula.measures import Measures, state_measures
from rbmcli.formula.tree import Constant


def measures(texts, dim=1):
    return Measures([row for text in texts for row in state_measures(text, None, dim)], dim)


def brownian_levels(texts, steps, paths, drift=0.0, time=1.0, increments=True):
    """Rows of shape (2, paths) for a Brownian motion from 0, on `steps` steps and on half as many."""
    recorder = Recorder(measures(texts), time, Bridge(Brownian(np.zeros(1), {(0, 0): Constant(1.0)})))
    times = np.linspace(0, time, steps + 1)
    shocks = np.random.default_rng(steps).normal(0, math.sqrt(time / steps), (1, steps, paths))
    states = (shocks + drift * time / steps).cumsum(axis=1)
    recording = recorder.begin(np.zeros((1, paths)), Stream((steps,)), 2)
    recording.follow(
        Stretch(times, states, shocks if increments else None), Stretch(times[::2], states[:, 1::2])
    )
    recording.read([states[:, -1]] * 2)
    return recording.values


def errors(samples, truths):
    return (samples.mean(axis=-1) - truths) / (samples.std(axis=-1) / math.sqrt(samples.shape[-1]))


def test_the_compiled_updates_match_plain_numpy_on_a_chain():
    path = np.vstack([np.zeros((1, 2, 300)), np.random.default_rng(1).integers(-2, 3, (20, 2, 300))]).cumsum(
        0
    )
    y1, y2, t = path[:, 0], path[:, 1], np.arange(21)[:, None]
    late = (y1 > 3) & (t > 5)
    twins = {
        "highest(y1 - y2)": (y1 - y2).max(0),
        "max(lowest(y))": path.min(0).max(0),
        "integral(t * y1^2)": (t * y1**2)[:-1].sum(0),
        "average(max(y) >= 1) + y2": (path.max(1) >= 1)[:-1].mean(0) + y2[-1],
        "first((y1 > 3) * (t > 5))": np.where(late.any(0), late.argmax(0), 20),
        "first(y1 == 0)": np.zeros(300),
        "highest(highest(y1) - y1)": (np.maximum.accumulate(y1) - y1).max(0),
        "lowest(average(y2))": np.minimum((y2.cumsum(0)[:-1] / t[1:]).min(0), 0),
    }
    recording = Recorder(measures(twins, 2), 20.0, Steps(2)).begin(path[0], Stream((0,)))
    for first, last in itertools.pairwise([0, 7, 20]):
        recording.follow(Stretch(np.arange(first, last + 1.0), path[first + 1 : last + 1].transpose(1, 0, 2)))
    recording.read([path[-1]])
    np.testing.assert_allclose(recording.values[:, 0], list(twins.values()), atol=1e-12)


def test_equal_functions_of_the_path_share_a_tracker_and_a_bridge():
    texts = [
        "highest(y) > 1",
        "highest(y) <= 2",
        "highest(2 * y + 1) > 3",
        "first(y > 1) < 1",
        "highest(y > 1)",
    ]
    recorder = Recorder(measures(texts), 1.0, Bridge(Brownian(np.zeros(1), {(0, 0): Constant(1.0)})))
    assert (len(recorder.tracking.trackers), recorder.rule.exponentials) == (4, 1)
    values = brownian_levels(texts, 4, 2000)
    assert 0 < values[0].mean() < 1
    assert (values[2:] == values[0]).all()


@pytest.mark.parametrize("increments", [True, False])
def test_one_barrier_is_exact_for_brownian_motion_on_a_step_or_two(increments):
    def passed(level, time, drift=0.5):
        root = math.sqrt(time)
        mirrored = math.exp(2 * drift * level) * norm.cdf((-level - drift * time) / root)
        return norm.cdf((drift * time - level) / root) + mirrored

    truths = {
        "highest(y) > 1": passed(1, 1),
        "lowest(exp(y)) < 0.5": passed(math.log(2), 1, -0.5),
        "first(y > 0.6) < 0.3": passed(0.6, 0.3),
        "first(y > 0.6) < 0.8": passed(0.6, 0.8),
        "first(y < t - 1) < 0.7": passed(1, 0.7),
        "highest(y == -0.4)": passed(0.4, 1, -0.5),
    }
    values = brownian_levels(truths, 2, 100_000, drift=0.5, increments=increments)
    assert abs(errors(values, np.array(list(truths.values()))[:, None])).max() < 4


def test_a_coarse_path_keeps_the_peak_of_the_fine_one():
    values = brownian_levels(["highest(y)", "lowest(y) + highest(y)"], 8, 500)
    np.testing.assert_allclose(values[:, 0], values[:, 1], atol=1e-9)


def test_levels_telescope_where_two_peaks_meet_in_a_row():
    texts = ["(highest(y) - lowest(y))^2", "first(abs(y) > 0.5)", "average(y > 0) > 0.7"]
    coarse, fine = brownian_levels(texts, 4, 200_000)[:, 1], brownian_levels(texts, 2, 200_000)[:, 0]
    assert abs(errors(coarse - fine, 0)).max() < 4


def test_two_barriers_and_the_arcsine_law_on_a_fine_grid():
    truths = {
        "first(abs(y) > 0.3)": 0.09,
        "first(y > 0.4) < first(y < -0.2)": 1 / 3,
        "average(y > 0) > 0.75": 1 / 3,
        "highest(highest(y) - y) > 10 * lowest(abs(y))": 1.0,
        "integral(y)^2": 1 / 3,
    }
    values = brownian_levels(truths, 128, 10_000)[:, 0]
    assert (abs(values.mean(axis=1) - list(truths.values())) <= 4 * values.std(axis=1) / 100).all()


def test_the_coarsest_step_resolves_the_gap_between_two_barriers():
    def longest(text):
        noise = Brownian(np.zeros(1), {(0, 0): Constant(1.0)})
        return Recorder(measures([text]), 1000.0, Bridge(noise)).longest_step

    assert longest("first(y > 1)") == 125
    for text in ["first(abs(y) > 1)", "first(y > 1) < first(y < -1)", "first(abs(y - 0.99) > 1)"]:
        assert 0.1 < longest(text) < 1
