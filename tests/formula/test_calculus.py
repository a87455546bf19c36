"""Derivatives, interval bounds and compiled instructions, each against NumPy's evaluation of the formula."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rbmcli.formula.algebra import ONE, primitive
from rbmcli.formula.derivative import derivatives
from rbmcli.formula.evaluate import evaluate
from rbmcli.formula.functions import CALLABLE
from rbmcli.formula.intervals import enclose
from rbmcli.formula.parser import parse
from rbmcli.formula.tree import JUMPS, Variable
from rbmcli.models.program import Program

Y = Variable("y1")
UNARY = [f"{name}({{}})" for name in CALLABLE if name not in JUMPS]
UNARY += ["-({})", "({})^3", "({})^2", "({})^-2", "({})^0.5", "({})^1.5"]
BINARY = [
    f"({{}}) {operator} ({{}})" for operator in ["+", "-", "*", "/", "^", "<", "<=", ">", ">=", "==", "!="]
]
BINARY += ["max({}, {})", "min({}, {})", "mean({}, {})"]
formulas = st.recursive(
    st.sampled_from(["y1", "y1", "0.5", "3"]),
    lambda inner: (
        st.builds(str.format, st.sampled_from(UNARY), inner)
        | st.builds(str.format, st.sampled_from(BINARY), inner, inner)
    ),
    max_leaves=6,
)
quick = settings(max_examples=300)


def values(text, points):
    return np.broadcast_to(evaluate(parse(text, ["y1"]), lambda name: points), points.shape)


def tree(text):
    return primitive(parse(text, ["y1"]), 1)


@quick
@given(formulas)
def test_instructions_give_the_formulas_values(text):
    points = np.linspace(-2.9, 3.1, 301)
    expected = values(text, points)
    known = abs(expected) < 1e6
    computed = Program([tree(text)], [Y])(points[None])[0]
    np.testing.assert_allclose(computed[known], expected[known], rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("text", ["pos(log(y1))", "min(1, log(y1))", "log(y1) < 1", "log(y1) != 1"])
def test_a_nan_is_not_lost(text):
    assert np.isnan(Program([tree(text)], [Y])(np.array([[-1.0]])))


@quick
@given(formulas)
def test_intervals_hold_every_value(text):
    low = np.repeat(np.arange(-4.0, 4.0, 0.5), 3)
    high = low + np.tile([0.01, 0.5, 5.0], 16)
    [(least, most)] = enclose([tree(text)], low, high)
    seen = values(text, np.linspace(low, high, 41))
    assert not ((seen < least) | (seen > most)).any()


@pytest.mark.parametrize(
    ("text", "low", "high", "expected"),
    [
        ("y1^2", -1, 2, (0, 4)),
        ("sin(y1)", 0, 2, (0, 1)),
        ("cos(y1)", 1, 4, (-1, np.cos(1))),
        ("abs(y1)", -3, -1, (1, 3)),
        ("y1 > 1", 2, 3, (1, 1)),
        ("1 / y1", -1, 1, (np.nan, np.nan)),
        ("sqrt(y1)", -1, 1, (np.nan, np.nan)),
    ],
)
def test_intervals_of_one_operation_are_tight(text, low, high, expected):
    [bounds] = enclose([tree(text)], np.array([float(low)]), np.array([float(high)]))
    np.testing.assert_allclose(np.ravel(bounds), expected, atol=1e-12)


@pytest.mark.parametrize("template", UNARY + BINARY)
def test_derivatives_match_differences(template):
    text = template.format("1.1 + sin(3 * y1)", "y1 * y1")
    points, shift = np.linspace(0.1, 2, 23), 1e-6
    expected = (values(text, points + shift) - values(text, points - shift)) / (2 * shift)
    computed = Program(derivatives([tree(text)], {Y: ONE}), [Y])(points[None])[0]
    np.testing.assert_allclose(computed, expected, rtol=1e-6, atol=1e-8)


def test_a_clipped_root_is_flat_below_zero():
    slope = Program(derivatives([tree("sqrt(pos(y1))")], {Y: ONE}), [Y])
    assert slope(np.array([[-1.0, 0.0, 4.0]])).tolist() == [[0, 0, 0.25]]


def test_the_deepest_formula_can_be_differentiated_twice():
    node = tree("sin(" * 98 + "y1" + ")" * 98)
    second = derivatives(derivatives([node], {Y: ONE}), {Y: ONE})
    assert Program(second, [Y])(np.zeros((1, 1))) == 0


def test_reductions_are_written_out():
    names = [Variable(f"y{i}") for i in (1, 2, 3)]
    node = primitive(parse("mean(y^2) + max(y) - min(y - sum(y)) + sum(y2)", ["y", "y2"]), 3)
    assert Program([node], names)(np.array([[1.0], [2.0], [5.0]])) == 10 + 5 + 7 + 2
