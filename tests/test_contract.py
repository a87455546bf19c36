"""What every model and estimator must do, tried on the shipped configs."""

import pickle

import numpy as np
import pytest

from rbmcli.registry import ESTIMATORS, MODELS
from rbmcli.results.tables import ROW_COLUMNS, TASK_COLUMNS
from rbmcli.runner.executors import open_executor
from rbmcli.runner.experiment import run_experiment
from rbmcli.spec.experiment import load
from rbmcli.spec.overrides import Override
from tests.support import ROOT

CONFIGS = sorted((ROOT / "configs").glob("*.yaml"))


def quick(config):
    return load(config, [Override.parse(text) for text in ("samples=200", "seed=1", "replications=1")])


def run(experiment, workers, out=None):
    with open_executor(workers) as executor:
        return run_experiment(experiment, executor, out).estimates


def test_the_configs_use_every_plugin():
    tasks = [task for config in CONFIGS for task in load(config).tasks]
    assert {task.question.kind for task in tasks} == set(MODELS.names())
    assert {task.estimator_type for task in tasks} == {
        cls for each in ESTIMATORS.working().values() for cls in each
    }


@pytest.mark.parametrize("config", CONFIGS, ids=lambda path: path.stem)
def test_rows_depend_on_the_spec_and_seed_alone(config, tmp_path, monkeypatch):
    experiment = quick(config)
    rows = run(experiment, 1, tmp_path)
    assert [column for column in rows if column in (*TASK_COLUMNS, *ROW_COLUMNS)] == [
        *TASK_COLUMNS,
        *ROW_COLUMNS,
    ]
    assert (rows["status"] == "ok").all()
    assert np.isfinite(rows["estimate"]).all()
    assert not ((rows["ci_low"] > rows["estimate"]) | (rows["estimate"] > rows["ci_high"])).any()
    assert (rows["cost"] > 0).all()
    assert rows.equals(run(experiment, 2, tmp_path))

    # More workers, a model that has travelled, and no known answer to read.
    travelled = pickle.loads(pickle.dumps(experiment))
    model = type(travelled.tasks[0].question.model)
    monkeypatch.setattr(model, "truths", lambda self, measures, time: [None] * len(measures))
    varying = ["seconds", "truth"]
    assert rows.drop(columns=varying).equals(run(travelled, 3).drop(columns=varying))


@pytest.mark.parametrize("name", [*MODELS.names(), *ESTIMATORS.names()])
def test_every_plugin_describes_itself(rbm, name):
    ending = rbm("list", name)
    assert ending.status == 0
    assert "fits" in ending.stdout
    for plugin in MODELS.classes(name) if name in MODELS.names() else ESTIMATORS.classes(name):
        assert vars(plugin).get("__doc__")
        schema = getattr(plugin, "options_type", plugin)
        assert all(field.description for field in schema.model_fields.values())


def test_check_accepts_every_shipped_spec(rbm):
    specs = [*CONFIGS, *ROOT.glob("experiments/*/*.yaml"), *ROOT.glob("rbmcli/cli/templates/*.yaml")]
    ending = rbm("check", *specs)
    assert (ending.status, ending.stderr) == (0, "")
    assert ending.stdout.count(": valid, ") == len(specs)


def test_the_list_fits_a_terminal(rbm):
    ending = rbm("list")
    assert (ending.status, ending.stderr) == (0, "")
    assert max(map(len, ending.stdout.splitlines())) <= 80
    assert all(name in ending.stdout for name in [*MODELS.names(), *ESTIMATORS.names()])
