"""How far a reflected Brownian motion strays, upward and towards its faces."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rbmcli.arrays import Array
from rbmcli.formula.evaluate import evaluate
from rbmcli.formula.measures import Measures
from rbmcli.formula.tree import calls
from rbmcli.models.base import STEADY
from rbmcli.models.outskirts import SURPRISES, Outskirts, curved_rows, growth_share
from rbmcli.models.reflected.process import Process

# A face further than this many standard deviations from the typical state plays no part by the time.
_NEAR = 3
# States are kept this share of a buffer below its top, where a measure may be infinite.
_BELOW_THE_TOP = 1e-9
# Only these can make a measure grow faster than a power of the state.
_STEEP = ("exp", "^", "/")
_ROUNDING = 1e-9


def outskirts(process: Process, time: float) -> Outskirts:
    """A steady state's tails are exponential. By a time they are normal, if that is the lighter.

    A coordinate with noise of its own has a positive density at its face, so 1 / y has no mean.
    """
    noisy, top = process.variances > 0, process.limits[:, None] * (1 - _BELOW_THE_TOP)
    if time == STEADY:
        typical, sizes, full = process.typical_states, process.typical_sizes[:, None], process.full[:, None]
        high, falling = np.where(full, top, sizes * SURPRISES), typical[:, None] - sizes * SURPRISES
        exact, near = noisy & _exact_rates(process), noisy
    else:
        typical = process.local_sizes(time)
        variances = np.maximum(process.variances, process.workload_variances)
        # The likeliest way up is a straight climb over the best last stretch of the time.
        spans = time * np.geomspace(1e-9, 1, 91)[:, None, None]
        climbs = np.sqrt(2 * variances[:, None] * spans * SURPRISES) - process.fluid_pushes[:, None] * spans
        high, falling = typical[:, None] + climbs.max(axis=0), typical[:, None] - climbs.max(axis=0)
        exact, near = np.zeros_like(noisy), typical <= _NEAR * np.sqrt(process.variances * time)
    low = typical[:, None] * np.where(noisy[:, None], np.exp(-SURPRISES), 1.0)
    low = np.where((near & ~process.full)[:, None], low, np.maximum(falling, low))
    far = np.minimum(np.stack([low, high], axis=1), top[:, None])
    return Outskirts(np.minimum(typical, top[:, 0]), far, np.stack([noisy & near, exact], axis=1))


def _exact_rates(process: Process) -> Array:
    """The coordinates whose tails are known to be at least as heavy as `typical_sizes` says.

    A coordinate's workload, its row of `inv(R) Y`, climbs by reversing its drift. If every other face still
    pushes under that tilt, then all of the workload piles up in the one coordinate.
    """
    if process.upper is not None:
        return ~process.pushed & ~process.bounded
    if process.has_product_form(list(range(process.dim))):
        return np.ones(process.dim, dtype=bool)
    inverse, spare, variances = process.inverse_reflection, process.spare_capacity, process.workload_variances
    with np.errstate(all="ignore"):
        tilted = inverse @ process.covariance @ inverse.T * (2 * spare / variances)
    pushes = spare[:, None] - tilted + inverse * (spare / np.diag(inverse))
    piles_up = (pushes >= -_ROUNDING * spare[:, None]).all(axis=0)
    return ~process.pushed | piles_up & (variances >= (1 - _ROUNDING) * process.variances * np.diag(inverse))


def moments_end(process: Process, time: float, measures: Measures) -> Array:
    """As `Outskirts.moments_end`, and also with all of a measure's coordinates going far out together."""
    ends = outskirts(process, time).moments_end(measures)
    if time != STEADY or process.upper is not None:
        return ends
    for row in curved_rows(measures):
        formula, read = measures.rows[row].formula, measures.coordinates[row]
        if len(read) > 1 and calls(formula, _STEEP):
            for states, exact in _joint_rays(process, read):
                near, far = evaluate(formula, lambda name: _read(states, name), 2)  # noqa: B023
                share = float(growth_share(near, far, SURPRISES[-1] - SURPRISES[-2]))
                # A guess may cast doubt on a measure, but never refuses it.
                ends[row] = min(ends[row], 1 / (share if exact else min(share, 0.99)) if share else np.inf)
    return ends


def _read(states: Array, name: str) -> Array:
    return states if name == "y" else states[int(name[1:]) - 1]


def _joint_rays(process: Process, read: list[int]) -> Iterator[tuple[Array, bool]]:
    """States at the last two of `SURPRISES`, and whether they are known to be at least so likely."""
    sizes, surprises, exact = process.typical_sizes, SURPRISES[-2:], process.has_product_form(read)
    yield np.outer(sizes, surprises / len(read)), exact
    if exact:
        yield np.outer(sizes, np.exp(-surprises / len(read))), exact
    # Reversing the drift of their total workload is one way out, and its cost is known.
    inverse = process.inverse_reflection[read]
    weights = np.divide(1, sizes[read], where=sizes[read] > 0, out=np.zeros(len(read))) @ inverse
    if (variance := weights @ process.covariance @ weights) > 0:
        tilt = -2 * (weights @ process.drift) / variance
        tilted = replace(process, drift=process.drift + tilt * process.covariance @ weights)
        growth = np.maximum(tilted.net_drifts, 0) / (tilt**2 * variance / 2)
        yield sizes[:, None] + np.outer(growth, surprises), True
