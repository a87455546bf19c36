import base64
import os
import re
import shutil
import subprocess

import matplotlib.image
import numpy as np
import pytest

import rbmcli
from experiments import models
from rbmcli.report.comparisons import log_slope
from rbmcli.report.text import to_precision

HOSTILE = "<script>[red]$x^$:smile:"
SPECS = {
    "dims": {
        "model": {"kind": "symmetric"},
        "measures": {HOSTILE: "y1"},
        "estimators": {"mlmc": {"epsilon": 0.1}, "ergodic": None},
        "samples": 400,
        "replications": 3,
        "sweep": {"model.dim": [5, 10, 20]},
    },
    "efforts": {
        "model": {"kind": "markov", "transition": [[0.5, 0.5], [0.2, 0.8]]},
        "sweep": {"samples": [100, 1000, 10_000]},
    },
    "wide": {"model": {"kind": "symmetric", "dim": 200}, "tolerance": 0.05},
    "line": {
        "model": models.line([0.5, 0.8]),
        "tolerance": "5%",
        "sweep": {"model.stations.s1.service_mean": [0.5, 0.7, 0.9]},
    },
    "chain": {"model": {"kind": "gtd1", "rate": "0.7"}, "time": 500, "samples": 20},
}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("results")
    for name, spec in SPECS.items():
        rbmcli.run({"name": name, "seed": 1, **spec}, out=folder)
    return folder


def test_plots_follow_from_what_the_results_hold(rbm, results, tmp_path):
    ending = rbm("report", results, "--html", "out/page.html", "--figures", "pdf")
    assert ending.status == 0
    figures = {
        path.stem for path in (tmp_path / "out/figures").iterdir() if path.read_bytes().startswith(b"%PDF")
    }
    assert figures == {
        "dims-estimates", "dims-replications", "dims-cost", "dims-levels",
        "efforts-estimates", "efforts-cost", "efforts-error-against-cost",
        "wide-estimates", "wide-levels",
        "line-waits", "line-estimates", "line-network", "line-journeys",
        "chain-estimates", "chain-profile",
    }  # fmt: skip
    assert max(map(len, (line for line in ending.stdout.splitlines() if "─" in line))) <= 80
    assert "…" not in ending.stdout
    assert re.search(r"half-width against cost +regenerative +-0\.[45]\d", ending.stdout)
    assert "y200" in ending.stdout
    assert next(line for line in ending.stdout.splitlines() if line.startswith("s1")).count("*") == 1
    assert "sampling error only" in ending.stdout


def test_the_page_stands_alone_and_keeps_text_as_text(rbm, results, monkeypatch):
    monkeypatch.setenv("COLUMNS", "120")
    ending = rbm("report", results / "dims")
    page = (results / "dims/report.html").read_text(encoding="utf-8")
    assert HOSTILE in ending.stdout
    assert "<script" not in page
    assert not re.search(r'(src|href)="(?!data:|#)', page)
    assert "kind: symmetric" in page
    first_figure = base64.b64decode(re.search(r"base64,([^\"]+)", page)[1]).decode()
    assert "&lt;script&gt;[red]$x^$:smile:" in first_figure


def test_a_folder_without_results_is_refused(rbm):
    ending = rbm("report", ".")
    assert ending.status == 2
    assert "no results" in ending.stderr


@pytest.mark.skipif(shutil.which("chromium") is None, reason="needs Chromium on the PATH")
def test_a_browser_draws_the_figures(rbm, results, tmp_path):
    rbm("report", results / "dims", "--html", "page.html")
    flags = [
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
    ]
    flags += ["--disable-component-update", "--disable-sync", f"--user-data-dir={tmp_path / 'profile'}"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    shot = [
        "--window-size=1000,1400",
        f"--screenshot={tmp_path / 'page.png'}",
        (tmp_path / "page.html").as_uri(),
    ]
    subprocess.run(["chromium", *flags, *shot], check=True, capture_output=True, timeout=120)
    pixels = matplotlib.image.imread(tmp_path / "page.png")[..., :3]
    for curve in ([0, 114, 178], [213, 94, 0]):
        assert (abs(pixels - np.array(curve) / 255).max(axis=-1) < 0.05).sum() > 200


@pytest.mark.parametrize(
    ("value", "half_width", "shown"),
    [
        (0.40123456, 0.0012, "0.4012"),
        (1234.5678, 130, "1230"),
        (1.23456e-12, 2e-14, "1.235e-12"),
        (2.5, 0, "2.5"),
    ],
)
def test_an_estimate_shows_the_digits_that_its_interval_supports(value, half_width, shown):
    assert to_precision(value, half_width) == shown


def test_slopes_need_a_real_spread():
    assert log_slope([1, 10, 100], [3, 0.3, 0.03]) == pytest.approx(-1)
    assert log_slope([1, 1.1, 1.2], [3, 2, 1]) is None
