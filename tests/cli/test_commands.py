import io
import json

import pandas as pd
import pytest


def test_init_writes_a_starter_that_runs_and_never_overwrites(rbm, tmp_path):
    assert rbm("init").status == 0
    assert rbm("run", "rbm.yaml", "--set", "tolerance=10%").status == 0
    (tmp_path / "rbm.yaml").write_text("mine")
    assert rbm("init").status == 2
    assert (tmp_path / "rbm.yaml").read_text() == "mine"


def test_the_default_sweep_sets_mlmc_beside_ergodic(rbm):
    ending = rbm("sweep", "--dims", "5..15", "--epsilon", "0.1", "--set", "tolerance=5%", "--format", "csv")
    rows = pd.read_csv(io.StringIO(ending.stdout))
    expected = [[dim, name] for dim in (5, 10, 15) for name in ("mlmc", "ergodic")]
    assert rows[["dim", "estimator"]].to_numpy().tolist() == expected
    assert list(rows["truth"]) == pytest.approx([0.4] * 6)
    assert set(rows["experiment"]) == {"sweep"}


def test_json_output_is_json(rbm):
    ending = rbm("sweep", "--dims", "3", "--set", "tolerance=5%", "--format", "json")
    assert [row["bias"] is None for row in json.loads(ending.stdout)] == [True, False]


def test_check_shows_the_bottleneck_time_scales_and_cost(rbm, write):
    ending = rbm("check", write("spec.yaml", "model: {kind: rbm, drift: [-1, -0.1]}"))
    assert all(text in ending.stdout for text in ("stable", "y2, with spare capacity 0.1", "1 to 100", "e+0"))
