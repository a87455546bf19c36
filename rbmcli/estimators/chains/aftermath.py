"""What one visit to a rare state, anywhere along a path, does to the rows at the path's end.

It may add a large cost to a total, or break something for good. A run that draws few whole paths can miss
every such visit, however many times it redraws the last steps.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from rbmcli.arrays import Array
from rbmcli.errors import SpecError
from rbmcli.estimators.chains.paths import ChainPaths
from rbmcli.models.chains.base import slowness
from rbmcli.models.chains.rare_states import RareStates
from rbmcli.models.outskirts import RareValues

Place = Callable[[Array, Array, int], None]
"""`place(states, visited, step)` puts paths in the `visited` states. NaN leaves a coordinate as it is."""

# Pairs of paths: some milliseconds' worth of steps, but enough to try several states several times each,
# since a visit lasts a random time.
_STEPS_IN_ALL, _FEWEST_PAIRS, _MOST_PAIRS, _TRIES = 2**19, 32, 256, 4
# An effect on the state that is still there after so many steps counts as lasting. The paths get the second
# number of steps in which to leave their start.
_LASTING_STEPS, _LEAD_STEPS = 2**15, 256
# A visit may change how many numbers a step draws, and so part two paths by chance. A mean gap counts once
# it exceeds so many standard errors of that, or else so many standard deviations of the row.
_SIGNIFICANT, _SLIGHT = 4.0, 2.0
_ROUNDING = 1e-9


def place_state(states: Array, visited: Array, step: int) -> None:
    """A `Place` for a chain whose first rows are the model's coordinates."""
    np.copyto(states[: len(visited)], visited, where=~np.isnan(visited))


def aftermath(
    paths: ChainPaths, steps: int, rare: RareStates, place: Place, whole: bool
) -> RareValues | None:
    """The mean change in each row, as `values`, and the chance that a path has such a visit.

    `whole` says that the rows remember the path, so that it must be followed from its start.
    """
    span = (steps + 1) // 2 if whole else min((steps + 1) // 2, _LASTING_STEPS)
    pairs = int(np.clip(_STEPS_IN_ALL / span / slowness(paths.chain), _FEWEST_PAIRS, _MOST_PAIRS))
    tried, middle = np.arange(pairs) % min(len(rare.chances), pairs // _TRIES), steps - span
    try:
        usual = paths.advance(paths.start(pairs), 0 if whole else max(middle - _LEAD_STEPS, 0), middle)
        place(visiting := usual.copy(), rare.states[:, tried], middle)
        lanes, usual, visiting = paths.endpoints(usual, visiting, middle, steps)
        if not len(lanes):
            return None
        before, after = paths.values(usual), paths.values(visiting)
    except SpecError:  # One of them is no state of the chain's.
        return None
    tries = np.bincount(tried)
    gaps = (after - before) @ (tried[lanes, None] == np.arange(len(tries))) / tries
    slight = before.std(axis=1, keepdims=True) * np.minimum(_SLIGHT, _SIGNIFICANT * np.sqrt(2 / tries))
    gaps[abs(gaps) <= slight + _ROUNDING * abs(before).max(axis=1, keepdims=True)] = np.nan
    rows = np.flatnonzero(~np.isnan(gaps).all(axis=1))
    chances = np.minimum(steps * rare.chances[: len(tries)], 1.0)
    return RareValues(rows, gaps[rows], chances) if len(rows) else None
