"""Finds narrow bumps and dips of a coordinate's drift or noise in that coordinate itself.

A path that steps over a bump feels it only by the chance of landing there, and not by how it would have been
held or thrown. Every level that is too coarse makes the same mistake, so the coarsest must resolve it.
"""

from __future__ import annotations

import numpy as np

from rbmcli.arrays import Array
from rbmcli.estimators.diffusions.dynamics import Dynamics
from rbmcli.formula.algebra import build, parts, reads, total
from rbmcli.formula.tree import JUMPS, TIME
from rbmcli.models.program import Program

# The scans share this many points. Each goes beyond the few trial paths by a share of their range.
_POINTS, _FEWEST_POINTS, _BEYOND = 2**14, 2**9, 0.5
# A polynomial has no bump that its slopes along the trial paths would not show.
_BENDS = ("exp", "/", "^", "sin", "cos", "abs", "max", "min", *JUMPS)


class BumpGauge:
    """Scans each coordinate finely, with the others at their medians. Roots and poles have other rules."""

    def __init__(self, dynamics: Dynamics) -> None:
        self._box, diffusion = dynamics.box, dynamics.diffusion
        singular = {end.coordinate for end in dynamics.ends if end.kind in ("root", "pole")}
        self._programs = {}
        for i, y in enumerate(diffusion.variables):
            variance = total(build("*", entry.formula, entry.formula) for entry in diffusion.noise_rows[i])
            formulas = [diffusion.drift[i].formula, variance]
            if i not in singular and any(y.name in names for names in reads(parts(formulas, _BENDS))):
                self._programs[i] = Program(formulas, [TIME, *diffusion.variables])

    def __call__(self, time: float, states: Array) -> float:
        """The inverse of the time that a path takes to cross the narrowest bump that matters."""
        rates = [0.0]
        for i, program in self._programs.items():
            low, high = states[i].min(), states[i].max()
            ends = np.clip([low - _BEYOND * (high - low), high + _BEYOND * (high - low)], *self._box[:, i])
            count = max(_POINTS // len(self._programs), _FEWEST_POINTS)
            places, gap = np.linspace(ends[0], ends[1], count + 2, retstep=True)
            if not gap > np.spacing(abs(ends).max()) * count:
                continue
            points = np.repeat(np.append(time, np.median(states, axis=1))[:, None], count, axis=1)
            points[1 + i] = places[1:-1]
            drift, variance = program(points)
            for values, power in ((drift, 1), (np.sqrt(variance), 2)):
                height, width = _bump(values)
                width *= gap
                crossing = np.nanmedian(variance) / (2 * width**2) + np.nanmedian(abs(drift)) / width
                # A low bump matters little, however narrow.
                rates.append(min(crossing, (height / width) ** power))
        return float(np.nanmax(rates))


def _bump(values: Array) -> tuple[float, float]:
    """The height, and the width in points, between the steepest slope and the nearest steep one back."""
    slopes = np.nan_to_num(np.diff(values), posinf=0, neginf=0)
    slopes -= np.median(slopes)
    steepest = int(np.argmax(abs(slopes)))
    back = -np.sign(slopes[steepest]) * slopes
    if not back.max() > 0:
        return 0.0, float(len(values))
    steep = np.flatnonzero(back >= back.max() / 2)
    other = int(steep[np.argmin(abs(steep - steepest))])
    # The width runs to the middle of that slope.
    first, last = max(other - abs(other - steepest), 0), other + abs(other - steepest) + 1
    other = first + int(np.argmax(back[first:last]))
    width = abs(other - steepest)
    around = slopes[max(min(other, steepest) - width, 0) : max(other, steepest) + width + 1]
    return float(min(around.clip(min=0).sum(), -around.clip(max=0).sum())), float(width)
