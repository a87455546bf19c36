import math

import pytest

from rbmcli.formula.algebra import primitive
from rbmcli.formula.parser import parse
from rbmcli.formula.switches import KINKS, switches
from rbmcli.formula.tree import JUMPS, TIME


def found(text, high, operators=JUMPS):
    points = switches([primitive(parse(text, ["t", "y1"]), 1)], TIME, 0, high, operators)
    return None if points is None else points.tolist()


def test_jumps_and_kinks_in_one_variable_are_found_at_the_numbers_written():
    assert found("(t > 0.3) * y1 + (y1 > t) + (t >= 0) + (t < 1)", 1) == [0.3]
    assert found("(t % 24 < 8) + (t == 50)", 50) == [8, 24, 32, 48]
    assert found("abs(t - 2) + pos(t^2 - 9)", 1e9, KINKS) == [2, 3]
    assert found("exp(t) * y1", 1) == []
    assert found("sin(t) > 0", 10) == pytest.approx([math.pi, 2 * math.pi, 3 * math.pi], rel=1e-11)
    assert found("floor(t)", 1e9) is None
