"""A quantile as a root of the distribution function. Inverting that function's intervals gives its own."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from rbmcli.arrays import Array
from rbmcli.estimators.joint.grids import CELLS, PROBE, Grid
from rbmcli.estimators.joint.readings import Precision, Reading, Source

# A new grid covers the interval widened by this factor, to 3.3 standard errors, so it seldom misses.
_SAFETY = 1.7
# A bracket of at most so many cells allows a grid that is at least twice as fine.
_FEW_CELLS = 5
# Neighbouring cells of a smooth law hold probabilities within this factor, or within so many standard errors.
_REGULAR, _CLEARLY = 1.7, 3.5
# A cell may be this many half-widths long, and `1 / PROBE` of them once the probe has ruled out a lattice.
_UNPROBED_REACH = 2
# A grid should serve until the half-width has shrunk to this share, which takes two rounds.
_LOOK_AHEAD = 1 / 4
# A bracket that is off the grid's end is sought this many times as far out again.
_OUTREACH = 4
# Two atoms are not told apart once the probability between them is known to this share of the tail.
_TIE = 0.002


class Inversion:
    """What the readings of a grid's events say of one quantile."""

    def __init__(
        self, grid: Grid, probability: float, events: Sequence[Reading], precision: Precision
    ) -> None:
        *self._exceeding, self._reaching, self._past_probe, fraction = events
        self.grid = replace(grid, whole=grid.whole and fraction.value == 0)
        self._probability, self._precision = probability, precision
        # The distribution function less the probability, and how far it may lie below and above that.
        self._excess = np.array([1 - event.value - probability for event in self._exceeding])
        self._down = np.array([event.above + event.bias for event in self._exceeding])
        self._up = np.array([event.below + event.bias for event in self._exceeding])
        self._low, self._high = self._bracket(1.0)

    def _bracket(self, safety: float) -> tuple[int, int]:
        """The last point surely below the quantile and the first surely not. Either may be off the grid."""
        high = min(np.flatnonzero(self._excess >= safety * self._down), default=CELLS + 1)
        return int(max(np.flatnonzero((self._excess < -safety * self._up)[:high]), default=-1)), int(high)

    @cached_property
    def reading(self) -> Reading:
        doubt = next((event.doubt for event in self._exceeding if event.doubt), None)
        return replace(self._interpolated or self._bracketed(), sources=self.sources, doubt=doubt)

    @cached_property
    def sources(self) -> frozenset[Source]:
        events = self._exceeding[max(self._low, 0) : self._high + 1]
        events += [self._reaching] if self._low < self.grid.atom <= self._high else []
        return frozenset().union(*(event.sources for event in events))

    def _root(self, excess: Array) -> float:
        """By linear interpolation, in the cell that ends at the first point not below the quantile."""
        first = max(self._low, 0)
        index = min(first + np.flatnonzero(excess[first : self._high + 1] >= 0), default=self._high)
        if not 0 < index <= CELLS:
            return float(self.grid.points[min(index, CELLS)])
        share = excess[index] / (excess[index] - excess[index - 1])
        return float(self.grid.points[index] - share * self.grid.spacing)

    def _bends(self, first: int, last: int) -> tuple[Array, Array]:
        """How each cell between two points differs in mass from the one before, and the noise in that."""
        events = self._exceeding[first : last + 1]
        bends = np.diff(self._excess[first : last + 1], 2)
        shifts = [event.shifts for event in events if event.shifts is not None]
        return bends, np.hypot.reduce(np.diff(shifts, 2, axis=0), axis=1) if shifts else 0 * bends

    def _looks_smooth(self) -> bool:
        """In the bracket's cells and their neighbours."""
        first, last, atom = self._low - 1, self._high + 1, self.grid.atom
        if self.grid.whole or first < 0 or last > CELLS:
            return False
        masses, (bends, noise) = np.diff(self._excess[first : last + 1]), self._bends(first, last)
        uneven = abs(bends) >= np.maximum(
            (_REGULAR - 1) * np.minimum(masses[1:], masses[:-1]), _CLEARLY * noise
        )
        # An atom near by may be one of a lattice that every cell holds equally.
        on_atom = self._reaching.value - self._exceeding[atom].value > masses.mean() / 100
        return not uneven.any() and not (on_atom and first - 2 <= atom <= last + 2)

    @property
    def _probe_holds_its_share(self) -> bool:
        atom = self.grid.atom
        cell = self._excess[min(atom + 1, CELLS)] - self._excess[atom]
        return bool(
            PROBE * cell / 3 < self._exceeding[atom].value - self._past_probe.value < 3 * PROBE * cell
        )

    @cached_property
    def _interpolated(self) -> Reading | None:
        """None unless the law looks smooth, and the interval would not rest on interpolation alone."""
        if not self._looks_smooth():
            return None
        value, spacing = self._root(self._excess), self.grid.spacing
        cell = min(max(int((value - self.grid.points[0]) / spacing), self._low), self._high - 1)
        share = (value - self.grid.points[cell]) / spacing
        run = spacing / np.diff(self._excess[self._low - 1 : self._high + 2]).mean()
        ends = (run * (1 - share), self._exceeding[cell]), (run * share, self._exceeding[cell + 1])
        linear = self._precision.weighted_sum(ends)
        # Curvature is the bends' mean, and an atom in the cell their difference. Noise alone is neither.
        (before, after), noise = self._bends(cell - 1, cell + 2)
        error = run * max(abs(before + after) / 16 + abs(before - after) / 4 - noise.max() / 2, 0.0)
        below = max(value - self._root(self._excess + self._up) - linear.bias, linear.below)
        above = max(self._root(self._excess - self._down) - value - linear.bias, linear.above)
        reading = replace(linear, value=value, below=below, above=above, is_probability=True)
        reach = 1 / PROBE if self._probe_holds_its_share else _UNPROBED_REACH
        trusted = spacing <= reach * reading.half_width and error <= reading.half_width / 2
        return replace(reading, loose_bias=linear.loose_bias + error) if trusted else None

    def _bracketed(self) -> Reading:
        """Whatever the law is between the points."""
        low, high, grid, reaching = self._low, self._high, self.grid, self._reaching
        least = grid.points[low] + grid.whole if low >= 0 else math.nan
        most = grid.points[high] if high <= CELLS else math.nan
        value, atom = self._root(self._excess), grid.points[grid.atom]
        short_of_atom = 1 - reaching.value - self._probability
        if low < grid.atom <= high and short_of_atom < -(reaching.below + reaching.bias):
            least = atom
        if short_of_atom < 0 <= self._excess[grid.atom]:
            value = atom
        value = float(np.fmin(np.fmax(math.ceil(value) if grid.whole else value, least), most))
        below, above = float(value - least), float(most - value)
        std_error = (below + above) / 2 / self._precision.quantile(math.inf)
        return Reading(value, std_error, below, above, loose_bias=grid.slack(value))

    @property
    def is_tied(self) -> bool:
        """Whether the distribution function is flat at the probability, as near as is worth finding out."""
        known = _TIE * min(self._probability, 1 - self._probability)
        undecided = np.maximum(self._up, self._down)[self._low + 1 : self._high]
        flat = self.grid.whole or not np.diff(self._excess[self._low + 1 : self._high]).any()
        return self._interpolated is None and flat and undecided.size > 0 and bool((undecided < known).all())

    def is_fine_for(self, share: float) -> bool:
        """Whether more samples alone can shrink the half-width to this share."""
        if self._low < 0 or self._high > CELLS:
            return False
        if self.grid.whole and self.grid.spacing == 1:
            return True
        # Without interpolation, an interval is on average a cell longer than it need be.
        reach = 1 / PROBE if self._interpolated else 1 / 3
        return self.grid.spacing <= reach * max(share, _LOOK_AHEAD) * self.reading.half_width

    def finer(self) -> Grid | None:
        """A grid on which the quantile would be better placed, if the samples so far give one."""
        (low, high), old = self._bracket(_SAFETY), self.grid
        if min(high, CELLS) - max(low, 0) > _FEW_CELLS:
            return None
        least, most = old.points[max(low, 0)], old.points[min(high, CELLS)]
        if smooth := self._interpolated:
            # Cells shorter than the half-width would only be noisier.
            least, most = (smooth.value + side * smooth.half_width * CELLS / 2 for side in (-1, 1))
        elif low < 0 or high > CELLS:
            reach = (most - least) or _OUTREACH * CELLS * old.spacing
            return Grid.covering(least - reach * (low < 0), most + reach * (high > CELLS), old.whole)
        grid = Grid.covering(least, most, old.whole)
        return grid if grid.spacing < old.spacing else None
