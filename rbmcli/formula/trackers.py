"""Splits measures into running values to keep along a path, and formulas to read at each time."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from rbmcli.arrays import Array
from rbmcli.errors import SpecError, excerpt, listed
from rbmcli.formula import shapes
from rbmcli.formula.evaluate import evaluate
from rbmcli.formula.measures import Measures
from rbmcli.formula.tree import (
    PATH_FUNCTIONS,
    TIME,
    Apply,
    Constant,
    Node,
    Variable,
    apply,
    reduces_coordinates,
    variables,
)

NEVER = 1e300
"""What `first` holds until its condition does. Unlike infinity, it can be multiplied by 0."""

_PREFIX = "tracker"
# An average over no time at all is the value at the start. Any real span of time swallows this one.
_INSTANT = 1e-200


@dataclass(frozen=True)
class Tracker:
    """A running `highest`, `lowest`, `integral` or `first`."""

    function: str
    argument: Node
    """A parsed formula of the state, `t` and earlier trackers' variables."""
    variable: Variable


class Tracking:
    """What the rows of a task need from each path. Equal functions of the path share one tracker."""

    def __init__(self, measures: Measures, time: float) -> None:
        self.measures = measures
        self.times = measures.times or [time]
        self._found: dict[tuple[str, Node], Tracker] = {}
        self.formulas = [self._lift(row.formula, Constant(row.time or time)) for row in measures.rows]
        """Each row, with trackers' variables in place of its functions of the path."""
        self.trackers = list(self._found.values())
        rows_at: dict[float, list[int]] = {each: [] for each in self.times}
        for index, row in enumerate(measures.rows):
            rows_at.setdefault(row.time or time, []).append(index)
        self.times = sorted(rows_at)
        self.rows_at = [rows_at[each] for each in self.times]

    @property
    def nested(self) -> bool:
        """Whether a tracker reads another, as in `highest(highest(y) - y)`."""
        return any(self.read_by(tracker.argument) for tracker in self.trackers)

    def read_by(self, node: Node) -> list[Tracker]:
        """The trackers that a formula reads, directly or through others."""
        direct = [self.trackers[_position(each.name)] for each in variables(node) if is_tracker(each)]
        found = {inner for tracker in direct for inner in (tracker, *self.read_by(tracker.argument))}
        return sorted(found, key=lambda tracker: _position(tracker.variable.name))

    def _lift(self, node: Node, now: Node) -> Node:
        if not isinstance(node, Apply) or not shapes.follows_path(node):
            return node
        if node.operator not in PATH_FUNCTIONS:
            return Apply(node.operator, tuple(self._lift(a, now) for a in operands(node, self.measures.dim)))
        argument = self._lift(node.arguments[0], TIME)
        if node.operator == "first":
            return apply("min", self._track("first", argument), now)
        if node.operator != "average":
            return self._track(node.operator, argument)
        # Both sums round alike, so the average of a condition that always held is exactly 1.
        area, span = self._track("integral", argument), self._track("integral", Constant(1.0))
        if now == TIME:
            return apply("/", apply("+", area, apply("*", _INSTANT, argument)), apply("+", span, _INSTANT))
        return apply("/", area, span)

    def _track(self, function: str, argument: Node) -> Variable:
        fresh = Tracker(function, argument, Variable(f"{_PREFIX}{len(self._found)}"))
        return self._found.setdefault((function, argument), fresh).variable

    def initial(self, starts: Array) -> Array:
        """Shape (trackers, paths), at time 0, for states of shape (dim, paths)."""
        tracked = np.zeros((len(self.trackers), starts.shape[1]))
        for row, tracker in zip(tracked, self.trackers, strict=True):
            if tracker.function != "integral":
                value = evaluate(tracker.argument, lookup(0.0, starts, tracked), starts.ndim)
                row[:] = np.where(value > 0, 0.0, NEVER) if tracker.function == "first" else value
        return tracked

    def values(self, index: int, states: Array, tracked: Array) -> Array:
        """The rows `rows_at[index]`, from the states and the trackers at `times[index]`.

        Each has its quantities along the first axis and the paths along the second.
        """
        rows, states = self.rows_at[index], np.asarray(states, dtype=float)
        values, known = np.empty((len(rows), states.shape[1])), lookup(self.times[index], states, tracked)
        for place, row in enumerate(rows):
            node = self.formulas[row]
            values[place] = (
                known(node.name) if isinstance(node, Variable) else evaluate(node, known, states.ndim)
            )
        if not np.isfinite(values).all():
            place, path = np.argwhere(~np.isfinite(values))[0]
            raise self._not_finite(rows[place], values[place, path], states[:, path])
        return values

    def _not_finite(self, row: int, value: float, state: Array) -> SpecError:
        numbers = self.measures.numbers
        where = listed(f"y{numbers[i]} = {state[i]:.6g}" for i in self.measures.coordinates[row])
        place = "on a path that ends at" if self.read_by(self.formulas[row]) else "at"
        return SpecError(
            f"{excerpt(self.measures.names[row])} is {value} {place} {where or 'every state'}",
            "Rewrite it so that it is finite at every state the model can reach, its start included",
            key=("measures",),
        )


def is_tracker(variable: Variable) -> bool:
    return variable.name.startswith(_PREFIX)


def _position(name: str) -> int:
    return int(name.removeprefix(_PREFIX))


def lookup(time: float, states: Array, tracked: Array) -> Callable[[str], Any]:
    """The variables of a tracker's argument, for `evaluate`."""

    def value(name: str) -> Any:
        if name.startswith(_PREFIX):
            return tracked[_position(name)]
        if name == TIME.name:
            return np.float64(time)
        return states if name == shapes.STATE.name else states[int(name[1:]) - 1]

    return value


def operands(node: Apply, dim: int) -> tuple[Node, ...]:
    """A node's arguments. Those of a reduction such as `max(y)` are written out, one for each coordinate."""
    if not reduces_coordinates(node) or shapes.STATE not in shapes.free_variables(node.arguments[0]):
        return node.arguments
    return tuple(
        shapes.substitute_free(node.arguments[0], {shapes.STATE: shapes.coordinate(i)}) for i in range(dim)
    )
