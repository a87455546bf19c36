"""Finds how far in the past a chain must start for its start not to matter."""

from __future__ import annotations

import numpy as np

from rbmcli.arrays import Array
from rbmcli.estimators.chains.paths import ChainPaths

_PAIRS, _PAIRS_FAR_BACK, _FAR_BACK = 256, 32, 2**16
_LEFT_OVER = 0.01
"""The mean square gap between coupled paths that counts as forgetting, as a share of the variance."""
_LEAST_LOOK = 2**11
_LEAST_MOVED = 16


def horizon(rung: int) -> int:
    """Steps back on a doubling ladder. The offset keeps a periodic chain from looking settled."""
    return 2**rung + rung


def forgetting_rung(paths: ChainPaths, max_steps: int, deterministic: bool) -> int | None:
    """The rung from which starting one rung earlier no longer changes the end, or None if there is none."""
    settled, moved, rung = None, 0, 0
    while horizon(rung + 1) <= max_steps:
        earlier, later = _coupled_ends(paths, rung)
        if (np.mean(np.square(earlier - later), axis=1) <= _LEFT_OVER * earlier.var(axis=1)).all():
            settled = rung if settled is None else settled
            moved += int((earlier != np.median(earlier, axis=1, keepdims=True)).any(axis=0).sum())
        else:
            settled, moved = None, 0
        # Paths that have not yet left their start also agree, so wait until enough of them have.
        seen = deterministic or moved >= _LEAST_MOVED
        if settled is not None and rung > settled and seen and horizon(rung) >= _LEAST_LOOK:
            break
        rung += 1
    return settled


def _coupled_ends(paths: ChainPaths, rung: int) -> tuple[Array, Array]:
    """The measures and the coordinates they read, from this rung's start and from the next one's."""
    pairs = _PAIRS if horizon(rung) < _FAR_BACK else _PAIRS_FAR_BACK
    earlier = paths.advance(paths.start(pairs), -horizon(rung + 1), -horizon(rung))
    later = paths.start(pairs)
    paths.advance_together(earlier, later, -horizon(rung), 0)
    read = sorted({index for row in paths.measures.coordinates for index in row})
    return np.vstack([paths.values(earlier), earlier[read]]), np.vstack([paths.values(later), later[read]])
