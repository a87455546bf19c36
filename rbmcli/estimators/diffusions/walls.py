"""How a step meets a diffusion's boundaries, as formulas.

A path is reflected or stopped by the sampled extreme of its Brownian bridge, which is exact for Brownian
motion and has weak order 1 otherwise. Beyond a root the formulas are read on the root itself, which is known
as full truncation.
"""

from __future__ import annotations

from dataclasses import dataclass

from rbmcli.estimators.diffusions.dynamics import Dynamics
from rbmcli.estimators.diffusions.schemes import LENGTH, confined, moved
from rbmcli.estimators.paths.coupling import Peak, coarse_spreads
from rbmcli.estimators.paths.rules import doubled_exponential
from rbmcli.formula.algebra import CHAIN, ONE, build, rebuild, total
from rbmcli.formula.tree import Node, Variable
from rbmcli.models.diffusions.boundaries import Boundary


def held(i: int) -> Variable:
    """A coordinate as the scheme holds it, which may lie beyond a root."""
    return Variable("held", str(i))


@dataclass(frozen=True)
class Step:
    """Formulas in the `held` coordinates."""

    states: list[Node]
    spreads: list[Node]
    """For each walled coordinate, twice the step's variance times the exponential that fixed its extreme."""


def bounded_step(dynamics: Dynamics, changes: list[Node], span: int) -> Step:
    """From `free_step`'s changes, for a step that spans `span` fine ones."""
    variables = dynamics.diffusion.variables
    poles, roots = ([end for end in dynamics.ends if end.kind == kind] for kind in ("pole", "root"))
    states = [confined(moved(dynamics, i, held(i), change), i, poles) for i, change in enumerate(changes)]
    spreads = _spreads(dynamics, span)
    for i, spread in zip(dynamics.walled, spreads, strict=True):
        walls = [end for end in dynamics.ends if end.coordinate == i and end.bridged]
        states[i] = _at_walls(held(i), states[i], spread, walls)
    if freezing := [end for end in dynamics.ends if end.kind == "absorb"]:
        alive: Node = ONE
        for end in freezing:
            alive = build("*", alive, build("<", 0, _distance(held(end.coordinate), end)))
        states = [_where(alive, state, held(i)) for i, state in enumerate(states)]
    whole = rebuild([*states, *spreads], {y: confined(held(i), i, roots) for i, y in enumerate(variables)})
    return Step(whole[: len(states)], whole[len(states) :])


def _distance(value: Node, end: Boundary) -> Node:
    return build("-", end.level, value) if end.upper else build("-", value, end.level)


def _where(condition: Node, then: Node | float, otherwise: Node) -> Node:
    return build("+", build(CHAIN, condition, then), build(CHAIN, build("-", 1, condition), otherwise))


def _at_walls(start: Node, free: Node, spread: Node, walls: list[Boundary]) -> Node:
    """One exponential serves both walls, as the steps are too short for a path to touch both."""
    move = build("-", free, start)
    root, middle = build("sqrt", build("+", build("*", move, move), spread)), build("+", start, free)
    state = free
    for wall in walls:
        extreme = build("*", 0.5, build("+" if wall.upper else "-", middle, root))
        room = _distance(extreme, wall)
        if wall.holds:
            state = _where(build("<=", room, 0), wall.level, state)
        else:
            state = build("+" if wall.upper else "-", state, build("min", room, 0))
    return confined(state, walls[0].coordinate, walls)


def _spreads(dynamics: Dynamics, span: int) -> list[Node]:
    """A coarse bridge follows the fine ones closely, unless that would tie it to another coordinate's."""
    spreads, taken = [], set[int]()
    for draw, i in enumerate(dynamics.walled):
        y, row = dynamics.diffusion.variables[i], dynamics.diffusion.noise_rows[i]
        variance = build("*", total(build("*", entry.formula, entry.formula) for entry in row), LENGTH)
        if span == 1:
            spreads.append(build("*", variance, doubled_exponential(draw)))
            continue
        side = _nearer_side(y, [end for end in dynamics.ends if end.coordinate == i and end.bridged])
        loadings = {entry.noise or 0: build("*", side, entry.formula) for entry in row}
        peak = Peak(y, True, y, y, variance, draw=draw, loadings=loadings)
        spreads += coarse_spreads([peak], span, exactly=taken.isdisjoint(loadings))
        taken.update(loadings)
    return spreads


def _nearer_side(y: Node, walls: list[Boundary]) -> Node | float:
    """1 for the upper wall, and -1 for the lower."""
    if len(walls) == 1:
        return -walls[0].inward
    return build("-", build("*", 2, build("<", (walls[0].level + walls[1].level) / 2, y)), 1)
