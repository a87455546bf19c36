import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rbmcli import limits
from rbmcli.errors import SpecError
from rbmcli.formula.evaluate import evaluate
from rbmcli.formula.parser import parse
from rbmcli.formula.tree import Variable

STATE = {"y1": 2.0, "y2": -3.0}


def value(text):
    return float(evaluate(parse(text, STATE, ["wait"]), lambda name: STATE.get(name, 1.0)))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 - 2 - 3", -4),
        ("8 / 4 / 2", 1),
        ("2 ^ 3 ** 2", 512),
        ("-y1^2", -4),
        ("2^-1", 0.5),
        ("1 + 2 * y1 > 4", 1),
        ("1 < y1 < 1.5", 0),
        ("pos(y2) + abs(y2) + max(y1, y2, 1e-2)", 5),
        ("cos(pi)", -1),
    ],
)
def test_precedence_and_functions(text, expected):
    assert value(text) == pytest.approx(expected)


def test_a_label_is_any_text():
    assert parse("wait(pack (2), late)", [], ["wait"]) == Variable("wait", "pack (2), late")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2 y1", "did not expect 'y1' at character 3"),
        ("y1 = 2", "Write =="),
        ("sqr(y1)", "Write 'sqrt'"),
        ("(y1", "closing bracket"),
        ("", "did not expect the end"),
        ("1e999", "too large"),
        ("y1.real", "did not expect '.'"),
        ("__import__('os')", "unknown function"),
        ("(" * 5000 + "1", "nest more than"),
        ("1" + "+1" * 500, "nest more than"),
        ("0<(0<(0<y1<1)<1)<1", "in the middle of another"),
        ("wait(" + "(a)" * 3000, "not closed"),
    ],
    ids=lambda text: text[:20],
)
def test_refusals(text, message):
    with pytest.raises(SpecError) as refusal:
        value(text)
    assert message in str(refusal.value)


def test_the_deepest_formula_allowed_fits_the_stack():
    depth = limits.FORMULA_DEPTH - 1
    assert value("abs(" * depth + "y2" + ")" * depth) == 3


ARITHMETIC = st.recursive(
    st.sampled_from(["y1", "y2", "0.5", "3."]),
    lambda inner: (
        st.tuples(inner, st.sampled_from("+-*/"), inner).map(" ".join)
        | st.tuples(st.sampled_from(["-", "abs", ""]), inner).map(lambda parts: "{}({})".format(*parts))
        | inner.map("({}) ** 2".format)
    ),
    max_leaves=8,
)


@settings(max_examples=200)
@given(ARITHMETIC)
def test_arithmetic_means_what_it_does_in_python(text):
    try:
        expected = eval(text, dict(STATE))
    except ZeroDivisionError:
        return
    assert math.isclose(value(text), expected, rel_tol=1e-12)


TOKENS = st.sampled_from([*"()+-*/^,<>=!.'\" \n²٣e", "**", "y1", "wait", "max", "exp", "pi", "1", "1e5"])


@settings(max_examples=600)
@given(st.lists(TOKENS, max_size=12).map("".join) | st.text())
def test_any_text_gives_a_value_or_our_own_error(text):
    try:
        result = value(text)
    except SpecError as error:
        assert error.remedy
    else:
        assert isinstance(result, float)
