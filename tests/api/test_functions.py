import dataclasses
import io
import subprocess
import sys
import types
import typing

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import rbmcli
from rbmcli.api.models import keys_of
from rbmcli.registry import MODELS
from rbmcli.report import progress
from rbmcli.runner.dispatch import Progress
from tests.support import ROOT, assert_agrees

TANDEM = {"drift": [-1, 0], "covariance": [[1, 0], [0, 1]], "reflection": [[1, 0], [-1, 1]]}
QUICK = {"tolerance": "5%", "seed": 1, "workers": 1}
QUEUE = rbmcli.RBM(drift=-1)


def digits(result):
    return result.estimates[["task", "measure", "estimate", "ci_low", "ci_high"]].to_dict("list")


def test_importing_is_light_and_every_name_is_there():
    code = "import sys, rbmcli; print(*{'numpy', 'pandas', 'numba'} & set(sys.modules), end='')"
    assert (
        subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, check=True).stdout == b""
    )
    assert set(rbmcli.__all__) <= set(dir(rbmcli))
    assert not hasattr(rbmcli, "simulat")


@pytest.mark.parametrize("model", [rbmcli.RBM, rbmcli.Symmetric, rbmcli.Network, rbmcli.SDE, rbmcli.Markov])
def test_a_class_has_all_the_keys_of_its_kind(model):
    assert set(typing.get_type_hints(model)) >= set(MODELS.classes(model.kind)[0].model_fields)


def test_simulate_has_all_the_keys_of_a_spec():
    from rbmcli.spec.schema import Spec

    assert set(Spec.model_fields) - set(typing.get_type_hints(rbmcli.simulate)) == {"optimise"}


def test_a_model_is_frozen_and_shares_its_arrays():
    model = rbmcli.RBM(drift := -np.ones(3))
    assert keys_of(model)["drift"] is drift
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.drift = 1


@pytest.mark.parametrize("form", [np.array, sparse.csr_array, sparse.coo_matrix, pd.DataFrame])
def test_every_form_of_a_matrix_gives_the_command_s_digits(form, rbm, write):
    write("line.yaml", str({"model": {"kind": "rbm", **TANDEM}, "tolerance": "5%", "seed": 1}))
    assert rbm("run", "line.yaml").status == 0
    model = rbmcli.RBM(np.array(TANDEM["drift"]), form(TANDEM["covariance"]), form(TANDEM["reflection"]))
    assert digits(rbmcli.simulate(model, **QUICK)) == digits(rbmcli.load("results/line"))


def test_arguments_replace_a_spec_s_keys(write):
    spec = write("q.yaml", "{model: {kind: rbm, drift: -1}, measures: y^2, sweep: {seed: [4, 5]}}")
    result = rbmcli.simulate(spec, "y1", overrides={"model.drift": np.array([-2.0])}, **QUICK)
    assert (result.name, result.seed, list(result.estimates["measure"])) == ("q", 1, ["y1"])
    assert_agrees(result.estimates, [0.25])


def test_every_way_to_give_a_model_agrees():
    keys = {"kind": "rbm", "drift": -1}
    first, *rest = (
        digits(rbmcli.simulate(m, **QUICK)) for m in (QUEUE, keys, {"model": keys}, {"model": QUEUE})
    )
    assert rest == [first] * 3


def test_scenarios_and_derivatives():
    faster = {"now": {}, "faster": {"model.drift": np.array([-2.0])}}
    assert_agrees(rbmcli.simulate(QUEUE, scenarios=faster, **QUICK).tables["differences"], [-0.25])
    assert_agrees(rbmcli.simulate(QUEUE, derivatives=["model.drift"], **QUICK).tables["derivatives"], [0.5])


def test_what_is_loaded_is_what_was_returned(tmp_path):
    stations = tmp_path / "line.csv"
    stations.write_text("name,arrival_rate,service_mean,colour\n010,0.5,1,red\n")
    result = rbmcli.simulate(rbmcli.Network(stations), name="line", out=tmp_path / "results", **QUICK)
    loaded = rbmcli.load(result.folder)
    pd.testing.assert_frame_equal(loaded.estimates, result.estimates, check_dtype=False)
    pd.testing.assert_frame_equal(loaded.tables["stations"], result.tables["stations"], check_dtype=False)
    assert (loaded.notes, loaded.warnings, repr(loaded)) == (result.notes, result.warnings, repr(result))
    rbmcli.simulate(QUEUE, out=tmp_path / "results", **QUICK)
    with pytest.raises(rbmcli.SpecError, match=r"several experiments.*line"):
        rbmcli.load(tmp_path / "results")


def test_the_first_format_loads():
    for table in (tables := list((ROOT / "tests/results/format-1").rglob("estimates.csv"))):
        assert "estimate" in repr(rbmcli.load(table.parent)) or "mean" in repr(rbmcli.load(table.parent))
    assert tables


def test_notes_and_warnings_are_kept():
    labelled = rbmcli.RBM(pd.Series([-1, -2], ["cut", "weld"]))
    result = rbmcli.simulate(labelled, tolerance=1e-9, max_seconds=0.05, seed=1, workers=1)
    assert not result.ok
    assert any("cut, weld" in note for note in result.notes)
    assert result.warnings[0] in repr(result)


def test_a_result_shows_and_plots_with_names_as_text():
    result = rbmcli.simulate(QUEUE, {"<b>$x": "y1"}, name="<i>", **QUICK)
    assert "&lt;b&gt;$x" in (page := result._repr_html_())
    assert "<i>" not in page
    assert result.plot()._repr_png_().startswith(b"\x89PNG")
    (levels := result.plot("levels")).savefig(io.BytesIO())
    assert not any("$" in label.get_text() for label in levels.axes[1].get_yticklabels())
    with pytest.raises(rbmcli.SpecError, match="estimates, levels"):
        result.plot("cost")


def test_draws_are_the_command_s(rbm, write):
    write("ou.yaml", "{model: {kind: sde, drift: -y, volatility: 1}, time: 1, seed: 1}")
    rbm("sample", "ou.yaml", "-n", 2000, "--to", "draws.parquet")
    draws = rbmcli.sample(model := rbmcli.SDE("-y", 1), 2000, time=1, seed=1)
    assert draws.equals(pd.read_parquet("draws.parquet"))
    assert draws["y1"].var() == pytest.approx((1 - np.exp(-2)) / 2, rel=4 * np.sqrt(2 / 2000))
    paths = rbmcli.sample(rbmcli.Markov([[0.5, 0.5], [1, 0]]), 5, time=np.arange(1, 5))
    assert (list(paths), len(paths)) == (["path", "time", "y1"], 20)
    unseeded = rbmcli.sample(model, 5, time=1)
    assert unseeded.equals(rbmcli.sample(model, 5, time=1, seed=unseeded.attrs["seed"]))


def test_a_search_that_finds_nothing_says_so():
    vary = {"d": {"key": "model.drift", "from": -2, "to": -1}}
    result = rbmcli.optimise(QUEUE, {"work": "y1"}, vary=vary, maximise="d", require="work < 0.1", **QUICK)
    assert not result.ok
    assert result.notes[0] in repr(result)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rbmcli.simulate(np.eye(2)), "ndarray is not a model"),
        (lambda: rbmcli.simulate(QUEUE, tolerance="tight"), "arguments: tolerance: 'tight'"),
        (lambda: rbmcli.simulate(QUEUE, workers=0), "workers: '0' is not"),
        (lambda: rbmcli.simulate(rbmcli.RBM(np.array([-1, np.nan]))), r"model\.drift\.2"),
        (lambda: rbmcli.sample(QUEUE, 0, time=1), "n: '0' is not"),
        (lambda: rbmcli.load("nowhere"), "no such folder"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(rbmcli.SpecError, match=message):
        call()


def test_a_notebook_gets_one_bar_which_then_goes(monkeypatch):
    shown = []
    handle = types.SimpleNamespace(display=lambda bar: shown.append(("new", bar)), update=shown.append)
    display = types.SimpleNamespace(HTML=str, DisplayHandle=lambda: handle)
    monkeypatch.setitem(sys.modules, "IPython.display", display)
    monkeypatch.setattr(progress, "console", lambda stderr: types.SimpleNamespace(is_jupyter=True))
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    with progress.progress_bar("<a>") as report:
        report(Progress("work", 0.25, None))
    assert shown == [("new", '<progress value="0.250"></progress> &lt;a&gt;: work '), ""]
