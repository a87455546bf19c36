"""What every model and estimator must do, tried on the shipped configs."""

import pickle

import numpy as np
import pytest

from rbmcli.estimators.stream import Stream
from rbmcli.registry import ESTIMATORS, MODELS
from rbmcli.results.tables import ROW_COLUMNS, TASK_COLUMNS
from rbmcli.runner.executors import open_executor
from rbmcli.runner.experiment import run_experiment
from rbmcli.spec.experiment import load
from tests.fingerprints import CONFIGS, changed, fingerprints, quick, recorded, unrecorded
from tests.support import ROOT


def run(experiment, workers, out=None):
    with open_executor(workers) as executor:
        return run_experiment(experiment, executor, out).estimates


def test_the_configs_use_every_plugin():
    tasks = [task for config in CONFIGS for task in load(config).tasks]
    assert {task.question.kind for task in tasks} == set(MODELS.names())
    assert {task.estimator_type for task in tasks} == {
        cls for each in ESTIMATORS.working().values() for cls in each
    }


@pytest.fixture(scope="module", params=CONFIGS, ids=lambda path: path.stem)
def stored(request, tmp_path_factory):
    """A config, its quick experiment, the folder of its results, and their rows."""
    experiment, out = quick(request.param), tmp_path_factory.mktemp("stored")
    return request.param, experiment, out, run(experiment, 1, out)


def test_batches_change_only_with_their_estimators_version(stored):
    config, _, out, rows = stored
    old, new = recorded(config), fingerprints(out, rows)
    assert changed(old, new) == [], "Raise the `version` of these estimators, then run `make fingerprints`"
    assert unrecorded(old, new) == [], f"Run `make fingerprints ONLY={config.stem}`"


def test_other_random_numbers_under_the_same_version_are_noticed(tmp_path, monkeypatch):
    config = ROOT / "configs" / "finite-chain.yaml"
    monkeypatch.setattr(Stream, "generator", lambda self: np.random.default_rng(0))
    assert changed(recorded(config), fingerprints(tmp_path, run(quick(config), 1, tmp_path)))


def test_rows_depend_on_the_spec_and_seed_alone(stored, monkeypatch):
    _, experiment, out, rows = stored
    assert [column for column in rows if column in (*TASK_COLUMNS, *ROW_COLUMNS)] == [
        *TASK_COLUMNS,
        *ROW_COLUMNS,
    ]
    assert (rows["status"] == "ok").all()
    assert np.isfinite(rows["estimate"]).all()
    assert not ((rows["ci_low"] > rows["estimate"]) | (rows["estimate"] > rows["ci_high"])).any()
    assert (rows["cost"] > 0).all()
    assert rows.equals(run(experiment, 2, out))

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
    assert ending.status == 0
    assert [line for line in ending.stderr.splitlines() if not line.startswith("note: ")] == []
    assert ending.stdout.count(": valid, ") == len(specs)


def test_the_list_fits_a_terminal(rbm):
    ending = rbm("list")
    assert (ending.status, ending.stderr) == (0, "")
    assert max(map(len, ending.stdout.splitlines())) <= 80
    assert all(name in ending.stdout for name in [*MODELS.names(), *ESTIMATORS.names()])
