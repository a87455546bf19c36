"""Whether more of a measure is better or worse, from what is known of the quantities in it."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from rbmcli.formula.functions import RISING
from rbmcli.formula.shapes import constant_value
from rbmcli.formula.tree import REDUCTIONS, Apply, Node, Variable

_RISING = ("+", *REDUCTIONS, *RISING, "pos", "highest", "lowest", "average", "integral")
_STATISTICS_THAT_RISE = ("E", "quantile")
# Whether each operator rises or falls with its first and its second argument.
_SIGNS = {
    "-": (1, -1),
    ">": (1, -1),
    ">=": (1, -1),
    "<": (-1, 1),
    "<=": (-1, 1),
    "neg": (-1,),
    "first": (-1,),
}


def preference(formula: Node, of_variable: Callable[[Variable], int]) -> int:
    """1 if more is better, -1 if less is, and 0 if that cannot be told."""
    if not isinstance(formula, Apply):
        return of_variable(formula) if isinstance(formula, Variable) else 0
    numbers = [constant_value(argument) for argument in formula.arguments]
    signs = _signs(formula.operator, numbers)
    parts = zip(signs, formula.arguments, numbers, strict=False)
    found = {sign * preference(part, of_variable) for sign, part, number in parts if number is None}
    return found.pop() if len(found) == 1 else 0


def _signs(operator: str, numbers: list[float | None]) -> tuple[int, ...]:
    if operator in (*_RISING, *_STATISTICS_THAT_RISE):
        return (1,) * len(numbers)
    if operator == "*":
        return int(np.sign(numbers[1] or 0)), int(np.sign(numbers[0] or 0))
    if operator in ("/", "^"):
        return int(np.sign(numbers[1] or 0)), 0
    return _SIGNS.get(operator, ())
