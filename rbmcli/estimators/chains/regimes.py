"""Tries a user's chain from states that its own paths have not reached, to find what they would miss."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from rbmcli.arrays import Array
from rbmcli.errors import SpecError
from rbmcli.estimators.chains.paths import ChainPaths

# A gap between coupled paths that is below this share of the spread has vanished, but for rounding.
_VANISHED = 1e-12
_PROBES = 32
_FARTHEST_EXTRAPOLATION = 1e6
# Far starts lie this many standard deviations from the mean.
_DISTANCES = (4, -4, 8, -8, 16, -16, 32, -32, 64, -64)
_FIRST_STRETCH = 64


def vanished(left: Array, right: Array) -> bool:
    """Whether two sets of rows, of shape (rows, lanes), differ only by rounding."""
    return bool((abs(left - right).max(axis=1) <= _VANISHED * abs(left).max(axis=1)).all())


def sways(paths: ChainPaths, states: Array, rows: Array, checks: Sequence[int]) -> bool:
    """Whether the measures differ, so many steps after the coordinates in `rows` are set far off.

    One that has left its start is moved further the same way. One that has not is switched, as a flag is.
    """
    own = np.ascontiguousarray(states[:, :_PROBES])
    start, lanes = paths.chain.start[:, None], np.arange(own.shape[1])
    further = start + (own - start) * np.round(np.geomspace(2, _FARTHEST_EXTRAPOLATION, len(lanes)))
    switched = np.where((start != 0) & (lanes % 2 == 0), 0.0, start + 1)
    moved = np.where(rows[:, None], np.where(own == start, switched, further), own)
    try:
        for first, end in itertools.pairwise([0, *checks]):
            paths.advance_together(own, moved, first, end)
            if not vanished(paths.values(own), paths.values(moved)):
                return True
    except SpecError:
        return True
    return False


def other_regime(paths: ChainPaths, states: Array, steps: int) -> float | None:
    """A level about which a scalar chain keeps moving for `steps` steps without coming back to `states`.

    With more coordinates a far start might break a rule that ties them, such as a fixed total.
    """
    seen = states[0]
    starts = seen.mean() + seen.std() * np.array(_DISTANCES)
    for start in np.round(starts) if (seen % 1 == 0).all() else starts:
        if (level := _haven(paths, start, seen.min(), seen.max(), steps)) is not None:
            return level
    return None


def _haven(paths: ChainPaths, start: float, low: float, high: float, steps: int) -> float | None:
    state, done = np.array([[start]]), 0
    while done < steps:
        stretch = max(done, _FIRST_STRETCH)
        try:
            path = paths.trace(state, done, done + stretch).ravel()
        except SpecError:  # No state of the chain's.
            return None
        if ((low <= path) & (path <= high)).any() or np.ptp(path) <= _VANISHED * (high - low):
            return None
        done += stretch
    # A path that is still on its way, in either direction, has not found a regime.
    early, late = np.split(path, 2)
    return float(late.mean()) if abs(late.mean() - early.mean()) < late.std() else None
