import re

import numpy as np
import pandas as pd

from rbmcli.report import comparisons
from rbmcli.results.tables import Results

SPEC = """
    model: {kind: markov, transition: [[0.5, 0.5, 0], [0, 0.5, 0.5], [0, 0, 1]]}
    time: [1, 2, 4]
    measures: {state: y, time: "highest(y) == 3"}
    samples: 500
    seed: 3
"""


def test_the_console_has_a_line_for_each_time_and_the_page_curves_and_paths(rbm, write, tmp_path):
    ending = rbm("run", write("steps.yaml", SPEC), "--workers", 1)
    lines = re.findall(r"^ *(\d) +([\d.]+) ± .*±", ending.stdout, re.MULTILINE)
    rows = pd.read_csv(tmp_path / "results/steps/estimates.csv")
    assert [int(time) for time, _ in lines] == [1, 2, 4]
    assert np.allclose([float(value) for _, value in lines], rows["estimate"][::2], atol=0.005)
    assert rbm("report", "results", "--figures", "svg").status == 0
    assert {path.stem for path in (tmp_path / "results/figures").iterdir()} == {"steps-curves", "steps-paths"}


def test_sample_writes_paths_that_no_number_of_workers_changes(rbm, write):
    spec = write("steps.yaml", SPEC)
    assert "600 paths by mc" in rbm("sample", spec, "-n", 600, "--to", "one.csv", "--workers", 1).stderr
    rbm("sample", spec, "-n", 600, "--to", "two.parquet", "--workers", 2)
    paths = pd.read_csv("one.csv")
    assert np.array_equal(paths, pd.read_parquet("two.parquet"))
    states = paths.pivot(index="path", columns="time", values="y1")
    assert list(states.index) == list(range(1, 601)) and list(states) == [1, 2, 4]
    assert (np.diff(states, axis=1) >= 0).all()
    assert abs((states[2] == 3).mean() - 0.25) < 4 * 0.018


def test_a_row_is_doubtful_if_any_replication_is():
    numbers = dict.fromkeys(
        ["estimate", "ci_low", "ci_high", "truth", "std_error", "bias", "cost", "seconds"], 1.0
    )
    labels = {"task": "t", "time": 1, "estimator": "mc", "measure": ["a"] * 3 + ["b"] * 3}
    rows = pd.DataFrame({**labels, **numbers, "status": ["budget", "doubtful", "ok", "ok", "budget", "ok"]})
    assert list(comparisons.by_task(Results("name", rows, {}, {}))["status"]) == ["doubtful", "budget"]


def test_a_networks_day_shows_demand_staff_and_waits(rbm, write, tmp_path):
    spec = """
        unit: hours
        model:
          kind: network
          stations: [{name: desk, service: 0.5, arrival_rate: {0: 0, 8: 2, 9: 6}, servers: {0: 2, 9.5: 4}}]
        time: [8:00, 9:00, 10:00]
        measures: [wait]
        samples: 4000
        seed: 1
    """
    assert rbm("run", write("day.yaml", spec), "--workers", 1).status == 0
    spans, rows = (pd.read_csv(tmp_path / f"results/day/{name}.csv") for name in ("spans", "estimates"))
    assert spans["until"].tolist() == [8, 9, 10] and spans["servers"].tolist() == [2, 2, 3]
    assert np.allclose(spans["demand"], [0, 1, 3], rtol=0.05)
    assert np.allclose(spans["wait"].fillna(0), rows["estimate"], rtol=0.2)
    assert rbm("report", "results", "--figures", "svg").status == 0
    assert "desk: demand and staff" in (tmp_path / "results/figures/day-spans.svg").read_text()
