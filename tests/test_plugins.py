"""The example plugin, registered as its pyproject.toml says. tests/install.sh installs it with pip."""

import ast
import json
import tomllib

import numpy as np
import pandas as pd
import pytest

import rbmcli.plugin
from tests.rig import digits, journal_lines
from tests.support import ROOT, assert_agrees

pytest_plugins = ["tests.rig"]

EXAMPLE = ROOT / "examples/plugin"
SPEC = EXAMPLE / "ou.yaml"


@pytest.fixture
def example(install, monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLE)
    install("rbm_ou", tomllib.loads((EXAMPLE / "pyproject.toml").read_text())["project"]["entry-points"])


def test_it_gets_sweeps_resuming_and_reports(example, rbm, tmp_path):
    folder = tmp_path / "results/ou"
    assert rbm("run", SPEC).status == 0
    rows = pd.read_csv(folder / "estimates.csv")
    rate = rows["model.rate"]
    mean, variance = np.exp(-2 * rate), (1 - np.exp(-4 * rate)) / (2 * rate)
    assert len(rows) == 12
    assert_agrees(rows, np.where(rows["measure"] == "y^2", mean**2 + variance, np.exp(mean + variance / 2)))

    before = digits(folder), journal_lines(folder)
    assert rbm("run", SPEC).status == 0
    assert (digits(folder), journal_lines(folder)) == before
    assert "antithetic" in rbm("report", "results").stdout
    assert "antithetic" in (tmp_path / "results/report.html").read_text(encoding="utf-8")


def test_it_gets_validation_and_a_description(example, rbm):
    assert (
        "model.volatilty: unknown key. Write 'volatility'"
        in rbm("run", SPEC, "--set", "model.volatilty=1").stderr
    )
    assert "no steady state" in rbm("run", SPEC, "--set", "model.rate=0", "--set", "time=steady").stderr
    assert "How fast it returns" in rbm("list", "ou").stdout
    assert "mirror" in json.loads(rbm("schema").stdout)["$defs"]["estimator.antithetic.1"]["properties"]


def test_it_imports_only_the_public_module():
    nodes = ast.walk(ast.parse((EXAMPLE / "rbm_ou.py").read_text()))
    assert {node.module for node in nodes if isinstance(node, ast.ImportFrom)} == {
        "pydantic",
        "rbmcli.plugin",
    }


def test_the_public_names_are_kept():
    promised = "MAIN STEADY Draws Evidence Measures Model Moments Options Process ReflectedModel SampleMean"
    promised += " Sampler Series SpecError Stream Summary"
    assert set(rbmcli.plugin.__all__) == set(promised.split()) <= set(vars(rbmcli.plugin))


BROKEN = {
    "raises": "raise RuntimeError('no licence server')",
    "exits": "raise SystemExit(7)",
    "empty": "",
    "no_class": "Method = 3",
    "unfinished": "from rbmcli.plugin import *\nclass Method(Sampler):\n needs, when = Model, 'any'",
    "no_needs": "from rbmcli.plugin import *\nclass Method(Sampler):\n series = draw = print",
}


@pytest.mark.parametrize("fault", BROKEN)
def test_a_broken_plugin_gives_a_warning_and_breaks_nothing_else(example, install, rbm, fault):
    site = install("broken", {"rbmcli.estimators": {"faulty": f"plugin_{fault}:Method"}})
    (site / f"plugin_{fault}.py").write_text(BROKEN[fault])
    listing = rbm("list")
    assert (listing.status, "antithetic" in listing.stdout) == (0, True)
    assert listing.stderr.startswith("warning: Skipping the estimator 'faulty'")
    assert rbm("run", SPEC, "--set", "samples=100").status == rbm("schema").status == 0
    ending = rbm("run", SPEC, "--set", "sweep=", "--set", "estimators=faulty")
    assert (ending.status, "'faulty' is broken" in ending.stderr) == (2, True)


def test_a_plugin_cannot_take_over_a_built_in_name(example, install, rbm):
    install("rival", {"rbmcli.models": {"symmetric": "rbm_ou:OrnsteinUhlenbeck"}})
    assert "Identical coordinates" in rbm("list", "symmetric").stdout


class OneQueue(rbmcli.plugin.ReflectedModel):
    """Its steady-state mean is 1 / (2 * spare)."""

    spare: float

    @property
    def dimension(self):
        return 1

    def process(self):
        return rbmcli.plugin.Process(np.array([-self.spare]), np.eye(1), np.eye(1), np.zeros(1))


def test_the_built_in_estimators_serve_an_outside_reflected_model(install):
    install("one_queue", {"rbmcli.models": {"one-queue": f"{__name__}:OneQueue"}})
    rows = rbmcli.run({"model": {"kind": "one-queue", "spare": 2}, "tolerance": "5%", "seed": 1})
    assert rows["truth"].tolist() == [0.25]
    assert_agrees(rows)
