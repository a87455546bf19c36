"""The conditions under which a reflected Brownian motion exists, and has a steady state."""

from __future__ import annotations

import numpy as np

from rbmcli.arrays import Array
from rbmcli.errors import Key, SpecError, Unstable, listed
from rbmcli.models.reflected.process import Process

# What double precision can leave of a quantity that is exactly zero on paper.
_ROUNDING = 1e-12


def _entry(matrix: Array, wrong: Array) -> tuple[str, Key]:
    row, column = (int(index) for index in np.argwhere(wrong)[0])
    return f"row {row + 1}, column {column + 1} is {matrix[row, column]:g}", (row, column)


def check_covariance(covariance: Array) -> None:
    """Judged on the correlations, so that the coordinates' units do not matter."""
    variances = np.diag(covariance)
    if (variances < 0).any():
        entry, key = _entry(covariance, np.diag(variances < 0))
        raise SpecError(f"not positive semidefinite: {entry}", "Give variances of 0 or more", key)
    bounds = np.outer(np.sqrt(variances), np.sqrt(variances))
    if (lopsided := abs(covariance - covariance.T) > 1e-8 * bounds).any():
        entry, key = _entry(covariance, lopsided)
        raise SpecError(f"not symmetric: {entry}, unlike its mirror image", "Make the two equal", key)
    if (excessive := abs(covariance) > (1 + 1e-9) * bounds).any():
        entry, key = _entry(covariance, excessive)
        remedy = "Keep it within the product of the two standard deviations"
        raise SpecError(f"not positive semidefinite: {entry}, a correlation beyond 1", remedy, key)
    correlation = covariance / np.where(bounds > 0, bounds, 1.0)
    try:
        np.linalg.cholesky(correlation + 1e-9 * np.eye(len(correlation)))
    except np.linalg.LinAlgError:
        smallest = np.linalg.eigvalsh(correlation)[0]
        problem = f"not positive semidefinite: its correlations have the eigenvalue {smallest:.3g}"
        raise SpecError(problem, "Weaken the correlations, or give more digits if they are rounded") from None


def check_reflection(reflection: Array) -> None:
    """It must be an M-matrix, so that every push can be met."""
    diagonal = np.diag(reflection)
    if (diagonal <= 0).any():
        entry, key = _entry(reflection, np.diag(diagonal <= 0))
        raise SpecError(f"not an M-matrix: {entry}", "Make the diagonal positive", key)
    pushes = np.eye(len(reflection)) - reflection / diagonal
    if (pushes < 0).any():
        entry, key = _entry(reflection, pushes < 0)
        raise SpecError(f"not an M-matrix: {entry}", "Make every entry off the diagonal 0 or negative", key)
    if not _contracts(pushes):
        radius = abs(np.linalg.eigvals(pushes)).max()
        problem = f"not an M-matrix: the pushes off its diagonal have spectral radius {radius:.6g}"
        raise SpecError(problem, "Weaken them until it is below 1, so that work can leave the network")


def _contracts(pushes: Array) -> bool:
    """The spectral radius is below 1 exactly when `x = pushes @ x + 1` has a positive solution."""
    try:
        solution = np.linalg.solve((1 - _ROUNDING) * np.eye(len(pushes)) - pushes, np.ones(len(pushes)))
    except np.linalg.LinAlgError:
        return False
    return bool((solution > 0).all())


def overloaded(process: Process) -> Array:
    """The coordinates that have no steady state. One with a buffer needs only some noise or drift."""
    spare, rounding = process.spare_capacity, _ROUNDING * (process.inverse_reflection @ abs(process.drift))
    return spare <= np.where(process.bounded & ~process.noiseless, 0.0, rounding)


def check_stable(process: Process) -> None:
    """Raises `Unstable` if there is no steady state."""
    if (faulty := np.flatnonzero(overloaded(process))).size:
        loads = listed(f"y{i + 1} ({0.0 - process.spare_capacity[i]:.3g})" for i in faulty)
        drift = "inv(reflection) @ drift" if process.upper is None else "the drift that buffers leave"
        raise Unstable(
            f"unstable, so there is no steady state: {drift} is not negative at {loads}",
            "Lower the drift there, or set `time` to a number",
            ("model", "drift"),
        )
