"""One path through every library, from a spec to a report, for the short form of `make versions`."""

import pandas as pd

from tests.support import assert_agrees

SPECS = {
    "rbm": "{model: {kind: rbm, drift: -1}, tolerance: 3%, seed: 1}",
    "network": "{model: {kind: network, stations: line.csv}, measures: wait, tolerance: 3%, seed: 1}",
}


def test_a_run_is_right_and_is_stored_and_reported(rbm, write, tmp_path):
    write("line.csv", "name,servers,arrival_rate,service_mean\ncut,2,1,1.5")
    assert rbm("run", *(write(f"{name}.yaml", spec) for name, spec in SPECS.items())).status == 0
    for name in SPECS:
        assert_agrees(pd.read_parquet(tmp_path / "results" / name / "estimates.parquet"))
    assert rbm("report", "results").status == 0
    assert "<figure" in (tmp_path / "results/report.html").read_text(encoding="utf-8")
