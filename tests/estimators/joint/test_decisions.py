import numpy as np
import pandas as pd
import pytest
from scipy import stats

from rbmcli.report.comparisons import by_task
from rbmcli.report.decision_plots import decision_plots
from rbmcli.results.reading import read_results
from rbmcli.runner.executors import open_executor
from rbmcli.runner.experiment import run_experiment
from rbmcli.spec.experiment import load
from tests.rig import digits
from tests.support import assert_agrees

QUEUE = """
model:
  kind: gg1
  interarrival: {dist: exponential, mean: 1}
  service: {dist: exponential, mean: 0.7}
measures: {wait: y, typical: median(y), long: "quantile(y, 0.9)"}
tolerance: 4%
seed: 1
"""
SCENARIOS = QUEUE + "scenarios: {now: {}, faster: {model.service.mean: 0.6}, same: {}}\n"
DESK = {"name": "desk", "servers": 2, "arrival_rate": 1.5, "service_mean": 1}
RBM = {"kind": "rbm", "dim": 1, "drift": -1, "covariance": 1}
SDE = {"kind": "sde", "drift": "a * y", "volatility": "0.3 * y", "start": 1, "params": {"a": 1}}


def results(spec, workers=1):
    with open_executor(workers) as executor:
        return run_experiment(load({"seed": 1, **spec}), executor, None)


def mean_wait(service):
    return service**2 / (1 - service)


@pytest.mark.parametrize(
    ("spec", "change", "truth"),
    [
        ({"model": RBM}, {"model.drift": -1.05}, 0.5 / 1.05 - 0.5),
        ({"model": RBM, "time": 2}, {"model.drift": -1.05}, None),
        ({"model": SDE, "time": 1}, {"model.params.a": 1.05}, 2.857651 - 2.718282),
    ],
)
def test_pairing_cuts_the_variance_of_a_difference_tenfold(spec, change, truth):
    found = results(
        {"measures": ["y1"], **spec, "scenarios": {"now": {}, "then": change}, "tolerance": "0.5%"}
    )
    difference = found.tables["differences"]
    assert_agrees(difference, truth and [truth])
    assert 10 * difference["std_error"].item() ** 2 < (found.estimates["std_error"] ** 2).sum()


def test_pairing_still_helps_a_network_after_its_controls():
    """The controls have already taken out the slow noise, which is the part that pairs best."""
    spec = {"model": {"kind": "network", "stations": [DESK]}, "measures": ["wait"], "samples": 256}
    found = results({**spec, "scenarios": {"now": {}, "then": {"model.stations.desk.service_mean": 0.95}}})
    difference = found.tables["differences"]
    assert_agrees(difference, [0.95 * 0.7125**2 / (1 - 0.7125**2) - 0.75**2 / (1 - 0.75**2)])
    assert 2 * difference["std_error"].item() ** 2 < (found.estimates["std_error"] ** 2).sum()


def test_a_scenario_may_add_a_station():
    added = {"model.stations.desk.to": "pay", "model.stations.pay": {"service_mean": 0.4}}
    spec = {"model": {"kind": "network", "stations": [DESK]}, "measures": ["total_sojourn", "wait"]}
    found = results({**spec, "scenarios": {"now": {}, "longer": added}, "tolerance": "2%"})
    assert found.estimates["measure"].tolist()[-3:] == ["total_sojourn", "wait(desk)", "wait(pay)"]
    assert_agrees(found.tables["differences"], [1 / (2.5 - 1.5), 0])


def test_scenarios_of_other_dimensions_are_right_without_pairing():
    spec = {"model": RBM, "measures": ["sum(y)"], "tolerance": "4%"}
    three = {"model": {"kind": "rbm", "drift": [-1] * 3, "covariance": np.eye(3).tolist()}}
    found = results({**spec, "scenarios": {"one": {}, "three": three}})
    assert_agrees(found.tables["differences"], [1.0])


def test_derivatives_of_a_mean_and_a_variance():
    spec = {"model": RBM, "measures": ["y1", "var(y1)"], "derivatives": ["model.drift", "model.covariance"]}
    rows = results({**spec, "tolerance": "8%"}).tables["derivatives"]
    assert rows["key"].tolist() == ["model.drift", "model.covariance"] * 2
    assert (rows["bias"] > 0).all()
    assert_agrees(rows, [0.5, 0.5, 0.5, 0.5])


def test_a_derivative_finds_a_peak_that_is_narrower_than_its_first_step():
    model = {"kind": "sde", "drift": 0, "volatility": 1, "start": 101}
    spec = {"model": model, "time": 1, "measures": ["99 < y < 101"], "derivatives": ["model.start"]}
    rows = results({**spec, "tolerance": "10%"}).tables["derivatives"]
    assert rows["status"].item() == "ok"
    assert_agrees(rows, [stats.norm.pdf(2) - stats.norm.pdf(0)])


def test_the_console_and_the_page_say_which_is_better(rbm, write, tmp_path):
    write("queue.yaml", SCENARIOS)
    ending = rbm("run", "queue.yaml")
    assert ending.status == 0
    assert "faster is better than now on wait, typical, long" in ending.stdout
    assert "same and now cannot be told apart" in ending.stdout
    differences = pd.read_csv(tmp_path / "results/queue/differences.csv")
    assert list(differences) == list(pd.read_csv(tmp_path / "results/queue/estimates.csv"))
    assert_agrees(differences[differences["measure"] == "wait"], [mean_wait(0.6) - mean_wait(0.7), 0])

    assert "faster is better than now" in rbm("report", "results").stdout
    assert "faster is better than now" in (tmp_path / "results/report.html").read_text()
    stored = read_results(tmp_path / "results/queue/estimates.csv")
    assert [name for name, _, _ in decision_plots(stored, by_task(stored))] == ["differences", "distribution"]


def test_the_report_ranks_keys_by_their_effect(rbm, write):
    write("queue.yaml", QUEUE + "derivatives: [model.*.mean]\n")
    rbm("run", "queue.yaml", "--set", "measures=y")
    shown = rbm("report", "results").stdout
    assert shown.index("service.mean") < shown.index("interarrival.mean")


def test_a_study_resumes_to_the_digits_of_one_run_on_any_workers(rbm, write, tmp_path):
    write("queue.yaml", SCENARIOS)
    rbm("run", "queue.yaml", "--set", "tolerance=20%", "--workers", 1, "--out", "resumed")
    rbm("run", "queue.yaml", "--workers", 1, "--out", "resumed")
    rbm("run", "queue.yaml", "--workers", 3, "--out", "whole")
    assert digits(tmp_path / "resumed/queue") == digits(tmp_path / "whole/queue")


def test_a_study_is_checked_and_sampled_by_its_baseline(rbm, write, tmp_path):
    scenarios = {"now": {}, "then": {"model.params.a": 0}}
    write(
        "growth.yaml",
        str({"model": SDE, "time": 1, "measures": ["median(y)"], "scenarios": scenarios, "seed": 1}),
    )
    assert "scenarios 2" in rbm("check", "growth.yaml").stdout
    assert rbm("sample", "growth.yaml", "-n", 5000, "--to", "draws.csv").status == 0
    draws = pd.read_csv(tmp_path / "draws.csv")["y1"]
    assert abs(draws.mean() - np.e) < 4 * draws.sem()


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("scenarios: {now: {}, b: {model.servise.mean: 1}}", "service"),
        ("scenarios: {now: {}, b: {model.service.mean: 2}}", "in scenario 'b'"),
        ("scenarios: {now: {}, b: {tolerance: 1}}", "not a key of the model"),
        ("scenarios: [now, later]", "not a mapping"),
        ("derivatives: [model.service.meen]", "mean"),
        ("derivatives: [model.service]", "not a single number"),
    ],
)
def test_a_bad_change_is_refused_with_its_line(rbm, write, line, advice):
    write("queue.yaml", QUEUE + line)
    ending = rbm("run", "queue.yaml")
    assert ending.status == 2
    assert "queue.yaml, line 8" in ending.stderr
    assert advice in ending.stderr


def test_a_whole_number_has_no_derivative(rbm, write):
    spec = {"model": {"kind": "network", "stations": [DESK]}, "derivatives": ["model.stations.desk.servers"]}
    ending = rbm("run", write("desk.yaml", str(spec)))
    assert ending.status == 2
    assert "is a whole number" in ending.stderr
