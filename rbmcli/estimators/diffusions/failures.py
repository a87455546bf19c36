"""Says why a step of a diffusion gave a value that is not finite, and what would mend it."""

from __future__ import annotations

import math

import numpy as np

from rbmcli.arrays import Array
from rbmcli.errors import SpecError, excerpt
from rbmcli.formula.algebra import ONE
from rbmcli.formula.derivative import derivatives
from rbmcli.formula.tree import TIME
from rbmcli.models.diffusions.diffusion import Coefficient, Diffusion
from rbmcli.models.program import Program

# A state or a coefficient beyond this is on its way to infinity.
_HUGE = 1e30
_LEAVES_DOMAIN = (
    "The equation lets the path go where the formula is undefined. Keep it inside with `lower` or `upper`, "
    "or define the formula everywhere, as in sqrt(pos(y))"
)
_EXPLODES = (
    "The solution seems to grow without bound by then, so give an earlier time or a drift that holds it "
    "back. If you set the estimator's `step`, a smaller one may be stable"
)


class Explosion(SpecError):
    """A path went to infinity."""


def not_finite(diffusion: Diffusion, milstein: bool, time: float, state: Array) -> SpecError:
    """For the step that began at this time and state."""
    values = diffusion.evaluate(time, state[:, None])[:, 0]
    worst = int(np.argmax(np.abs(values)))  # A NaN counts as the largest.
    entry, value = diffusion.coefficients[worst], values[worst]
    what, remedy = f"is {value}", _EXPLODES
    if math.isfinite(value):
        what = "makes the next step overflow"
        if milstein and abs(value) < _HUGE and (steepest := _infinitely_steep(diffusion, time, state)):
            entry, what, remedy = steepest, "has no finite derivative", "Give the estimator `scheme: euler`"
    elif np.abs(state).max() < _HUGE and (math.isnan(value) or not _overflows(diffusion, time, state, worst)):
        remedy = _LEAVES_DOMAIN
    where = f"{diffusion.show(state, entry)}, which a path reached at time {time:.6g}"
    error = Explosion if remedy == _EXPLODES else SpecError
    return error(f"{excerpt(entry.text, 60)} {what} at {where}", remedy, ("model", *entry.key))


def _overflows(diffusion: Diffusion, time: float, state: Array, index: int) -> bool:
    """Whether an infinite coefficient is so nearby as well, which at a pole it is not."""
    nearby = state + 1e-6 * (diffusion.start - state)
    return not math.isfinite(diffusion.evaluate(time * (1 - 1e-6), nearby[:, None])[index, 0])


def _infinitely_steep(diffusion: Diffusion, time: float, state: Array) -> Coefficient | None:
    entries, variables = diffusion.volatility, diffusion.variables
    slopes = derivatives([entry.formula for entry in entries], dict.fromkeys(variables, ONE))
    values = Program(slopes, [TIME, *variables])(np.array([time, *state])[:, None])[:, 0]
    return next((entry for entry, slope in zip(entries, values, strict=True) if not np.isfinite(slope)), None)
