"""Says where the state's tail leaves a measure without a mean or a variance."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from rbmcli.errors import SpecError, excerpt, listed
from rbmcli.estimators.base import Estimates
from rbmcli.formula.measures import Measures
from rbmcli.formula.tree import Node
from rbmcli.models.chains.base import Tail
from rbmcli.models.chains.closed_forms import scalar_values

_FAR, _FARTHER = 1e10, 1e15
_DECAY_LENGTHS = 100.0
_HEAVY_DOF = 2
"""Where the variance is infinite, a few samples make up most of its estimate, however many are drawn."""


def _log_growth(formula: Node, near: float, far: float) -> float:
    before, after = np.abs(scalar_values(formula, np.array([near, far])))
    if np.isinf(after):
        return math.inf
    return math.log(after / before) if after > before > 0 else 0.0


def moments_end(formula: Node, tail: Tail) -> float:
    """The power of a measure of a scalar state from which its moments are infinite."""
    if tail == Tail():
        return math.inf
    if 0 < tail.rate < math.inf:
        near = _DECAY_LENGTHS / tail.rate
        share = round(_log_growth(formula, near, 2 * near) / _DECAY_LENGTHS, 3)
    else:
        power = round(_log_growth(formula, _FAR, _FARTHER) / math.log(_FARTHER / _FAR), 2)
        share = math.inf if math.isinf(power) or tail.index <= 0 else power / tail.index
    return 1 / share if share else math.inf


def require_means(measures: Measures, tail: Tail) -> None:
    for row in measures.rows:
        if moments_end(row.formula, tail) <= 1:
            raise SpecError(
                f"{excerpt(row.name)} grows faster than the state's tail falls, so its mean is infinite",
                "Ask for a probability such as y > 10, or give the model a lighter tail",
            )


def allow_for_tail(estimates: Estimates, measures: Measures, tail: Tail) -> Estimates:
    """Widens the interval of each measure that may have no variance, and warns of it."""
    heavy = np.array([moments_end(row.formula, tail) <= 2 for row in measures.rows])
    if not heavy.any():
        return estimates
    names = listed(np.array(measures.names)[heavy])
    warning = (
        f"The state's tail is so heavy that the estimate of {names} may have infinite variance. "
        "Its interval is widened, but may still be too narrow."
    )
    dof = np.where(heavy, min(_HEAVY_DOF, estimates.samples - 1), estimates.samples - 1)
    return replace(estimates, dof=dof, warnings=(warning,))
