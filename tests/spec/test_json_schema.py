import json

import pytest

from rbmcli.inputs.yaml_reader import read_yaml
from tests.support import ROOT

STORED = ROOT / "docs/spec.schema.json"


def test_the_stored_schema_is_current(rbm):
    assert json.loads(rbm("schema").stdout) == json.loads(STORED.read_text()), (
        "Run: rbm schema > docs/spec.schema.json"
    )


@pytest.fixture(scope="module")
def validator():
    jsonschema = pytest.importorskip("jsonschema")
    jsonschema.Draft7Validator.check_schema(schema := json.loads(STORED.read_text()))
    return jsonschema.Draft7Validator(schema)


def test_it_accepts_every_spec_that_we_ship(validator):
    specs = [path for home in ("configs", "experiments", "rbmcli") for path in (ROOT / home).rglob("*.yaml")]
    assert specs
    for path in specs:
        assert not list(validator.iter_errors(read_yaml(path.read_text(encoding="utf-8"), str(path)))), path


@pytest.mark.parametrize(
    "text",
    [
        "{model: {kind: rbm, drfit: 1}}",
        "{model: {kind: symmetric, dim: 0}}",
        "{model: {kind: symmetric, beta: 2}}",
        "{model: {kind: rbn}}",
        "{model: {kind: rbm}, estimators: {mlmc: {epsilon: small}}}",
        "{model: {kind: rbm}, estimators: [mlcm]}",
        "{model: {kind: rbm}, samples: 1}",
        "{model: {kind: rbm}, tolerence: 1}",
    ],
)
def test_it_flags_mistakes(validator, text):
    assert not validator.is_valid(read_yaml(text, "spec"))
