"""How one step of a path changes each tracker, as formulas."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

from rbmcli.formula.algebra import build, parts, primitive, reads, rebuild
from rbmcli.formula.shapes import coordinate
from rbmcli.formula.trackers import NEVER, Tracker, Tracking, is_tracker
from rbmcli.formula.tree import JUMPS, TIME, Node, Variable


def before(variable: Variable) -> Variable:
    """Its value at the start of the step. The variable itself stands for the end."""
    return Variable(variable.name, "before")


BEGAN = before(TIME)
LENGTH = build("-", TIME, BEGAN)
NORMAL, UNIFORM = Variable("normal"), Variable("uniform")
"""Drawn once for each path, and shared by its fine and coarse versions."""


def doubled_exponential(index: int, part: int = 0) -> Variable:
    """Twice a standard exponential, fresh at each fine step. `part` counts those within a coarse step."""
    return Variable("exponential", f"{index} {part}")


def increment(noise: int, part: int) -> Variable:
    """A Brownian motion's increment over one of the fine steps that make up a coarse step."""
    return Variable("increment", f"{noise} {part}")


def wall_spread(index: int, upward: bool) -> Variable:
    """What the stepper drew for a coordinate's wall: see `Stretch.spreads`."""
    return Variable("spread", f"{index} {int(upward)}")


class Rule(ABC):
    """What a family knows of its paths between the steps. One instance serves one recorder."""

    first_order = True
    """Whether the error that the rule adds is known to shrink in proportion to the step."""
    exponentials = 0
    """How many each fine step draws."""

    def __init__(self, dim: int) -> None:
        self.dim = dim
        self._starts: dict[int | Variable, Node] = {coordinate(i): before(coordinate(i)) for i in range(dim)}
        self._starts[TIME] = BEGAN
        self._ends: dict[int | Variable, Node] = {}

    def updates(self, tracking: Tracking) -> list[Node]:
        """Each tracker's value at the end of a step. Its own variable holds the value at the start."""
        for tracker in tracking.trackers:
            self._ends[tracker.variable] = self._update(tracker)
        return [self._ends[tracker.variable] for tracker in tracking.trackers]

    def _update(self, tracker: Tracker) -> Node:
        if tracker.function == "integral":
            return build("+", tracker.variable, self.area(tracker))
        if tracker.function == "first":
            return build("min", tracker.variable, self.passage(tracker))
        upward = tracker.function == "highest"
        return build(outermost(upward), tracker.variable, self.extreme(tracker, upward))

    @abstractmethod
    def extreme(self, tracker: Tracker, upward: bool) -> Node:
        """The argument's highest or lowest value in the step."""

    @abstractmethod
    def area(self, tracker: Tracker) -> Node:
        """The argument's integral over the step."""

    @abstractmethod
    def passage(self, tracker: Tracker) -> Node:
        """When in the step the argument first holds, or about `NEVER`."""

    def draws(self, ratio: int, increments: bool) -> dict[int | Variable, Node]:
        """The rule's own variables in terms of the noise, for a step that spans `ratio` fine ones."""
        return {}

    def longest_step(self, tracking: Tracking) -> float:
        """On longer steps, levels could agree with each other and all be wrong."""
        return math.inf

    def prepared(self, node: Node) -> Node:
        """A parsed formula, as a primitive one."""
        return primitive(node, self.dim)

    def at_start(self, formula: Node) -> Node:
        return rebuild([formula], self._starts)[0]

    def at_end(self, formula: Node) -> Node:
        return rebuild([formula], self._ends)[0]


class Steps(Rule):
    """A chain in discrete time, which stays where it is until its next step."""

    def extreme(self, tracker: Tracker, upward: bool) -> Node:
        return self.at_end(self.prepared(tracker.argument))

    def area(self, tracker: Tracker) -> Node:
        return self.at_start(self.prepared(tracker.argument))

    def passage(self, tracker: Tracker) -> Node:
        return when(self.at_end(self.prepared(tracker.argument)), TIME)


MIDDLE = Variable("middle")
"""Of the step, in time."""


class Continuous(Rule):
    """A path in continuous time, whose grid holds every time at which a formula jumps."""

    def prepared(self, node: Node) -> Node:
        return steady_within_step(super().prepared(node))

    def draws(self, ratio: int, increments: bool) -> dict[int | Variable, Node]:
        return {MIDDLE: build("*", 0.5, build("+", BEGAN, TIME))}


def steady_within_step(formula: Node) -> Node:
    """Reads each jump in time at mid-step, as rounding could put either end on the wrong side of it."""
    jumps = parts([formula], JUMPS)
    timed = [jump for jump, names in zip(jumps, reads(jumps), strict=True) if not moves(names)]
    return rebuild([formula], {id(jump): rebuild([jump], {TIME: MIDDLE})[0] for jump in timed})[0]


def moves(names: frozenset[str]) -> bool:
    """Whether a formula that `reads` these names depends on the path."""
    return any(name.startswith("y") or is_tracker(Variable(name)) for name in names)


def outermost(upward: bool) -> str:
    return "max" if upward else "min"


def when(condition: Node, time: Node) -> Node:
    return build("+", time, build("*", NEVER, build("<=", condition, 0)))
