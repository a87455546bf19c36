"""From a spec, its overrides and its sweep to tasks."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from rbmcli.errors import SpecError
from rbmcli.spec.experiment import load
from rbmcli.spec.overrides import Override

SPEC = {"model": {"kind": "rbm", "drift": [-1, -2]}, "estimators": ["euler", "mlmc"]}


def tasks(*settings, **keys):
    return load({**SPEC, **keys}, [Override.parse(text) for text in settings]).tasks


def ids(source):
    return [task.id(1) for task in load(source).tasks]


def test_set_reaches_keys_list_entries_and_the_options_of_listed_estimators():
    euler, mlmc = tasks("model.drift.2=-3", "estimators.mlmc.epsilon=1e-2", "measures=[max(y1, y2), y1 >= 1]")
    assert euler.question.model.drift.tolist() == [-1, -3]
    assert euler.question.measures.names == ["max(y1, y2)", "y1 >= 1"]
    assert mlmc.options.epsilon == 0.01
    assert SPEC["model"]["drift"] == [-1, -2]


def test_set_changes_one_use_of_an_alias(write):
    path = write("spec.yaml", "model: {kind: rbm, drift: -1, covariance: &m [[1]], reflection: *m}")
    model = load(path, [Override.parse("model.covariance.1.1=4")]).tasks[0].question.model
    assert (model.covariance.item(), model.reflection.item()) == (4, 1)


def test_an_estimator_s_axis_does_not_repeat_the_others():
    sweep = {"model.start": [0, 1], "estimators.mlmc.epsilon": {"from": 0.01, "to": 0.03, "step": 0.01}}
    found = [(task.estimator_name, *task.swept.values()) for task in tasks(sweep=sweep)]
    per_start = [("euler",), ("mlmc", 0.01), ("mlmc", 0.02), ("mlmc", 0.03)]
    assert found == [(name, start, *rest) for start in (0, 1) for name, *rest in per_start]


def test_setting_a_swept_key_pins_it():
    found = tasks("model.start=5", "estimators=euler", sweep={"model.start": [0, 1], "seed": [1, 2]})
    assert [(task.question.model.start, task.seed) for task in found] == [(5, 1), (5, 2)]


def test_a_sweep_may_supply_a_required_key_and_the_estimator():
    found = tasks(model={"kind": "symmetric"}, sweep={"model.dim": [2, 3], "estimators": ["mlmc", "ergodic"]})
    assert [task.estimator_name for task in found] == ["mlmc", "ergodic"] * 2


def test_a_task_is_its_content_however_that_was_written(write):
    write("drift.csv", "-1;-2,0")
    text = (
        "# Café\r\nmodel: {drift: drift.csv, kind: rbm}\r\ntolerance: 5%\r\nestimators: {euler: , mlmc: {}}"
    )
    path = write("spec.yaml", "")
    for encoding in ("utf-8", "utf-8-sig", "utf-16", "cp1252"):
        path.write_bytes(text.encode(encoding))
        assert ids(path) == ids(SPEC)
    assert ids({**SPEC, "model": {"kind": "rbm", "drift": np.array([-1.0, -2.0])}}) == ids(SPEC)


def test_whatever_changes_a_batch_changes_the_task():
    changes = ["seed=2", "model.drift.1=-1.0000001", "measures=y1", "time=1", "estimators.euler.step=0.01"]
    found = [tasks("estimators=euler", change)[0].id(1) for change in ["name=other", *changes]]
    assert len(set(found)) == len(found)
    assert found[0] == ids(SPEC)[0]


VALUES = st.recursive(
    st.sampled_from([None, True, 0, 1, -1, 2.5, 1e300, 10**400, float("nan"), "", "y", "mlmc", "rbm", "1%"]),
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.dictionaries(
            st.sampled_from(["kind", "from", "to", "mlmc", "time", "model.dim", ""]), inner, max_size=2
        )
    ),
    max_leaves=4,
)
TOP = "name model time measures estimators tolerance confidence max_seconds samples seed replications sweep"
INNER = (
    "model.kind model.drift model.drift.1 model.dim estimators.mlmc sweep.model sweep.estimators sweep.time"
)


@settings(max_examples=600)
@given(
    st.dictionaries(st.sampled_from(TOP.split()), VALUES, max_size=1),
    st.sampled_from([*TOP.split(), *INNER.split()]),
    VALUES,
)
def test_any_value_at_any_key_gives_tasks_or_our_own_error(keys, path, value):
    override = Override.parse(f"{path}={value!r}".replace("None", "null"))
    try:
        experiment = load({**SPEC, **keys}, [override])
    except SpecError as error:
        assert error.remedy
        assert error.place
    else:
        assert all(task.id(1) for task in experiment.tasks)
