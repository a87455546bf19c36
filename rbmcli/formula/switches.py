"""Finds the values of one variable at which primitive formulas jump or kink."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np

from rbmcli.arrays import Array
from rbmcli.formula.algebra import build, fold, parts
from rbmcli.formula.intervals import enclose
from rbmcli.formula.tree import JUMPS, Apply, Node, Variable

KINKS = ("abs", "max", "min")
_MOST_CELLS = 2**17
# A cell is cut into this many pieces until it is this share of its own place: a few times the rounding.
_PIECES, _NARROW, _ROUNDS = 4, 2e-13, 48
# Rounded to so many digits, a switch at a number that the user wrote is that number.
_DIGITS = 12


def switches(
    formulas: Sequence[Node], variable: Variable, low: float, high: float, operators: Collection[str] = JUMPS
) -> Array | None:
    """In order, the points between `low` and `high` where a part that reads only `variable` switches.

    None if there are too many to list.
    """
    found = parts(formulas, operators)
    own = [part for part, read in zip(found, variables_of(found), strict=True) if read == {variable}]
    # A part that reads the variable only through jumps, as floor(t) % 2 does, switches only where they do.
    points = [_changes(_indicator(part), low, high) for part in own if _glides(part)]
    if any(each is None for each in points):
        return None
    rounded = np.unique([float(f"{x:.{_DIGITS}g}") for each in points if each is not None for x in each])
    margin = _NARROW**2 * (high - low)
    return rounded[(rounded > low + margin) & (rounded < high * (1 - 10.0**-_DIGITS * np.sign(high)))]


def variables_of(formulas: Sequence[Node]) -> list[frozenset[Variable]]:
    def visit(node: Node, inside: list[frozenset[Variable]]) -> frozenset[Variable]:
        return frozenset([node] if isinstance(node, Variable) else []).union(*inside)

    return fold(formulas, visit)


def _glides(part: Apply) -> bool:
    """Whether one of its arguments moves between jumps."""

    def visit(node: Node, inside: list[bool]) -> bool:
        return (
            node.operator not in JUMPS and any(inside)
            if isinstance(node, Apply)
            else isinstance(node, Variable)
        )

    return any(fold(part.arguments, visit))


def _indicator(part: Apply) -> Node:
    """A formula that is constant between the part's switches."""
    if part.operator in JUMPS:
        return part
    return build("<", part.arguments[0], 0 if part.operator == "abs" else part.arguments[1])


def _changes(indicator: Node, low: float, high: float) -> Array | None:
    """Keeps the cells in which interval arithmetic cannot prove it constant, and cuts them finer."""
    edges = np.array([[low], [high]])
    for _ in range(_ROUNDS):
        least, most = enclose([indicator], *edges)[0]
        edges = edges[:, least < most]
        if edges.shape[1] > _MOST_CELLS:
            return None
        wide = edges[1] - edges[0] > _NARROW * abs(edges).max(axis=0, initial=0.0)
        if not wide.any():
            break
        cuts = np.linspace(edges[0, wide], edges[1, wide], _PIECES + 1)
        edges = np.hstack([edges[:, ~wide], [cuts[:-1].ravel(), cuts[1:].ravel()]])
    starts, ends = np.sort(edges, axis=1)
    apart = np.flatnonzero(starts[1:] > ends[:-1] + _NARROW * abs(starts[1:]))
    return (starts[np.append(0, apart + 1)] + ends[np.append(apart, -1)]) / 2 if len(starts) else starts
