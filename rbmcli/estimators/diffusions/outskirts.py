"""What a diffusion's measures may be at states too rare to have been sampled, judged from trial paths."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rbmcli.arrays import Array
from rbmcli.errors import SpecError
from rbmcli.estimators.diffusions.dynamics import Dynamics
from rbmcli.estimators.diffusions.grid import Grid
from rbmcli.estimators.diffusions.reading import Reader
from rbmcli.estimators.diffusions.stepper import DiffusionPaths
from rbmcli.estimators.stream import Stream
from rbmcli.formula.measures import Measures
from rbmcli.formula.tree import Apply, walk
from rbmcli.models.outskirts import Outskirts, RareValues, curved_rows

# The trial takes about this many steps over all its paths, within these numbers of paths.
_TRIAL_STEPS, _FEWEST_PATHS, _MOST_PATHS = 2**18, 256, 2048
_POLYNOMIAL = {"+", "-", "*", "^", "neg", "sum", "mean"}


def surprising_rows(measures: Measures) -> list[int]:
    """Those that may hide a jump or a steep rise far out, as a polynomial does not."""
    return [
        row
        for row in curved_rows(measures)
        if any(
            isinstance(part, Apply) and part.operator not in _POLYNOMIAL
            for part in walk(measures.rows[row].formula)
        )
    ]


def beyond(dynamics: Dynamics, states: Array) -> Outskirts:
    """From independent states of shape (dim, paths). A geometric coordinate is extrapolated by logarithms."""
    rows = sorted(dynamics.geometric)
    signs, stepped = np.sign(dynamics.diffusion.start[rows]), states.copy()
    stepped[rows] = np.log(np.maximum(abs(states[rows]), 1e-300))
    found = Outskirts.beyond(stepped)
    with np.errstate(over="ignore"):
        found.far[rows] = signs[:, None, None] * np.exp(found.far[rows])
    found.typical[rows] = signs * np.exp(found.typical[rows])
    # A boundary itself may be where a measure such as 1 / y is infinite, so stop at the nearest state seen.
    seen = np.array([states.min(axis=1), states.max(axis=1)])
    low, high = (each[:, None, None] for each in dynamics.box)
    far = np.where(found.far <= low, seen[0, :, None, None], found.far)
    return replace(found, far=np.where(far >= high, seen[1, :, None, None], far))


def rare_values(reader: Reader, grid: Grid, measures: Measures) -> RareValues | None:
    """For the rows at each of the reader's times."""
    if not (rows := set(surprising_rows(measures))):
        return None
    stepper, size = reader.stepper, int(np.clip(_TRIAL_STEPS / len(grid), _FEWEST_PATHS, _MOST_PATHS))
    paths = DiffusionPaths(stepper, stepper.starts(size), Stream(("outskirts",)))
    try:
        visited = list(paths.visit(grid, reader.recorder.times))
    except SpecError:
        return None  # The run itself will say what went wrong.
    found = [
        beyond(stepper.dynamics, states).rare_values(measures, sorted(rows.intersection(own)))
        for states, own in zip(visited, reader.recorder.tracking.rows_at, strict=True)
    ]
    if not (parts := [each for each in found if each is not None]):
        return None
    rows_found, values = (
        np.concatenate([each.rows for each in parts]),
        np.vstack([each.values for each in parts]),
    )
    return replace(parts[0], rows=rows_found, values=values)
