import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rbmcli import SpecError
from rbmcli.formula.measures import Measures, state_measures

STATES = np.random.default_rng(1).exponential(size=(3, 5))


def measures(text, name=None, dim=3):
    return Measures(state_measures(text, name, dim), dim)


@pytest.mark.parametrize(
    ("text", "name", "dim", "names"),
    [
        ("y", None, 2, ["y1", "y2"]),
        ("y", None, 1, ["y1"]),
        ("y > 4", None, 1, ["y > 4"]),
        ("y / sum(y)", None, 2, ["y1 / sum(y)", "y2 / sum(y)"]),
        ("y > 2", "late", 2, ["late1", "late2"]),
        ("max(y)", "peak", 2, ["peak"]),
    ],
)
def test_row_names(text, name, dim, names):
    assert measures(text, name, dim).names == names


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("y / sum(y)", STATES / STATES.sum(axis=0)),
        ("mean((y - mean(y))^2)", [STATES.var(axis=0)]),
        ("max(y1, 2 * y3) - min(y)", [np.maximum(STATES[0], 2 * STATES[2]) - STATES.min(axis=0)]),
        ("0.5 < y2 <= 1", [(STATES[1] > 0.5) & (STATES[1] <= 1)]),
    ],
)
def test_values(text, expected):
    np.testing.assert_allclose(measures(text).evaluate(STATES), expected)


def test_an_undefined_value_is_not_counted_as_an_event_that_did_not_happen():
    with pytest.raises(SpecError, match=r"is nan at y1 = "):
        measures("log(y1 - 100) > 0").evaluate(STATES)


_ATOMS = st.sampled_from(["y1", "y3", "2", "0.25", "sum(y)", "mean(y)", "max(y)", "(y2 > 1)", "mean(y < 1)"])
_FORMULAS = st.recursive(
    _ATOMS, lambda f: st.builds("({} {} {})".format, f, st.sampled_from("+-*"), f), max_leaves=5
)


@given(_FORMULAS)
def test_recognised_shapes_agree_with_the_values(text):
    found = measures(text)
    (values,), (line,) = found.evaluate(STATES), found.lines
    assert line is None or np.allclose(line.at(STATES), values)
    assert not found.probabilities[0] or ((values >= 0) & (values <= 1)).all()
