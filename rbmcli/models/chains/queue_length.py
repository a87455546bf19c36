"""The exact law of the G_t/D/1 queue's length, where that is quick to compute."""

from __future__ import annotations

import numpy as np
from scipy.special import gammaln, xlogy

from rbmcli.arrays import Array

_NEGLIGIBLE = 1e-40
_MOST_WORK = 2e8
_STEP_OVERHEAD = 10_000
_BLOCK = 2**16


def queue_length_law(rates: Array) -> Array | None:
    """The chance of each length after the last step, to within about 1e-35; None if it would be slow."""
    law, work = np.ones(1), 0
    window = rates[len(rates) - _remembered_steps(rates) :]
    if len(window) * _STEP_OVERHEAD > _MOST_WORK:
        return None
    for rate in window:
        counts = np.arange(int(rate + 14 * np.sqrt(rate) + 30))
        if (work := work + len(law) * len(counts) + _STEP_OVERHEAD) > _MOST_WORK:
            return None
        arrived = np.convolve(law, np.exp(xlogy(counts, rate) - rate - gammaln(counts + 1)))
        law = arrived[1 : max(2, np.flatnonzero(arrived > _NEGLIGIBLE)[-1] + 1)]
        law[0] += arrived[0]
    return law


def _remembered_steps(rates: Array) -> int:
    """Earlier steps matter only if arrivals over the last j steps exceed j, for some larger j.

    Chernoff's bound on that chance is exp(-j (m - 1 - log m)), where m < 1 is the mean rate over them.
    """
    remembered, arrivals = 0, 0.0
    for first in range(0, len(rates), _BLOCK):
        totals = arrivals + np.cumsum(rates[::-1][first : first + _BLOCK])
        back, arrivals = first + 1 + np.arange(len(totals)), totals[-1]
        means = np.clip(totals / back, 1e-300, 1.0)
        if len(possible := back[back * (means - 1 - np.log(means)) < -np.log(_NEGLIGIBLE)]):
            remembered = int(possible[-1])
    return remembered
