"""Chooses the scheme with which the multilevel method will cost least, by a trial on fixed noise."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np

from rbmcli.errors import SpecError
from rbmcli.estimators.diffusions.dynamics import dynamics_of
from rbmcli.estimators.diffusions.grid import Grid
from rbmcli.estimators.diffusions.schemes import Scheme
from rbmcli.estimators.diffusions.stepper import DiffusionPaths, Stepper
from rbmcli.estimators.stream import Stream
from rbmcli.models.diffusions.diffusion import Diffusion

# A trial takes about this many steps over all its paths, within these numbers of paths.
_TRIAL_STEPS, _FEWEST_PATHS, _MOST_PATHS = 2**15, 32, 512
# A coordinate with little noise is judged against this share of its size, which is the default tolerance.
_ACCURACY = 0.01
# The weights that extrapolation puts on levels 1 to 3 of a typical run.
_WEIGHTS = np.array([1.0, 0.5, 3.0])


def cheapest_scheme(diffusion: Diffusion, grid: Grid, watched: Sequence[int], jumps: bool) -> Scheme:
    """For measures of the `watched` coordinates, of which some `jumps` or none does."""
    stepped = (dynamics := dynamics_of(diffusion, True)).stepped
    milsteins = [True, False] if dynamics.suits_milstein else [False]
    heuns = [False, True] if any(map(stepped.coordinates, stepped.drift)) else [False]
    schemes = [Scheme(*choice, tuned=True) for choice in itertools.product(milsteins, heuns)]
    if len(schemes) == 1 or not watched:
        return schemes[0]
    return min(schemes, key=lambda scheme: _work(Stepper(diffusion, scheme), grid, watched, jumps))


def _work(stepper: Stepper, grid: Grid, watched: Sequence[int], jumps: bool) -> float:
    """Giles's cost, the squared sum of each level's root of variance times cost, over level 0's variance."""
    size = int(np.clip(_TRIAL_STEPS / len(grid), _FEWEST_PATHS, _MOST_PATHS))
    paths = DiffusionPaths(stepper, stepper.starts(size), Stream(("scheme",)), coupled=True)
    try:
        paths.move(grid, 1)
    except SpecError:
        return math.inf
    *fines, coarse = (states[list(watched)] for states in paths.states())
    with np.errstate(all="ignore"):
        scale = fines[0].var(axis=1) + np.square(_ACCURACY * fines[0].mean(axis=1))
        mismatch = np.nan_to_num(np.square(np.mean(fines, axis=0) - coarse).mean(axis=1) / scale).max()
    close = stepper.scheme.milstein or stepper.dynamics.stepped.additive
    levels = np.arange(len(_WEIGHTS))
    variances = mismatch * (0.25 if close else 0.5) ** levels
    # A measure that jumps differs between two paths with a chance that goes as their distance.
    variances = np.maximum(variances, jumps * np.sqrt(variances))
    costs = (2 * len(fines) + 1) * 2.0**levels
    return stepper.fine.cost * min(1 + float(_WEIGHTS @ np.sqrt(variances * costs)), 1e100) ** 2
