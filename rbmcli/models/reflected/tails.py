"""How far a reflected Brownian motion strays, upward and towards its faces."""

from __future__ import annotations

import numpy as np

from rbmcli.models.base import STEADY
from rbmcli.models.outskirts import SURPRISES, Outskirts
from rbmcli.models.reflected.process import Process


def outskirts(process: Process, time: float) -> Outskirts:
    """A steady state's tails are exponential. By a time they are normal, if that is the lighter.

    A coordinate with noise of its own has a positive density at its face, so 1 / y has no mean.
    """
    noisy = process.variances > 0
    if time == STEADY:
        typical = process.typical_sizes
        high = typical[:, None] * SURPRISES
        exact = noisy & (~process.pushed | (process.skewness().max() < 1e-10))
    else:
        typical, variances = (
            process.local_sizes(time),
            np.maximum(process.variances, process.workload_variances),
        )
        # The likeliest way up is a straight climb over the best last stretch of the time.
        spans = time * np.geomspace(1e-9, 1, 91)[:, None, None]
        climbs = np.sqrt(2 * variances[:, None] * spans * SURPRISES) - process.fluid_pushes[:, None] * spans
        high, exact = typical[:, None] + climbs.max(axis=0), np.zeros_like(noisy)
    low = typical[:, None] * np.where(noisy[:, None], np.exp(-SURPRISES), 1.0)
    # From a high start or with an upward drift, the face may be too far away to matter by the time.
    near = typical <= 3 * np.sqrt(process.variances * time) if time != STEADY else noisy
    low = np.where(near[:, None], low, np.maximum(2 * typical[:, None] - high, low))
    return Outskirts(typical, np.stack([low, high], axis=1), np.stack([noisy & near, exact], axis=1))
