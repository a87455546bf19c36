"""Stored results: users' text in them, a spreadsheet's changes to them, and other format versions."""

import csv
import io
import json

import pandas as pd
import pytest

from rbmcli.errors import SpecError
from rbmcli.results.reading import read_results
from tests.rig import snapshot

pytest_plugins = ["tests.rig"]

NAMES = [
    "=1+1",
    "+1",
    "-y1",
    "@SUM(A1)",
    "'=kept",
    " =1",
    "[red]x",
    ":smile:",
    "<script>",
    "NA",
    "007",
    'é;,"',
]


@pytest.fixture
def table(toy, rbm, write, tmp_path):
    spec = {
        "name": "=1+1",
        "model": {"kind": "normal"},
        "measures": dict.fromkeys(NAMES, "y1"),
        "samples": 2000,
        "seed": 1,
        "sweep": {"model.mean": [-0.5, 1.125]},
    }
    assert rbm("run", write("spec.yaml", json.dumps(spec))).status == 0
    return tmp_path / "results/=1+1/estimates.csv"


def test_no_cell_of_the_csv_is_a_formula_and_the_names_read_back(table, rbm):
    for text in (table.read_text(encoding="utf-8"), rbm("run", "spec.yaml", "--format", "csv").stdout):
        rows = list(csv.DictReader(io.StringIO(text)))
        assert {row["experiment"] for row in rows} == {"'=1+1"}
        assert not [row for row in rows if row["measure"].lstrip()[0] in "=+-@"]
        assert rows[0]["model.mean"] == "-0.5"
    stored = pd.read_parquet(table.with_suffix(".parquet"))
    assert stored["measure"].tolist() == NAMES * 2
    pd.testing.assert_frame_equal(read_results(table).estimates, stored)


def test_names_stay_text_in_the_console_and_the_page(table, rbm, tmp_path):
    for ending in (rbm("run", "spec.yaml"), rbm("report", "results")):
        assert all(name in ending.stdout for name in ("=1+1", "[red]x", ":smile:", "<script>"))
    page = (tmp_path / "results/report.html").read_text(encoding="utf-8")
    assert "&lt;script&gt;" in page
    assert "<script" not in page


def test_a_name_cannot_steer_the_terminal(toy, rbm, write):
    write("spec.yaml", r'{model: {kind: normal}, samples: 200, measures: {"\e[2Jx": y}}')
    for ending in (rbm("run", "spec.yaml"), rbm("run", "spec.yaml", "--set", r'time="\e[2J"')):
        assert "\\x1b[2J" in ending.stdout + ending.stderr
        assert "\x1b" not in ending.stdout + ending.stderr


def grouped(frame, mark):
    return frame.assign(samples=frame["samples"].map(lambda count: f"{count:,}".replace(",", mark)))


SAVED = {
    "german": lambda f: grouped(f, ".").to_csv(index=False, sep=";", decimal=",").encode("cp1252"),
    "english": lambda f: grouped(f, ",").to_csv(index=False, lineterminator="\r\n").encode("utf-8-sig"),
    "unicode text": lambda f: f.to_csv(index=False, sep="\t", float_format="%.9E").encode("utf-16"),
    "quoted decimal commas": lambda f: f.to_csv(index=False, decimal=",").encode(),
    "title and empty rows": lambda f: f"sep=,\nMy run\n\n{f.to_csv(index=False)},,,\n\n".encode(),
    "r": lambda f: f.to_csv(na_rep="NA", quoting=csv.QUOTE_NONNUMERIC).encode(),
    "columns moved and added": lambda f: f.iloc[:, ::-1].assign(Remarks="seen").to_csv(index=False).encode(),
    "capitals": lambda f: f.rename(columns=str.upper).to_csv(index=False).encode(),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_table_that_a_spreadsheet_saved_again_reads_the_same(table, form):
    before = read_results(table).estimates
    as_opened = pd.read_csv(table, dtype={"measure": str}, keep_default_na=False, na_values=[""])
    table.write_bytes(SAVED[form](as_opened))
    pd.testing.assert_frame_equal(read_results(table).estimates, before, rtol=1e-8)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (",2000,", ",####,", "line 2: '####' in column samples is not a number"),
        (",estimate,", ",guess,", "columns are missing: estimate"),
        (",ok\n", ",ok,more\n", "not a table that rbm wrote"),
    ],
)
def test_a_spoilt_table_is_named(table, old, new, message):
    table.write_text(table.read_text(encoding="utf-8").replace(old, new, 1), encoding="utf-8")
    with pytest.raises(SpecError, match=message):
        read_results(table)


def test_a_newer_format_is_refused_by_name_and_left_untouched(table, rbm, tmp_path):
    table.with_name("manifest.json").write_text('{"format_version": 2}')
    table.with_name(".lock").unlink(missing_ok=True)
    before = snapshot(tmp_path)
    for command in (["run", "spec.yaml"], ["run", "spec.yaml", "--fresh"], ["report", "results"]):
        ending = rbm(*command)
        assert (ending.status, "format version 2" in ending.stderr) == (2, True)
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize("content", ["", "[1]", '{"format_version": 1, "seed": "x"}'])
def test_a_damaged_manifest_is_refused_until_fresh_sets_it_aside(table, rbm, content):
    table.with_name("manifest.json").write_text(content)
    old = table.read_bytes()
    ending = rbm("run", "spec.yaml")
    assert (ending.status, "--fresh" in ending.stderr) == (2, True)
    assert rbm("run", "spec.yaml", "--fresh").status == 0
    assert (table.parent / "previous/1/estimates.csv").read_bytes() == old
