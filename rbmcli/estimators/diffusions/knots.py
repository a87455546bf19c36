"""The times that every level's steps must share, so that no jump or spike in `t` falls between them.

Levels that round a jump alike, or all step over a spike, agree with each other and are all wrong.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from rbmcli.arrays import Array
from rbmcli.errors import SpecError
from rbmcli.estimators.diffusions.grid import joined
from rbmcli.formula.algebra import parts, reads
from rbmcli.formula.intervals import enclose
from rbmcli.formula.shapes import coordinate
from rbmcli.formula.switches import KINKS, switches
from rbmcli.formula.tree import JUMPS, TIME, Apply, Node

_MOST_CELLS = 2**17
# As a share of the whole time. Much narrower cells could not be halved on the finer levels.
_NARROWEST = 1e-9
# The gap between a part's upper and lower sums may be this share of its mean distance from its median.
_SLACK = 0.5
# A cell with no proved bounds is halved at most so often, as the fault may lie with interval arithmetic.
_BLIND_HALVINGS = 8
_ROUNDING = 1e-9


def jump_knots(formulas: Sequence[Node], times: Sequence[float]) -> Array:
    """From 0 to the last of `times`: those times, and every jump or kink in `t` alone."""
    found = switches(formulas, TIME, 0.0, times[-1], (*JUMPS, *KINKS))
    if found is None:
        raise _too_quick("jump", times[-1])
    return joined([0.0, *times], found)


def resolving_knots(formulas: Sequence[Node], knots: Array, start: Array) -> Array:
    """`knots`, with cells halved until interval arithmetic proves that none hides a spike or a wave."""
    if not (curves := _curves(formulas)):
        return knots
    halvings = np.zeros(len(knots) - 1, dtype=int)
    while len(halvings) <= _MOST_CELLS:
        halve = _unresolved(curves, knots, halvings, start)
        # A wide cell beside narrow ones could hide the foot of their spike.
        around = np.pad(halvings, 1)
        halve |= np.maximum(around[:-2], around[2:]) > halvings + 1
        if not (halve := halve & (np.diff(knots) > _NARROWEST * knots[-1])).any():
            return knots
        knots = np.union1d(knots, (knots[:-1] + knots[1:])[halve] / 2)
        halvings = np.repeat(halvings + halve, 1 + halve)
    raise _too_quick("rise and fall", knots[-1])


def _too_quick(verb: str, time: float) -> SpecError:
    return SpecError(
        f"the formulas {verb} in t so often by time {time:g} that a path needs over {_MOST_CELLS:,} steps",
        "Give an earlier time, or replace the quick changes by their average",
        ("model",),
    )


def _curves(formulas: Sequence[Node]) -> list[Apply]:
    """The parts that bend in `t`. Each is judged alone, so that a large term does not mask a small spike."""
    found = []
    for part in parts(formulas, ("exp", "log", "sqrt", "sin", "cos", "^", "/", "*")):
        timed = [TIME.name in names for names in reads(part.arguments)]
        if {"*": all(timed), "/": timed[-1]}.get(part.operator, any(timed)):
            found.append(part)
    return found


def _unresolved(curves: list[Apply], knots: Array, halvings: Array, start: Array) -> Array:
    """The cells to halve, judged at the start and at a state beside it, lest a factor be zero at one."""
    widths = np.diff(knots)
    margin = np.minimum(_ROUNDING * widths + 1e-11 * knots[1:], widths / 4)
    low, high = (np.tile(ends, (2, 1)) for ends in (knots[:-1] + margin, knots[1:] - margin))
    fixed = {coordinate(i): np.full(low.shape, [[y], [1.1 * y + 0.37]]) for i, y in enumerate(start)}
    least, most = np.concatenate(enclose(curves, low, high, fixed), axis=1)
    values, _ = np.concatenate(enclose(curves, (low + high) / 2, (low + high) / 2, fixed), axis=1)
    blind = ~np.isfinite(most - least) & np.isfinite(values) & (halvings < _BLIND_HALVINGS)
    with np.errstate(all="ignore"):
        values, gaps = (np.nan_to_num(each, posinf=0, neginf=0) for each in (values, (most - least) * widths))
        gaps *= widths > _NARROWEST * knots[-1]
        variation = (abs(values - _medians(values, widths)) + _ROUNDING * abs(values)) @ widths
        loose = gaps.sum(axis=1) > _SLACK * variation
        worst = gaps >= gaps.mean(axis=1, keepdims=True) * (1 - _ROUNDING**0.5)
    return (blind | (loose[:, None] & worst)).any(axis=0)


def _medians(values: Array, widths: Array) -> Array:
    order = np.argsort(values, axis=1)
    middle = np.argmax(np.cumsum(widths[order], axis=1) >= widths.sum() / 2, axis=1)
    return np.take_along_axis(values, np.take_along_axis(order, middle[:, None], axis=1), axis=1)
