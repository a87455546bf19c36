"""A result stored in format 1, which every later release must open and resume."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

from rbmcli.results.reading import read_results
from tests.support import assert_agrees

FIXTURE = Path(__file__).parent / "format-1"
STORED = pd.read_parquet(FIXTURE / "stored/estimates.parquet")


@pytest.fixture
def folder(tmp_path):
    shutil.copytree(FIXTURE, tmp_path, dirs_exist_ok=True)
    return tmp_path / "stored"


def test_it_opens(folder, rbm):
    results = read_results(folder / "estimates.csv")
    assert results.manifest["format_version"] == 1
    pd.testing.assert_frame_equal(results.estimates, STORED, check_dtype=False)
    assert rbm("report", "stored").status == 0


def resumed(rbm, folder):
    assert rbm("run", "stored.yaml", "--out", ".").status == 0
    assert not (folder / "previous").exists()
    return pd.read_parquet(folder / "estimates.parquet")


def test_its_journal_gives_its_estimates_with_no_new_work(folder, rbm):
    # The interval is not stored in the journal: each release works it out by its own rule.
    columns = STORED.columns.drop(["ci_low", "ci_high"])
    pd.testing.assert_frame_equal(resumed(rbm, folder)[columns], STORED[columns], check_dtype=False)
    assert (folder / "journal.jsonl").read_bytes() == (FIXTURE / "stored/journal.jsonl").read_bytes()


def test_it_resumes_from_half_of_its_batches(folder, rbm):
    journal = folder / "journal.jsonl"
    kept = journal.read_bytes().splitlines(keepends=True)[::2]
    journal.write_bytes(b"".join(kept))
    rows = resumed(rbm, folder)
    entries = [json.loads(line)["entry"] for line in journal.read_bytes().splitlines()]
    assert len({(e["task"], e["replication"], e["batch"]) for e in entries}) == len(entries) > len(kept)
    assert rows["task"].tolist() == STORED["task"].tolist()
    # A later kernel may draw the missing batches differently.
    assert_agrees(rows, STORED["estimate"])
