"""How rare an excursion of a reflected Brownian motion is, roughly."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import log_ndtr

from rbmcli.arrays import Array
from rbmcli.formula.measures import Measures
from rbmcli.models.base import STEADY
from rbmcli.models.excursions import Climb, Excursion, excursion, exponential_climb, likeliest
from rbmcli.models.reflected.process import Process

# The durations that a climb may have, as shares of the time.
_SPANS = np.geomspace(1e-9, 1, 181)


def climbs(process: Process, time: float, measures: Measures) -> dict[int, Climb]:
    """For each row that is an excursion which noise can bring about."""
    found = {}
    for row, measure in enumerate(measures.rows):
        event = excursion(measure.formula, measures.dim)
        if event and (guess := climb(process, measure.time or time, event)):
            found[row] = guess
    return found


def climb(process: Process, time: float, event: Excursion) -> Climb | None:
    """None if buffers or a lack of noise rule the event out."""
    each = [_of_form(process, time, form, event.ever) for form in event.forms]
    possible = [guess for guess in each if guess]
    return None if event.every and len(possible) < len(each) else likeliest(possible, event.every)


def _of_form(process: Process, time: float, form: Array, ever: bool) -> Climb | None:
    read = np.flatnonzero(form)
    weights, rising = form[read], form > 0
    if form[rising] @ process.limits[rising] <= 1:
        return None
    # Over short times a coordinate moves with its own noise, and over long ones with that of its workload.
    lasting = process.workload_variances[read] / np.diag(process.inverse_reflection)[read]
    brief = np.where(process.variances[read] > 0, process.variances[read], lasting)
    variance = float(weights @ process.covariance[np.ix_(read, read)] @ weights) or float(
        weights**2 @ lasting
    )
    if variance <= 0:
        return None
    noises = np.sqrt(brief * np.maximum(brief, lasting))
    if time == STEADY:
        means = weights * np.minimum(noises / (2 * process.spare_capacity[read]), process.limits[read] / 2)
        if process.full[read].any() or process.pinned[rising].all() or means.max() <= 0:
            return None
        return exponential_climb(means, variance)
    spread = variance * float(weights**2 @ noises) / float(weights**2 @ brief)
    return _by_a_time(process, time, form, ever, spread, variance)


def _by_a_time(
    process: Process, time: float, form: Array, ever: bool, spread: float, variance: float
) -> Climb:
    """The likelier of two straight climbs: from the start, and from wherever the process settles."""
    spans, drift = time * _SPANS, float(form @ process.net_drifts)
    direct = 1 - form @ process.start - drift * spans
    if not ever:
        direct[:-1] = np.inf
    # A sum's other terms add their usual sizes to the one that climbs.
    usual = np.maximum(form, 0) * process.units * np.sqrt(process.local_time_scales(time)) / 2
    settled = 1 - usual.sum() + usual.max() - drift * spans
    scores = np.minimum(direct, settled) / np.sqrt(spread * spans)
    best = int(scores.argmin())
    surprise = -float(log_ndtr(-scores[best])) - math.log(2 * (time / spans[best] if ever else 1))
    steepness = max(float(scores[best]), 1.0) / math.sqrt(spread * spans[best])
    return Climb(surprise, steepness, 1 / (steepness**2 * variance))
