"""Finds the coarsest steps that still follow a diffusion, by sending trial paths ahead.

Their noise is fixed, so the steps follow from the problem alone. No estimate uses them.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from rbmcli.arrays import Array
from rbmcli.errors import SpecError
from rbmcli.estimators.diffusions.dynamics import dynamics_of
from rbmcli.estimators.diffusions.grid import Grid, joined
from rbmcli.estimators.diffusions.rates import RateGauge, Rates
from rbmcli.estimators.diffusions.schemes import Scheme
from rbmcli.estimators.diffusions.stepper import DiffusionPaths, Stepper
from rbmcli.estimators.stream import Stream
from rbmcli.models.diffusions.diffusion import Diffusion

STEPS_PER_TIME_SCALE = 2
GAUGED_PATHS = 64
MOST_STEPS = 2**21
# A leg has at least this many steps, and is tried again with steps this many times shorter if they fail.
_LEG_STEPS, _RETRY = 8, 4
# A path that blows up defeats any number of tries. The run itself then says where.
_MOST_TRIES, _MOST_LEGS, _STEPS_AFTER_FAILURE = 24, 64, 256
# Legs share one step size if that wastes no more than this factor.
_WASTE = 1.5


class TooStiff(SpecError):
    """A path would take too many steps."""


@dataclass(frozen=True)
class _Leg:
    knots: Array
    rates: Array


class Scout:
    """Trial paths that go forward in legs, each about as long as all before it.

    A leg is tried again if the paths blew up, or ended where its steps were too long.
    """

    def __init__(self, diffusion: Diffusion, tuned: bool, logarithms: bool, starts: Array) -> None:
        """The steps are for a `tuned` scheme or a textbook one, judged in `logarithms` where they apply."""
        milstein = tuned and dynamics_of(diffusion, tuned).suits_milstein
        self.stepper = Stepper(diffusion, Scheme(milstein, heun=tuned, tuned=tuned))
        self.gauge = RateGauge(dynamics_of(diffusion, logarithms), damps=tuned)
        self._paths = DiffusionPaths(self.stepper, starts, Stream(("scout",)))
        self.most_steps = MOST_STEPS
        self._legs: list[_Leg] = []
        self.now, self.steps = 0.0, 0
        self.failure: SpecError | None = None
        """Why the last try blew up, if it did."""

    @property
    def states(self) -> Array:
        """Shape (dim, paths)."""
        return self._paths.states()[0].copy()

    @property
    def step(self) -> float:
        """The coarsest that suited the last two legs."""
        rate = max(float(leg.rates.max()) for leg in self._legs[-2:])
        return 1 / (STEPS_PER_TIME_SCALE * rate) if rate else math.inf

    def rates(self, times: Array, horizon: float) -> Rates:
        """Where the paths are now."""
        return self.gauge(times, self.states[:, :GAUGED_PATHS], horizon)

    def leg(self, knots: Array, longest: float, horizon: float) -> bool:
        """Go on towards the last of `knots`, with a step ending at each. False if no try succeeded."""
        before, floor = self._paths.held[0].copy(), 0.0
        ahead = knots[np.searchsorted(knots, self.now, side="right") :]
        pace = float(self.rates(np.array([self.now + 1e-6 * (ahead[0] - self.now)]), horizon).advised[0])
        for _ in range(_MOST_TRIES):
            usual = _LEG_STEPS / (STEPS_PER_TIME_SCALE * max(pace, floor, 1e-300))
            end = self.now + min(max(usual, self.now if floor <= pace * _RETRY**2 else 0), longest)
            end = ahead[-1] if end >= ahead[-1] - 1e-6 * (end - self.now) else end
            cells = joined([self.now, *ahead[ahead <= end]], np.array([end]))
            if len(cells) < 2:
                return False
            if (too_long := self._try(cells, floor, horizon)) is None:
                return True
            self._paths.held[0][:], floor = before, too_long
        return False

    def _try(self, cells: Array, floor: float, horizon: float) -> float | None:
        """None if the leg succeeded, and otherwise the rate to allow for next time."""
        middles = (cells[:-1] + cells[1:]) / 2
        first, length = self.rates(middles, horizon), cells[-1] - cells[0]
        assumed = np.maximum(first.advised, max(floor, _LEG_STEPS / (STEPS_PER_TIME_SCALE * length)))
        if self.steps + STEPS_PER_TIME_SCALE * assumed @ np.diff(cells) > self.most_steps:
            raise self.failure or _too_stiff(float(assumed.max()), horizon)
        grid = Grid.at_most(cells, 1 / (STEPS_PER_TIME_SCALE * assumed))
        try:
            self._paths.move(grid, 0)
        except SpecError as error:
            self.failure = error
            return _RETRY * float(assumed.min())
        last, self.failure = self.rates(middles, horizon), None
        if (excess := float((last.binding / assumed).max())) > STEPS_PER_TIME_SCALE:
            return min(excess, _RETRY**2) * float(assumed.min())
        self._legs.append(_Leg(cells, np.maximum(first.advised, last.advised)))
        self.now, self.steps = float(cells[-1]), self.steps + len(grid)
        return None

    def grid(self, knots: Array, longest: float = math.inf) -> Grid:
        """Through `knots`, with further ones where the rate changes much, and no step over `longest`."""
        cuts = np.concatenate([leg.knots[:-1] for leg in self._legs] or [np.zeros(1)])
        rates = np.concatenate([leg.rates for leg in self._legs] or [np.zeros(1)])
        if self.now < knots[-1]:
            rest = _STEPS_AFTER_FAILURE / (STEPS_PER_TIME_SCALE * knots[-1])
            cuts, rates = np.append(cuts, self.now), np.append(rates, rest)
        cells = joined(knots, cuts)
        own = rates[np.searchsorted(cuts, (cells[:-1] + cells[1:]) / 2) - 1]
        return _merged(cells, np.maximum(STEPS_PER_TIME_SCALE * own, 1 / longest), np.isin(cells, knots))


def scouted_grid(diffusion: Diffusion, tuned: bool, logarithms: bool, knots: Array, longest: float) -> Grid:
    """The coarsest steps through `knots` that follow the diffusion, with none over `longest`."""
    if dynamics_of(diffusion, logarithms).exact:
        return Grid.at_most(knots, min(longest, knots[-1]))
    starts = np.repeat(diffusion.start[:, None], GAUGED_PATHS, axis=1)
    scout, horizon = Scout(diffusion, tuned, logarithms, starts), float(knots[-1])
    for _ in range(_MOST_LEGS):
        if scout.now >= horizon or not scout.leg(knots, max(horizon / 4, scout.now), horizon):
            break
    return scout.grid(knots, longest)


def _too_stiff(rate: float, horizon: float) -> TooStiff:
    return TooStiff(
        f"the equation changes within about {1 / rate:.2g} units of time, so a path to time {horizon:.6g} "
        f"would take over {MOST_STEPS:,} steps",
        "Give an earlier time, or replace its fastest part by the level at which that part settles",
        ("model",),
    )


def _merged(cells: Array, densities: Array, required: Array) -> Grid:
    """Joins neighbouring cells, given the steps that each needs per unit of time."""
    knots, kept, needed = [cells[0]], list[float](), 0.0
    for begin, end, density, fixed in zip(cells[:-1], cells[1:], densities, required[:-1], strict=True):
        needed += density * (end - begin)
        if kept and not fixed and max(kept[-1], density) * (end - knots[-2]) <= _WASTE * needed + 1:
            knots[-1], kept[-1] = end, max(kept[-1], density)
        else:
            needed = density * (end - begin)
            knots.append(end)
            kept.append(density)
    return Grid.at_most(np.array(knots), 1 / np.maximum(kept, 1e-300))
