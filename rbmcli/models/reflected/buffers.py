"""Finite buffers, one coordinate at a time: Brownian motion between walls at 0 and at `upper`."""

from __future__ import annotations

import numpy as np
from scipy.special import exprel

from rbmcli.arrays import Array

# Beyond this many of its decay lengths from the nearer wall, a density is below what a double can hold.
_STEEPEST = 700.0
# Each round of Newton's method but the last few makes another face push.
_SPARE_ROUNDS = 50
_PRECISION = 1e-13


def tilts(drifts: Array, variances: Array, upper: Array) -> Array:
    """The logarithm of the steady density at the top over that at the bottom."""
    with np.errstate(all="ignore"):
        return np.nan_to_num(2 * drifts * upper / variances, nan=0.0, posinf=np.inf, neginf=-np.inf)


def bottom_pushes(drifts: Array, variances: Array, upper: Array) -> Array:
    """The long-run rate at which the wall at 0 pushes. With no top or no noise, it only undoes the drift."""
    tilt = tilts(drifts, variances, upper)
    with np.errstate(all="ignore"):
        return np.where(abs(tilt) < _STEEPEST, variances / (2 * upper * exprel(tilt)), np.maximum(-drifts, 0))


def net_drifts(drift: Array, variances: Array, reflection: Array, upper: Array) -> Array:
    """Each coordinate's drift once the others' pushes are counted in it, as if they were steady.

    That is exact where no coordinate that is pushed on has a buffer. The pushes are convex in each other, so
    Newton's method rises to them from zero.
    """
    identity = np.eye(len(drift))
    others, pushes = identity - reflection, np.zeros(len(drift))
    for _ in range(len(drift) + _SPARE_ROUNDS):
        net = drift - others @ pushes
        needed = bottom_pushes(net, variances, upper)
        if (needed - pushes <= _PRECISION * (needed + abs(drift))).all():
            break
        nudge = 1e-6 * (abs(net) + needed) + 1e-300
        slopes = np.clip((needed - bottom_pushes(net + nudge, variances, upper)) / nudge, 0, 1)
        pushes = pushes + np.linalg.solve(identity - slopes[:, None] * others, needed - pushes)
    return net
