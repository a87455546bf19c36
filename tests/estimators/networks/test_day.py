"""A network through time, against the forward equation and against Poisson laws."""

import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import poisson

import rbmcli
from experiments.coverage import network_days
from experiments.networks.day import Day
from tests.support import assert_agrees

MEASURES = {
    name: f"{name}(desk)" for name in ("number", "wait", "abandoned", "lost", "throughput", "utilisation")
}


def run(keys, time, measures, **more):
    model = {"kind": "network", "stations": [{"name": "desk", **keys}]}
    spec = {"model": model, "time": time, "measures": measures, "samples": 20_000, "seed": 1}
    return rbmcli.run(spec | more, workers=1)


def test_the_reference_meets_the_matrix_exponential():
    means = Day(lambda _: 5, {0: 6}, 1, 45, start=10).means([5], 0.5, 0.25)
    assert means["number", 5] == pytest.approx(7.87424, abs=1e-5)


def test_shifts_a_backlog_and_a_spell_with_no_server():
    keys = {
        "servers": {0: 2, 2: 5, 4: 1, 6: 0, 6.5: 3},
        "service": 1,
        "capacity": 9,
        "patience": 2.5,
        "start": 4,
    }
    times = [1, 2, 4, 5, 7, 9]
    means = Day(lambda t: 3 + 2 * math.sin(t), **keys).means(times, 0.5, 1 / 16)
    rows = run(keys | {"arrival_rate": "3 + 2 * sin(t)"}, times, MEASURES | {"late": "wait(desk) > 0.5"})
    assert_agrees(rows, [means[row] for row in zip(rows["measure"], rows["time"], strict=True)])


def test_jobs_of_an_overload_are_followed_past_the_last_time():
    means = Day(lambda t: 5 if t < 3 else 0.5, {0: 3, 2: 1, 5: 4}, 1, 40).means([2, 4], 0.5, 1 / 16)
    rows = run({"arrival_rate": {0: 5, 3: 0.5}, "servers": {0: 3, 2: 1, 5: 4}, "service": 1}, [2, 4], "wait")
    assert_agrees(rows, [means["wait", 2], means["wait", 4]])


@pytest.mark.parametrize(
    ("written", "rate"),
    [
        ("4 * (t % 2 < 0.5) + floor(t)", lambda t: 4 * (t % 2 < 0.5) + math.floor(t)),
        ("rates.csv", lambda t: 6 if t < 1.25 else 0 if t < 2 else 2),
    ],
)
def test_with_unlimited_servers_the_number_is_poisson(write, monkeypatch, written, rate):
    monkeypatch.chdir(write("rates.csv", "time,rate\n0,6\n1.25,0\n2,2\n").parent)
    keys = {
        "arrival_rate": written,
        "servers": "unlimited",
        "service": {"dist": "deterministic", "value": 1.5},
    }
    means = np.array([quad(rate, max(t - 1.5, 0), t, points=[0.5, 1, 1.25, 2, 2.5])[0] for t in (1, 2.3, 3)])
    rows = run(keys, [1, 2.3, 3], ["number", "number > 3"])
    assert_agrees(rows, np.array([means, poisson.sf(3, means)]).T.ravel())


@pytest.mark.parametrize("generator", network_days.GENERATORS)
def test_a_random_day(generator):
    case = generator(np.random.default_rng(1))
    rows = rbmcli.run({**case.spec, "seed": 1}, workers=1)
    named = zip(rows["measure"], rows["time"], strict=True)
    assert_agrees(rows, [case.truths.get(row) or case.truths[row[0]] for row in named])


@pytest.mark.parametrize(
    ("keys", "time", "words"),
    [
        ("arrival_rate: 1 - t", "2", ["arrival_rate", "not negative"]),
        ("arrival_rate: {0: 1, 5: -2}", "9", ["arrival_rate.5", "0 or more"]),
        ("arrival_rate: {5: 1}", "9", ["arrival_rate", "gap", "from time 0"]),
        ("arrival_rate: 1, servers: {0: 2, 5: null}", "9", ["servers.5", "gap"]),
        ("arrival_rate: 1, servers: {0: 2, 5: 1.5}", "9", ["servers.5", "whole number"]),
        ("arrival_rate: {0: 1, 5: 2}", "steady", ["no steady state", "`period`"]),
        ("arrival_rate: 1, start: 5, capacity: 3", "9", ["start", "at most 3"]),
        ("arrival_rate: 1", "[2, 1]", ["line 2", "rising order"]),
    ],
)
def test_bad_schedules_are_refused(rbm, write, keys, time, words):
    spec = f"model: {{kind: network, stations: [{{name: desk, service: 0.1, {keys}}}]}}\ntime: {time}"
    ending = rbm("check", write("bad.yaml", spec))
    assert ending.status == 2
    assert all(word in " ".join(ending.stderr.split()) for word in ["bad.yaml", *words]), ending.stderr


def test_closed_and_quiet_hours_do_not_hold_up_a_run():
    keys = {"arrival_rate": {0: 0, 2: 1}, "servers": {0: 0, 2: 30}, "service": 1}
    rows = run(keys, [2, 3], ["number", "wait", "wait <= 0.1"], samples=None, tolerance=0.05, max_seconds=20)
    assert set(rows["status"]) == {"ok"}
    assert rows["ci_low"][:3].tolist() == rows["ci_high"][:3].tolist() == [0, 0, 1]
    assert rows["estimate"][4] == 0 < rows["ci_high"][4]


def test_a_shop_that_has_emptied_meets_a_relative_tolerance():
    keys = {"arrival_rate": {0: 3, 2: 0}, "service": 0.5, "patience": {"dist": "deterministic", "value": 1}}
    rows = run(keys, [2, 60], ["number", "wait > 1"], samples=None, tolerance="5%", max_seconds=20)
    assert set(rows["status"]) == {"ok"}
    assert rows["estimate"][2] == 0 < rows["ci_high"][2] < 0.05 * rows["estimate"][0]
    assert rows["ci_high"][1] == 0


def test_functions_of_the_path_that_cannot_vary_are_known():
    measures = ["lowest(number)", "highest(number) > 3", "first(number > 0)"]
    keys = {"arrival_rate": {0: 0, 2: 1}, "service": 1, "capacity": 3}
    rows = run(keys, [2, 4], measures, samples=None, max_seconds=20)
    assert set(rows["status"]) == {"ok"}
    assert rows["ci_low"][:5].tolist() == rows["ci_high"][:5].tolist() == [0, 0, 2, 0, 0]
    assert_agrees(rows[5:], 3 - math.exp(-2))


def test_a_scenario_changes_one_row_of_a_table_that_has_units(write):
    write("rates.csv", "hour,calls per hour\n0,60\n1,60\n")
    spec = """
        unit: minutes
        model: {kind: network, stations: [{name: a, arrival_rate: rates.csv, servers: unlimited, service: 1}]}
        scenarios: {now: {}, busy: {model.stations.a.arrival_rate.60: 3}}
    """
    result = rbmcli.simulate(write("day.yaml", spec), time=100, measures="number", samples=500, seed=1)
    assert_agrees(result.estimates, [1, 3])
