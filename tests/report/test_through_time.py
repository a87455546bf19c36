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
