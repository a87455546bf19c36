"""Which moments a measure has in steady state, where it reads a coordinate that moves on its own.

That coordinate's density is exp(integral of 2 drift / variance) / variance, which is followed far out.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from rbmcli.arrays import Array
from rbmcli.formula.algebra import primitive
from rbmcli.formula.evaluate import evaluate
from rbmcli.formula.measures import Measures
from rbmcli.models.diffusions.boundaries import boundaries, ranges
from rbmcli.models.diffusions.diffusion import Diffusion
from rbmcli.models.outskirts import SURPRISES, growth_share

# Distances in units of the start's size, about 2% apart: outward, and as shares of the way to a boundary.
_OUTWARD, _INWARD = np.geomspace(1e-6, 1e100, 12_000), np.geomspace(1, 1e-100, 12_000)
# Nearer to a boundary than this share of its size, rounding hides the distance.
_RESOLVED = 1e-12
# A density that has not fallen by this many powers of e has not shown its tail.
_LEAST_SURPRISE = 16


def steady_moments_end(diffusion: Diffusion, measures: Measures) -> Array:
    """For each measure, the power from which its moments are known to be infinite."""
    ends, far_states = np.full(len(measures), np.inf), dict[int, list[tuple[Array, float]]]()
    if diffusion.varies_in_time or any(each.holds for each in boundaries(diffusion)):
        return ends
    for row, read in enumerate(measures.coordinates):
        if measures.probabilities[row] or len(read) != 1 or diffusion.upstream(read) != read:
            continue
        if read[0] not in far_states:
            far_states[read[0]] = list(_far_states(diffusion, read[0]))
        formula = primitive(measures.rows[row].formula, diffusion.dim)
        for states, surprise in far_states[read[0]]:
            near, far = np.broadcast_to(
                evaluate(formula, {diffusion.variables[read[0]].name: states}.__getitem__), 2
            )
            if share := float(growth_share(near, far, surprise)):
                ends[row] = min(ends[row], 1 / share)
    return ends


def _far_states(diffusion: Diffusion, i: int) -> Iterator[tuple[Array, float]]:
    """For each tail that falls: two states in it, and by how many powers of e the second is rarer."""
    low, high = ranges(diffusion.dim, boundaries(diffusion))[:, i]
    unit = abs(diffusion.start[i]) or 1.0
    margin = min(unit, high - low) / 4
    origin = np.clip(diffusion.start[i], low + margin, high - margin)
    for end in (low, high):
        offsets = np.sign(end) * unit * _OUTWARD if np.isinf(end) else (origin - end) * _INWARD
        anchor = origin if np.isinf(end) else end
        offsets = offsets[abs(offsets) > _RESOLVED * abs(anchor)]
        surprises = _surprises(diffusion, i, anchor, offsets)
        if len(surprises) and (most := min(surprises[-1], SURPRISES[-1])) >= _LEAST_SURPRISE:
            near, far = np.searchsorted(surprises, [most / 2, most])
            if near < far:
                yield anchor + offsets[[near, far]], surprises[far] - surprises[near]


def _surprises(diffusion: Diffusion, i: int, anchor: float, offsets: Array) -> Array:
    """Minus the logarithm of the chance of lying so far out or farther, roughly, while that is finite."""
    states = np.repeat(diffusion.start[:, None], len(offsets), axis=1)
    states[i] = anchor + offsets
    values, logs = diffusion.evaluate(0.0, states), np.log(abs(offsets))
    with np.errstate(all="ignore"):
        variances = diffusion.variances(values)[i]
        slopes = 2 * values[i] / variances * offsets
        weights = np.cumsum((slopes[:-1] + slopes[1:]) / 2 * np.diff(logs)) + (logs - np.log(variances))[1:]
    weights = weights[np.logical_and.accumulate(np.isfinite(weights))]
    beyond = np.maximum.accumulate(weights[::-1])[::-1]
    return np.append(np.zeros(min(len(beyond), 1)), beyond[:1] - beyond)
