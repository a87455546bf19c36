"""Bad input gets exit 2 and one line with the file, line, key and remedy, before anything is written."""

import pytest

from rbmcli import limits

GOOD = {
    2: "model:",
    3: "  kind: rbm",
    4: "  drift: [-1, -1]",
    5: "  covariance: identity",
    6: "  reflection: identity",
    7: "  start: 0",
    8: "estimators: euler",
    9: "samples: 100",
}
THOUSAND = "{from: 1, to: 1000}"

CASES = [
    (4, "  drift: [-1, 0.5]", "model.drift: unstable", "at y2"),
    (4, "  drift: [-1, true]", "model.drift.2: 'true'", "Give a number"),
    (4, "  drift: [-1, .nan]", "model.drift.2: '.nan'", "Give a number"),
    (4, "  drift: [-1 -1]", "model.drift.1", "Put commas"),
    (4, "  drift: -0,5", "model.drift", "decimal point"),
    (4, "  drift: [-1/2, -1]", "model.drift.1", "0.25 for 1/4"),
    (4, "  drift: absent.csv", "model.drift: there is no file absent.csv", "relative to that spec"),
    (4, "  drfit: [-1, -1]", "model.drfit: unknown key", "Write 'drift'"),
    (3, "  kind: RBM", "model.kind: there is no model 'RBM'", "Write 'rbm'"),
    (
        5,
        "  covariance: [[1, 2], [2, 1]]",
        "model.covariance.1.2: not positive semidefinite",
        "Keep it within",
    ),
    (5, "  covariance: [[1, 0], [0]]", "model.covariance.2: this row has 1", "square"),
    (5, "  covariance: [[1]]", "model.covariance: this has size 1", "same number"),
    (5, "  covariance: Identity", "model.covariance", "'identity'"),
    (5, "  covariance: [1 0; 0 1]", "model.covariance", "[[1, 0], [-0.5, 1]]"),
    (6, "  reflection: [[1, 0.5], [0, 1]]", "model.reflection.1.2: not an M-matrix", "0 or negative"),
    (7, "  start: [0, -1]", "model.start.2: -1 is negative", "0 or more"),
    (7, "  drift: -1", "model.drift: this key is repeated", "Keep one"),
    (7, "  dim: 1e9", "model.dim", "5000 or less"),
    (8, "estimators: mlcm", "estimators.mlcm: there is no estimator", "Write 'mlmc'"),
    (8, "estimators: cftp", "estimators.cftp: it does not fit", "ergodic"),
    (8, "estimators: [euler, euler]", "estimators.euler: this estimator is repeated", "once"),
    (8, "estimators: {mlmc: {epsilon: '0.1'}}", "estimators.mlmc.epsilon", "without quotes"),
    (8, "estimators: {mlmc: {epsilon:0.1}}", "estimators.mlmc.epsilon:0.1", "space after the colon"),
    (8, "estimators: {mlmc: 0.1}", "estimators.mlmc", "mapping"),
    (9, "samples: 2.5", "samples", "whole number"),
    (9, "samples: 10^6", "samples", "1e6"),
    (9, "tolerence: 0.1", "tolerence: unknown key", "Write 'tolerance'"),
    (9, "tolerance: 0", "tolerance", "positive"),
    (9, "tolerance: {y3: 1}", "tolerance.y3: no measure", "y"),
    (9, "confidence: 95", "confidence", "below 1"),
    (9, "time: -1", "time", "'steady', a positive number, or a list"),
    (9, "seed: -1", "seed", "0 or more"),
    (9, "measures: [y1, y3]", "measures.2: unknown name 'y3'", "Use y, y1, y2"),
    (9, "measures: []", "measures", "Name a measure"),
    (9, "measures: " + "-" * 200 + "y1", "measures: operations nest", "Simplify"),
    (9, "measures: " + "y1+" * 4000 + "y1", "measures: the formula is over", "Shorten"),
    (9, "name: ../away", "name", "no slash"),
    (9, "name: /tmp/away", "name", "no slash"),
    (9, "name: '..'", "name", "no slash"),
    (9, "name: 'C:away'", "name", "no slash"),
    (9, "replications: 1e12", "replications: this makes more than 100,000 tasks", "fewer"),
    (9, "sweep: {model.start: [0, -1]}", "model.start: -1 is negative", "0 or more"),
    (9, "sweep: {model.strat: [0, 1]}", "model.strat: unknown key", "Write 'start'"),
    (9, "sweep: {model.start: [1, 1.0]}", "sweep.model.start.2", "replications"),
    (9, "sweep: {model: {start: [0, 1]}}", "sweep.model", "in full"),
    (9, "sweep: {model.start: 0..5}", "sweep.model.start", "{from, to, step}"),
    (9, "sweep: {model.start: {from: 2, to: 1}}", "sweep.model.start", "at least"),
    (9, "sweep: {name: [a, b]}", "sweep.name", "once"),
    (9, "sweep: {estimators.mlmc.gamma: [0.1]}", "sweep.estimators.mlmc.gamma", "euler"),
    (9, "sweep: {seed: {from: 0, to: 1e300}}", "sweep.seed: this makes more than", "fewer"),
    (9, f"sweep: {{seed: {THOUSAND}, time: {THOUSAND}}}", "sweep: this makes more than", "fewer"),
]


@pytest.mark.parametrize(
    ("line", "text", "key", "remedy"), CASES, ids=[case[1].strip()[:40] for case in CASES]
)
def test_a_bad_spec(rbm, write, tmp_path, line, text, key, remedy):
    write("spec.yaml", "\n".join({1: "# A comment", **GOOD, line: text}.values()))
    ending = rbm("run", "spec.yaml")
    assert (ending.status, ending.stdout) == (2, "")
    assert ending.stderr.startswith(f"error: spec.yaml, line {line}: {key}")
    assert remedy in ending.stderr.partition(key)[2]
    assert ending.stderr.count("\n") == 1
    assert len(ending.stderr) < 300
    assert [path.name for path in tmp_path.iterdir()] == ["spec.yaml"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "absent.yaml"], "there is no file absent.yaml"),
        (["run", "."], "cannot read ."),
        (["run", "empty.yaml"], "empty.yaml, line 1: a spec is a mapping"),
        (["run", "spec.yaml", "spec.yaml"], "two specs are named 'spec'"),
        (["run", "spec.yaml", "--out", "empty.yaml"], "cannot write here"),
        (["run", "spec.yaml", "--set", "samples"], "--set samples: a key or a value is missing"),
        (["run", "spec.yaml", "--set", "samples=few"], "--set samples=few: samples:"),
        (["run", "spec.yaml", "--set", "model.drift.3=1"], "the list has no entry '3'"),
        (["run", "spec.yaml", "--set", "samples.of=1"], "inside the single value"),
        (["run", "spec.yaml", "--set", "name=\udcff"], "cannot be read"),
        (["run", "spec.yaml", "--set", "measures.\udcff=y1"], "is not a key"),
        (["run", "spec.yaml", "--set", "model.covariance=wide.csv"], "2 rows of 3 numbers"),
        (
            ["run", "spec.yaml", "--set", "model.covariance=typo.csv"],
            "typo.csv, line 2: model.covariance: '1x'",
        ),
        (["sweep", "--dims", "9..5"], "--dims 9..5: these are not dimensions"),
        (["sweep", "--over", "model.beta=0.5,7"], "--over model.beta=0.5,7: model.beta"),
        (["sweep", "--over", "model.beta=1]: [2"], "--over model.beta"),
        (["sweep", "--epsilon", "nan"], "--epsilon: estimators.mlmc.epsilon"),
        (
            ["sweep", "--dims", "500", "--set", "measures=y", "--over", "seed={from: 1, to: 40000}"],
            "10,000,000 rows",
        ),
    ],
)
def test_a_bad_command(rbm, write, tmp_path, arguments, message):
    write("spec.yaml", "\n".join(GOOD.values()))
    write("empty.yaml", "")
    write("wide.csv", "5,0,0\n0,5,0")
    write("typo.csv", "1,0\n0,1x")
    ending = rbm(*arguments)
    assert (ending.status, message in ending.stderr) == (2, True), ending.stderr
    assert not (tmp_path / "results").exists()


def test_an_oversized_spec_is_refused_unread(rbm, tmp_path):
    with (tmp_path / "spec.yaml").open("wb") as file:
        file.truncate(limits.SPEC_BYTES + 1)
    assert "larger than 8 MB" in rbm("check", "spec.yaml").stderr
