"""A sweep's memory follows the tasks in progress."""

import functools
import gc
import tracemalloc

import numpy as np
import pytest

import rbmcli
from rbmcli.spec.experiment import load
from rbmcli.spec.shelf import Shelf
from rbmcli.spec.task import digest

pytest_plugins = ["tests.rig"]


def held_bytes(spec):
    tracemalloc.start()
    try:
        experiment = load(spec)
        for task in experiment.tasks:
            task.question.model.truths(task.question.measures, task.question.time)
        gc.collect()
        return tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()


def test_a_further_task_costs_a_small_share_of_a_model():
    size = 60
    stations = [{"name": f"s{i}", "service_mean": 1, "arrival_rate": 0.5} for i in range(size)]

    def sweep(count):
        axis = {"model.stations.s0.arrival_rate": np.linspace(0.1, 0.9, count)}
        return {"model": {"kind": "network", "stations": stations}, "estimators": "ergodic", "sweep": axis}

    held_bytes(sweep(1))
    one, few, many = (held_bytes(sweep(count)) for count in (1, 4, 10))
    assert (many - few) / 6 < one / 10


def test_a_task_keeps_its_files_as_they_were_and_shares_their_numbers(tmp_path):
    np.save(path := tmp_path / "covariance.npy", 2 * np.eye(30))
    model = {"kind": "rbm", "drift": -1, "covariance": path}
    tasks = load({"model": model, "sweep": {"model.drift": range(-9, 0)}}).tasks
    path.unlink()
    first, second = (task.question.model for task in tasks[:2])
    assert np.shares_memory(first.covariance, second.covariance)
    np.testing.assert_array_equal(first.covariance, 2 * np.eye(30))
    assert (first.drift, second.drift) == (-9, -8)
    assert digest(first) != digest(second)
    assert tasks[0].question.model is first


def test_an_error_during_a_task_is_placed_in_the_sweep(toy, write):
    text = (
        "model: {kind: normal, mean: -9}\nsamples: 10\nsweep:\n  measures: [y, 2 * y, 3 * y, log(y), 4 * y]"
    )
    with pytest.raises(rbmcli.SpecError, match=r"spec\.yaml, line 4: measures: 'log\(y\)' is nan"):
        rbmcli.run(write("spec.yaml", text))


class Plain:
    def __init__(self, content):
        self.content = content

    @functools.cached_property
    def derived(self):
        return [self.content]


def test_caches_are_dropped_and_what_cannot_be_pickled_is_kept():
    shelf, cached = Shelf(), Plain(1)
    assert cached.derived == [1]
    shelved, unfit = shelf.put(cached), shelf.put(Plain(lambda: 2))
    del cached
    shelf.recent.clear()
    assert vars(shelved.get()) == {"content": 1}
    assert unfit.get().content() == 2
