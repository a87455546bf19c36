"""One step of a diffusion, as formulas.

Milstein's scheme leaves out the Levy areas (Giles and Szpruch 2014, Antithetic multilevel Monte Carlo
estimation for multi-dimensional SDEs without Levy area simulation, Annals of Applied Probability 24).
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from rbmcli.estimators.diffusions.dynamics import Dynamics
from rbmcli.formula.algebra import CHAIN, ONE, build, rebuild, total
from rbmcli.formula.derivative import derivatives
from rbmcli.formula.tree import Node, Variable
from rbmcli.models.diffusions.boundaries import Boundary

LENGTH = Variable("length")
"""Of the step."""


def increment(noise: int) -> Variable:
    """A Brownian motion's increment over the step."""
    return Variable("brownian", str(noise))


@dataclass(frozen=True)
class Scheme:
    """The choices that make a step. With none of them it is Euler's."""

    milstein: bool = False
    heun: bool = False
    """Whether the drift is averaged over both ends of the step, which keeps an oscillation's amplitude."""
    tuned: bool = False
    """Whether to leave the textbook: to read the formulas at mid-step, to step geometric coordinates by their
    logarithms, and to damp steep drifts."""


def free_step(dynamics: Dynamics, scheme: Scheme) -> list[Node]:
    """The change in what is stepped, before any wall acts, in `t`, `y1`..`yd`, `LENGTH` and increments."""
    kicks = [
        total(build("*", entry.formula, increment(entry.noise or 0)) for entry in row)
        for row in dynamics.stepped.noise_rows
    ]
    if scheme.milstein:
        kicks = _with_milsteins_term(dynamics, kicks)
    rates, slopes = [entry.formula for entry in dynamics.stepped.drift], dynamics.own_slopes
    damped = dynamics.steep if scheme.tuned else frozenset()

    def change(i: int, rate: Node, slope: Node) -> Node:
        plain = build("+", build("*", rate, LENGTH), kicks[i])
        return build("/", plain, _damping(slope)) if i in damped else plain

    changes = [change(i, rates[i], slopes[i]) for i in range(len(rates))]
    if not scheme.heun:
        return changes
    variables = dynamics.diffusion.variables
    ends = [confined(moved(dynamics, i, y, changes[i]), i, dynamics.ends) for i, y in enumerate(variables)]
    at_end = rebuild(rates, dict(zip(variables, ends, strict=True)))
    halfway: dict[int | Variable, Node] = {y: _mean(y, end) for y, end in zip(variables, ends, strict=True)}
    # Damping already averages a drift over its own coordinate, so only the others move on.
    return [
        change(i, *rebuild([rates[i], slopes[i]], halfway | {y: y}))
        if i in damped
        else change(i, _mean(rates[i], at_end[i]), slopes[i])
        for i, y in enumerate(variables)
    ]


def moved(dynamics: Dynamics, i: int, origin: Node, change: Node) -> Node:
    """Coordinate i after a change in what is stepped."""
    return build("*", origin, build("exp", change)) if i in dynamics.geometric else build("+", origin, change)


def confined(value: Node, i: int, ends: list[Boundary]) -> Node:
    """A value of coordinate i, brought within those of `ends` that are its own. A pole mirrors it."""
    for end in (end for end in ends if end.coordinate == i):
        if end.kind == "pole":
            distance = build("abs", build("-", value, end.level))
            value = build("-" if end.upper else "+", end.level, distance)
        else:
            value = build("min" if end.upper else "max", value, end.level)
    return value


def _mean(a: Node, b: Node) -> Node:
    return build("*", 0.5, build("+", a, b))


def _damping(slope: Node) -> Node:
    """The trapezoid rule's divisor for a drift made linear. It is stable however hard that pulls back."""
    # A root's infinite slope would hold the path on it for ever.
    finite = build(CHAIN, slope, build("<", build("abs", slope), math.inf))
    return build("max", build("-", ONE, build("*", finite, build("*", 0.5, LENGTH))), 0.5)


def _with_milsteins_term(dynamics: Dynamics, kicks: list[Node]) -> list[Node]:
    """Adds (dB_j dB_k - [j = k] h) / 2 times the derivative of column k along column j, summed."""
    stepped, variables = dynamics.stepped, dynamics.diffusion.variables
    bends = derivatives(kicks, {y: dynamics.along(i, kicks[i]) for i, y in enumerate(variables)})
    means: list[list[Node]] = [[] for _ in variables]
    for j in range(stepped.noises):
        column = [entry for entry in stepped.volatility if entry.noise == j]
        along = {variables[entry.row]: dynamics.along(entry.row, entry.formula) for entry in column}
        for entry, slope in zip(column, derivatives([e.formula for e in column], along), strict=True):
            means[entry.row].append(slope)
    return [
        build("+", kick, build("*", 0.5, build("-", bend, build("*", total(mean), LENGTH))))
        for kick, bend, mean in zip(kicks, bends, means, strict=True)
    ]
