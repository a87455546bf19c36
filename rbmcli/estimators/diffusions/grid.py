"""The times at which a diffusion's steps begin and end."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rbmcli.arrays import Array

# Times nearer than this share of themselves are one time, and a count this near a whole number is that one.
_ROUNDING = 2e-12


@dataclass(frozen=True, eq=False)
class Grid:
    """The coarsest level's steps: `counts[k]` equal ones from each knot to the next. A level halves them."""

    knots: Array
    counts: Array
    sways: bool = False
    """Whether each path shifts the times between the knots by its own random share of a step.

    A path with little noise meets a jump of its drift at nearly the same time on every run. Fixed steps of
    several lengths can all round that time alike, and so hide their error. Shifted ones cannot.
    """

    @classmethod
    def at_most(cls, knots: Array, step: Array | float) -> Grid:
        """The fewest steps, none longer than `step`, which may have an entry for each pair of knots."""
        return cls(knots, np.maximum(np.ceil(np.diff(knots) / step * (1 - _ROUNDING)), 1).astype(np.int64))

    @cached_property
    def lengths(self) -> Array:
        """Of the steps after each knot."""
        return np.diff(self.knots) / self.counts

    @cached_property
    def _firsts(self) -> Array:
        return np.append(0, np.cumsum(self.counts))

    def __len__(self) -> int:
        return int(self._firsts[-1])

    def swaying(self) -> Grid:
        """With a time between each two knots that can sway."""
        return Grid(self.knots, np.maximum(self.counts, 2), sways=True)

    def finer(self, factor: float) -> Grid:
        """With about `factor` times as many steps."""
        return replace(self, counts=Grid.at_most(self.knots, self.lengths / factor).counts)

    def lengths_at(self, times: Array) -> Array:
        """Of the steps that hold these times, and infinity beyond the end."""
        return np.append(self.lengths, np.inf)[np.searchsorted(self.knots, times, side="right") - 1]

    def positions(self, times: Array | list[float]) -> Array:
        """How many steps come before each of these knots."""
        return np.rint(np.interp(times, self.knots, self._firsts)).astype(np.int64)

    def steps(self, level: int, first: int, last: int) -> Array:
        """Rows for when these steps of a level begin, their lengths, and how far each of the two sways."""
        places = np.arange(first, last) / 2**level
        piece = np.searchsorted(self._firsts, places, side="right") - 1
        within, length = places - self._firsts[piece], self.lengths[piece]
        rows = np.zeros((4, len(places)))
        rows[0], rows[1] = self.knots[piece] + within * length, length / 2**level
        if self.sways:
            ends = within + np.array([[0], [1 / 2**level]])
            shifts = length * np.minimum(np.minimum(ends, self.counts[piece] - ends), 1)
            rows[2], rows[3] = shifts[0], shifts[1] - shifts[0]
        return rows


def joined(kept: Array | list[float], others: Array) -> Array:
    """All these times in order, but for any of `others` that only rounding sets apart from an earlier one."""
    kept, others = np.unique(kept), np.unique(others)
    others = others[np.diff(others, prepend=-np.inf) > _ROUNDING * others]
    low, high = (np.searchsorted(kept, others * (1 + sign * _ROUNDING)) for sign in (-1, 1))
    return np.union1d(kept, others[low == high])
