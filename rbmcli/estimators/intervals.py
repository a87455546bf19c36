"""The interval around each estimate: sampling error, outcomes not yet seen, and bias."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincinv, stdtrit

from rbmcli.arrays import Array
from rbmcli.estimators.base import Estimates
from rbmcli.estimators.tails import Tails
from rbmcli.formula.measures import Measures


@dataclass(frozen=True)
class Margins:
    """Arrays with an entry per measure. The interval reaches each margin plus the bias from the estimate."""

    below: Array
    above: Array
    """NaN where the samples give no bound."""
    bias: Array
    quantile: Array
    """Of Student's law: the standard errors in an ordinary margin."""
    constant: Array
    """Known not to be random."""
    unvaried: Array
    """Every sample gave the same value, which proves nothing about rare ones."""


def student_quantile(dof: Array | float, confidence: float, sequential: bool) -> Array:
    """`sequential` says that the run stops once its interval is short enough."""
    if sequential:
        # That favours runs whose variance came out low. Counting half the degrees of freedom makes up for
        # it when samples are few, and costs nothing when they are many.
        dof = np.minimum(dof, np.divide(dof, 2) + 1)
    return stdtrit(np.maximum(dof, 1), (1 + confidence) / 2)


def margins(estimates: Estimates, measures: Measures, confidence: float, sequential: bool) -> Margins:
    """`sequential` says that the run stops once its intervals are short enough."""
    value, tail = estimates.value, (1 - confidence) / 2
    dof = estimates.samples - 1 if estimates.dof is None else estimates.dof
    quantile = np.broadcast_to(student_quantile(dof, confidence, sequential), value.shape)
    bias = np.nan_to_num(np.broadcast_to(estimates.bias, value.shape), posinf=np.inf)
    bias, constant = np.where(measures.constants, 0.0, bias), measures.constants | estimates.certain
    unvaried = (estimates.std_error == 0) & ~constant
    events = measures.probabilities & ~constant

    below = above = np.where(unvaried, np.nan, quantile * estimates.std_error)
    if estimates.margins is not None:
        below, above = estimates.margins
    else:
        if estimates.tails is not None:
            open_ended = (~measures.probabilities | estimates.tails.for_events) & ~constant
            below, above = np.where(open_ended, _with_tails(below, estimates.tails, tail), below)
        if events.any():
            rare = _rare_event_margin(np.minimum(value, 1 - value), estimates, tail)
            below = np.where(events & ((value > 0.5) | unvaried), np.fmax(below, rare), below)
            above = np.where(events & ((value <= 0.5) | unvaried), np.fmax(above, rare), above)
    return Margins(below, above, bias, quantile, constant, unvaried & (np.isnan(below + above) | events))


def _with_tails(margin: Array, tails: Tails, tail: float) -> Array:
    """The margins below and above, allowing for as many samples as could be expected and yet not seen."""
    margin = np.where(tails.complete, np.nan_to_num(margin), margin)
    return np.hypot(margin, -np.log(tail) * np.array([tails.below, tails.above]))


def _rare_event_margin(probability: Array, estimates: Estimates, tail: float) -> Array:
    """How far above its estimate a probability may lie, by Poisson's exact limit.

    A normal interval is too short on that side when few events were seen. Their effective number is
    (probability / std_error)^2, which also holds for weighted and time-averaged samples.
    """
    error = estimates.std_error
    with np.errstate(all="ignore"):
        events = np.clip(np.square(np.maximum(probability, 0) / error), 1, 1e8)
    margin = error * (gammaincinv(events + 1, 1 - tail) - events) / np.sqrt(events)
    return np.where(error == 0, -np.log(tail) / min(estimates.samples, estimates.looks or np.inf), margin)
