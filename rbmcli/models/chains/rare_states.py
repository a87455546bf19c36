"""States that a chain seldom visits, to be tried in case one visit matters."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rbmcli.arrays import Array
from rbmcli.models.outskirts import SURPRISES, Outskirts

# Minus the logarithms of the chances at which a coordinate is tried. A run of 1e10 steps meets the last.
_TRIED = np.isin(SURPRISES, (5, 7, 9, 12, 15, 19, 23))


@dataclass(frozen=True)
class RareStates:
    """Those that are likeliest to matter come first."""

    states: Array
    """Shape (dim, any number). NaN stands for whatever the coordinate was before."""
    chances: Array
    """Of each at one step, or 1 where that is unknown."""

    @classmethod
    def switched(cls, start: Array, flags: Array) -> RareStates:
        """With each of the coordinates `flags` changed from its `start`, between 0 and something else."""
        return cls._one_at_a_time(len(start), flags, 1.0 * (start[flags] == 0), np.ones(len(flags)))

    @classmethod
    def far_out(cls, outskirts: Outskirts, coordinates: Array) -> RareStates:
        """With each of these coordinates far from its usual values."""
        far = outskirts.far[coordinates][..., _TRIED].T
        chances, owners = np.exp(-SURPRISES[_TRIED])[:, None, None], coordinates[None, None]
        flat = (np.broadcast_to(part, far.shape).ravel() for part in (owners, far, chances))
        return cls._one_at_a_time(len(outskirts.typical), *flat)

    @classmethod
    def _one_at_a_time(cls, dim: int, coordinates: Array, values: Array, chances: Array) -> RareStates:
        # An end of a coordinate's range turns up at many chances, of which the first is the largest.
        kept = np.sort(np.unique([coordinates, values], axis=1, return_index=True)[1])
        states = np.full((dim, len(kept)), np.nan)
        states[coordinates[kept], np.arange(len(kept))] = values[kept]
        return cls(states, chances[kept])

    def then(self, other: RareStates) -> RareStates:
        return RareStates(np.hstack([self.states, other.states]), np.append(self.chances, other.chances))
