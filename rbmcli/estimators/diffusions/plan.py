"""The grid and the scheme that all the levels of a task share."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from rbmcli.arrays import Array
from rbmcli.estimators.diffusions.dynamics import Dynamics, dynamics_of
from rbmcli.estimators.diffusions.grid import Grid, joined
from rbmcli.estimators.diffusions.knots import jump_knots, resolving_knots
from rbmcli.estimators.diffusions.reading import new_recorder
from rbmcli.estimators.diffusions.roughness import SHUNNED_ROOT
from rbmcli.estimators.diffusions.schemes import Scheme
from rbmcli.estimators.diffusions.scout import scouted_grid
from rbmcli.estimators.diffusions.trial import cheapest_scheme
from rbmcli.formula.measures import Measure, Measures
from rbmcli.formula.tree import JUMPS, calls
from rbmcli.models.diffusions.diffusion import Diffusion

SchemeName = Literal["euler", "milstein"]

# With jumps, roots or walls in the state, fewer steps are too few for the levels to show their order.
# Half as many do where the only trouble is a root that the paths keep away from.
_FEWEST_ROUGH_STEPS = 16
# A model keeps to its team's steps unless they are over this many times its own.
_TEAM_SLACK = 2.0


@dataclass(frozen=True)
class Method:
    """What an estimator and its options fix. The rest is found."""

    scheme: SchemeName | Literal["textbook"] | None = None
    """`textbook` is Milstein's where that suits, and else Euler's. None is the cheapest tuned one."""
    step: float | None = None
    uniform: bool = False
    """Whether a given step is kept even where the formulas change quickly in t."""


@dataclass(frozen=True, eq=False)
class Plan:
    scheme: Scheme
    grid: Grid
    required: Array
    """The knots that any other grid for the task must have too."""


def plan_for(diffusion: Diffusion, measures: Measures, time: float, method: Method) -> Plan:
    """Replications share it, as it can take longer to find than a small run's paths."""
    return _plan(diffusion, measures.rows, time, method)


@functools.lru_cache(maxsize=64)
def _plan(diffusion: Diffusion, rows: tuple[Measure, ...], time: float, method: Method) -> Plan:
    measures, tuned = Measures(rows, diffusion.dim), method.scheme is None
    dynamics = dynamics_of(diffusion, tuned)
    recorder = new_recorder(dynamics, measures, time)
    formulas = [*diffusion.formulas, *recorder.formulas]
    knots = required = jump_knots(formulas, recorder.times)
    if not (method.uniform and method.step):
        knots = resolving_knots(formulas, knots, diffusion.start)
    if method.step:
        grid = Grid.at_most(knots, method.step)
    else:
        longest = min(time / max(_fewest_steps(dynamics), 2 * diffusion.depth - 1), recorder.longest_step)
        # Bridges are drawn for the coordinates themselves, so their own time scales count.
        logarithms = tuned and not (recorder.tracks or dynamics.walled)
        grid = scouted_grid(diffusion, tuned, logarithms, knots, longest)
    if needs_sway(diffusion) and not method.uniform:
        grid = grid.swaying()
    return Plan(scheme_for(diffusion, grid, measures, method.scheme), grid, required)


def _fewest_steps(dynamics: Dynamics) -> int:
    ends, stepped = dynamics.ends, dynamics.stepped
    if not ends and stepped.smooth:
        return 1
    shunned = bool(ends) and all(
        end.kind == "root" and (end.feller >= SHUNNED_ROOT or end.coordinate in dynamics.geometric)
        for end in ends
    )
    return _FEWEST_ROUGH_STEPS // (2 if shunned and not stepped.may_jump(stepped.coefficients) else 1)


def scheme_for(diffusion: Diffusion, grid: Grid, measures: Measures, name: str | None) -> Scheme:
    """The textbook scheme of that name, or with no name the cheapest tuned one."""
    if name is not None:
        return textbook_scheme(diffusion, name)
    jumps = any(calls(row.formula, JUMPS) for row in measures.rows)
    return cheapest_scheme(diffusion, grid, watched_by(measures), jumps)


def watched_by(measures: Measures) -> tuple[int, ...]:
    """The coordinates that they read."""
    return tuple(sorted({i for read in measures.coordinates for i in read}))


def needs_sway(diffusion: Diffusion) -> bool:
    """Whether a formula jumps in the state, other than at a boundary whose bridge finds the crossing."""
    stopped = {end.coordinate for end in dynamics_of(diffusion, False).ends if end.kind == "stop"}
    return diffusion.may_jump([entry for entry in diffusion.coefficients if entry.row not in stopped])


def textbook_scheme(diffusion: Diffusion, name: str | None) -> Scheme:
    """Milstein's scheme is Euler's where the noise is additive."""
    if name == "textbook":
        return Scheme(milstein=dynamics_of(diffusion, False).suits_milstein)
    return Scheme(milstein=name == "milstein" and not diffusion.additive)


def shared_plan(own: Plan, diffusion: Diffusion, team: Sequence[Plan]) -> Plan:
    """With steps that suit every model of a team, so that each step meets the same noise in all of them."""
    grid = shared_grid([plan.grid for plan in team], np.concatenate([plan.required for plan in team]))
    return replace(own, grid=grid, scheme=shared_scheme(own.scheme, diffusion, team[0].scheme))


def shared_scheme(own: Scheme, diffusion: Diffusion, lead: Scheme) -> Scheme:
    """That of the team's first model, as far as it suits this one."""
    milstein = lead.milstein and dynamics_of(diffusion, True).suits_milstein
    return replace(lead, milstein=milstein) if own.tuned else own


def shared_grid(grids: Sequence[Grid], required: Array) -> Grid:
    """The first grid, through all the `required` knots, and finer where it is too coarse for another."""
    grid = grids[0]
    for other in grids[1:]:
        knots = joined(grid.knots, other.knots)
        mine, theirs = (each.lengths_at((knots[:-1] + knots[1:]) / 2) for each in (grid, other))
        if (mine > _TEAM_SLACK * theirs).any():
            grid = Grid.at_most(knots, np.minimum(mine, theirs))
    knots = joined(required, grid.knots)
    grid = Grid.at_most(knots, grid.lengths_at((knots[:-1] + knots[1:]) / 2))
    return grid.swaying() if any(each.sways for each in grids) else grid
