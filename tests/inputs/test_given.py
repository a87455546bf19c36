"""Arrays, sparse matrices and DataFrames in the dict that a program passes."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import rbmcli
from rbmcli.results.manifest import build_manifest
from rbmcli.runner import remote
from rbmcli.spec.experiment import load
from rbmcli.spec.overrides import Override

NAMES = ["cut", "weld", "pack"]
DRIFT, REFLECTION = [-1, -0.25, -0.5], [[1, 0, 0], [-1, 1, 0], [0, -0.5, 1]]
FRAME = pd.DataFrame(REFLECTION, NAMES, NAMES)
MATRICES = {
    "array": np.array(REFLECTION),
    "single precision, by columns": np.asfortranarray(REFLECTION, np.float32),
    "sparse array": sparse.csr_array(REFLECTION),
    "sparse matrix": sparse.lil_matrix(np.array(REFLECTION)),
    "frame": FRAME,
    "frame with its columns in another order": FRAME[["pack", "cut", "weld"]],
    "frame with its names in a column": FRAME.reset_index(),
    "nullable frame": FRAME.convert_dtypes(),
    "rows": list(np.array(REFLECTION)),
}
VECTORS = {
    "array": np.array(DRIFT),
    "column": np.array(DRIFT)[:, None],
    "series": pd.Series(DRIFT, NAMES),
    "frame": pd.DataFrame({"drift": DRIFT}),
    "sparse": sparse.coo_array([DRIFT]),
}


def rbm(**keys):
    return {"model": {"kind": "rbm", "drift": DRIFT, "reflection": REFLECTION, **keys}}


def task_id(spec, *overrides):
    return load(spec, overrides).tasks[0].id(1)


def test_every_form_gives_the_task_of_the_written_numbers():
    forms = [{"reflection": matrix} for matrix in MATRICES.values()] + [
        {"drift": v} for v in VECTORS.values()
    ]
    assert {task_id(rbm(**keys)) for keys in forms} == {task_id(rbm())}


def test_keys_that_take_formulas_or_go_to_a_chain_take_arrays_too():
    def sde(convert):
        keys = {"drift": ["-y1", "-y2"], "volatility": convert([[1.0, 0.0], [0.5, 1.0]]), "start": np.ones(2)}
        return {"model": {"kind": "sde", **keys}, "time": np.float64(1)}

    assert len({task_id(sde(convert)) for convert in (list, np.array, sparse.csr_array, pd.DataFrame)}) == 1


def test_an_entry_can_be_set_and_whole_arrays_swept():
    given, entry = rbm(reflection=sparse.csr_array(REFLECTION)), Override.parse("model.reflection.2.1=-0.9")
    assert task_id(given, entry) == task_id(rbm(), entry) != task_id(given)
    tasks = load({**rbm(), "sweep": {"model.reflection": [sparse.eye_array(3), FRAME]}}).tasks
    assert [task.swept["model.reflection"] for task in tasks] == [np.eye(3).tolist(), REFLECTION]
    assert tasks[1].id(1) == task_id(rbm())


def test_a_large_matrix_is_never_a_list_and_is_recorded_and_sent_in_brief():
    matrix = np.eye(400)
    experiment = load({"model": {"kind": "markov", "transition": matrix}, "time": 1})
    matrix[0, 0] = 2
    model = experiment.tasks[0].question.model
    assert np.shares_memory(model.transition, experiment.resolved["model"]["transition"])
    assert model.transition[0, 0] == 1
    manifest = build_manifest(experiment, 1, ["id"], None)
    assert manifest["spec"]["model"]["transition"]["shape"] == [400, 400]
    packed = remote.pack_model(model)
    assert len(json.dumps(manifest)) + len(packed) < matrix.nbytes / 50
    sent = remote._estimator(packed, remote.pack_method(experiment.tasks[0].estimator()))
    np.testing.assert_array_equal(sent.model.transition, np.eye(400))


def test_labels_are_noted():
    assert "cut, weld, pack" in load(rbm(reflection=FRAME)).notes[0]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"drift": pd.Series(DRIFT, NAMES)[::-1], "reflection": FRAME},
            "same labels as `drift` in another order",
        ),
        ({"reflection": FRAME.replace(-1, np.nan)}, "model.reflection.2.1: 'nan' is not a finite number"),
        ({"drift": np.ma.masked_equal(DRIFT, -0.25)}, "model.drift.2: 'nan'"),
        ({"reflection": np.ones((3, 2))}, "holds 3 rows of 2 numbers"),
        ({"drift": np.ones((3, 2))}, "Give one row or one column"),
        ({"reflection": np.eye(3) * 1j}, "Give real numbers"),
        ({"reflection": FRAME.assign(pack="x")}, "the column 'pack' does not hold numbers"),
        ({"reflection": np.ones((3, 3, 3))}, "has the shape (3, 3, 3)"),
        ({"reflection": sparse.eye_array(100_000)}, "at most 5,000"),
        ({"drift": np.array([])}, "empty"),
        ({"dim": np.array([3])}, "Give a whole number"),
        ({"kind": np.array(["a", "b"])}, "model.kind"),
    ],
)
def test_what_is_wrong_is_named(keys, message):
    with pytest.raises(rbmcli.SpecError) as refusal:
        load(rbm(**keys))
    assert message in str(refusal.value)
