"""The functions of one number that a formula may call, each with its value, slope and bounds."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rbmcli.arrays import Array
from rbmcli.formula.tree import Constant, Node, apply

Interval = tuple[Array, Array]

ROUNDING = 1e-14
"""Bounds are widened by this share, which is far more than any one operation's rounding."""


def _no_turns(argument: Interval, at_ends: Interval) -> Interval:
    return at_ends


@dataclass(frozen=True)
class Function:
    """A primitive, which the compiled machine computes under the same name."""

    value: Callable[[Array], Array]
    slope: Callable[[Node, Node], Node]
    """The derivative, from the argument and the call itself."""
    turns: Callable[[Interval, Interval], Interval] = _no_turns
    """Widens the bounds that the values at an interval's ends give. A rising function needs none."""
    smooth: bool = True
    """Whether it is free of jumps, kinks and roots."""


def _dips_to_zero(argument: Interval, at_ends: Interval) -> Interval:
    return np.where((argument[0] <= 0) & (argument[1] >= 0), 0.0, at_ends[0]), at_ends[1]


def _wave(crest: float) -> Callable[[Interval, Interval], Interval]:
    def turns(argument: Interval, at_ends: Interval) -> Interval:
        def passes(phase: float) -> Array:
            first, last = ((end - phase) / math.tau for end in argument)
            slack = ROUNDING * (1 + abs(first) + abs(last))
            return (np.ceil(first - slack) <= last + slack) & ~np.isnan(at_ends[0])

        return np.where(passes(crest + math.pi), -1.0, at_ends[0]), np.where(passes(crest), 1.0, at_ends[1])

    return turns


FUNCTIONS = {
    "exp": Function(np.exp, lambda x, call: call),
    "log": Function(np.log, lambda x, call: apply("/", 1, x), smooth=False),
    "sqrt": Function(np.sqrt, lambda x, call: apply("/", 0.5, call), smooth=False),
    "abs": Function(
        np.abs, lambda x, call: apply("-", apply("<", 0, x), apply("<", x, 0)), _dips_to_zero, smooth=False
    ),
    "sin": Function(np.sin, lambda x, call: apply("cos", x), _wave(crest=math.pi / 2)),
    "cos": Function(np.cos, lambda x, call: apply("*", -1, apply("sin", x)), _wave(crest=0.0)),
    "floor": Function(np.floor, lambda x, call: Constant(0.0), smooth=False),
}

SHORTHANDS: dict[str, Callable[..., Node]] = {
    "pos": lambda x: apply("max", x, 0),
    "neg": lambda x: apply("*", -1, x),
    "%": lambda x, y: apply("-", x, apply("*", y, apply("floor", apply("/", x, y)))),
    ">": lambda x, y: apply("<", y, x),
    ">=": lambda x, y: apply("<=", y, x),
}
"""Operations that are written out in primitives."""

RISING = tuple(name for name, function in FUNCTIONS.items() if function.turns is _no_turns)
CALLABLE = (*FUNCTIONS, "pos")
