import numpy as np
import pandas as pd
import pytest

from experiments.jackson_plans import clear_staffing
from rbmcli.runner.executors import open_executor
from rbmcli.search.optimise import run_search
from rbmcli.spec.optimise import load_problem
from tests.rig import digits
from tests.support import assert_agrees

CALLS = """
model:
  kind: network
  stations: [{name: agents, arrival_rate: 3.3333333333333335, service_mean: 3}]
measures: {quick: wait(agents) <= 1/3}
seed: 1
optimise:
  vary:
    n: {key: model.stations.agents.servers, from: 5, to: 30}
  minimise: 25 * n
  require: [quick >= 0.8]
"""


def search(spec):
    with open_executor(1) as executor:
        return run_search(load_problem({"seed": 1, **spec}), executor, None)


def table(tmp_path, name, out="results"):
    return pd.read_csv(tmp_path / out / "calls" / f"{name}.csv")


def test_erlang_c_needs_fourteen_agents(rbm, write, tmp_path):
    write("calls.yaml", CALLS)
    assert "among 26 candidates" in rbm("check", "calls.yaml").stdout
    ending = rbm("optimise", "calls.yaml")
    assert ending.status == 0
    assert "The best plan is n = 14" in ending.stdout
    assert "proved the cheapest" in ending.stdout
    assert table(tmp_path, "optimum")[["n", "objective"]].values.tolist() == [[14, 350]]
    assert_agrees(table(tmp_path, "estimates"), [0.88835])
    statuses = table(tmp_path, "candidates").set_index("n")["status"]
    assert set(statuses[statuses.index <= 10]) == {"unstable"}

    assert "The best plan is n = 14" in rbm("report", "results", "--figures", "svg").stdout
    assert (tmp_path / "results/figures/calls-candidates.svg").exists()


def test_a_search_resumes_without_new_work_and_ignores_the_workers(rbm, write, tmp_path):
    write("calls.yaml", CALLS.replace("0.8]", "0.85]"))
    rbm("optimize", "calls.yaml", "--workers", 1)
    first, journal = table(tmp_path, "candidates"), (tmp_path / "results/calls/journal.jsonl").read_text()
    rbm("optimise", "calls.yaml", "--workers", 1)
    assert (tmp_path / "results/calls/journal.jsonl").read_text() == journal
    rbm("optimise", "calls.yaml", "--workers", 3, "--out", "other")
    assert table(tmp_path, "candidates", "other").equals(first)
    assert digits(tmp_path / "other/calls") == digits(tmp_path / "results/calls")


@pytest.mark.parametrize(("most", "words"), [(12, "The nearest is n = 12"), (10, "Widen the ranges")])
def test_without_a_feasible_plan_the_status_is_3(rbm, write, most, words):
    ending = rbm("optimise", write("calls.yaml", CALLS.replace("to: 30", f"to: {most}")))
    assert ending.status == 3
    assert words in ending.stdout + ending.stderr


def test_a_search_that_runs_out_before_any_estimate_is_still_shown(rbm, write, a_second_a_batch):
    ending = rbm("optimise", write("calls.yaml", CALLS + "max_seconds: 0.001"), "--workers", 1)
    assert ending.status == 3
    assert "The budget ended before the search did" in ending.stderr
    assert rbm("report", "results").status == 0


@pytest.mark.parametrize("seed", range(3))
def test_it_finds_the_plan_that_enumeration_does(seed):
    problem = clear_staffing(np.random.default_rng(seed), stations=3, choices=6, tolerance=0.02)
    assert search(problem.spec).tables["optimum"]["objective"].item() == problem.cheapest


def test_a_random_objective_over_a_stepped_range():
    """The mean is 1 / (2 x) at drift -x, so x + 8 y is least at x = 2."""
    vary = {"drift": {"key": "model.drift", "from": -6, "to": 1, "step": 1}}
    model = {"kind": "rbm", "dim": 1, "drift": -1, "covariance": 1}
    spec = {"model": model, "measures": {"held": "y1"}, "tolerance": "2%"}
    [best] = (
        search({**spec, "optimise": {"vary": vary, "minimise": "8 * held - drift"}})
        .tables["optimum"]
        .itertuples()
    )
    assert best.drift == -2
    assert abs(best.objective - 4) < best.objective_high - best.objective_low


@pytest.mark.parametrize(
    ("old", "new", "line", "advice"),
    [
        ("agents.servers", "agent.servers", 8, "agents"),
        ("25 * n", "25 * m", 9, "unknown"),
        ("[quick >= 0.8]", "[quik >= 0.8]", 10, "quick"),
        ("[quick >= 0.8]", "[quick]", 10, ">= or <="),
        ("from: 5, to: 30", "from: 30, to: 5", 8, "from"),
    ],
)
def test_a_bad_search_is_refused_with_its_line(rbm, write, old, new, line, advice):
    ending = rbm("optimise", write("calls.yaml", CALLS.replace(old, new)))
    assert ending.status == 2
    assert f"calls.yaml, line {line}" in ending.stderr
    assert advice in ending.stderr
