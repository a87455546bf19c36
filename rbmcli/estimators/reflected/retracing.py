"""The way up to a high level of one coordinate, found by letting the time-reversed process come down.

In product form the reversal is another reflected Brownian motion. Any other model is stood in for by the
product form with its typical sizes, which is near enough to steer by.
"""

from __future__ import annotations

import numpy as np

from rbmcli.arrays import Array
from rbmcli.estimators.reflected.simulator import Simulator
from rbmcli.estimators.splitting.guides import rounded
from rbmcli.estimators.stream import Stream
from rbmcli.models.base import STEADY
from rbmcli.models.reflected.process import Process

# Coupled pairs of paths. They give an excess to about a tenth of itself.
_PATHS = 512
# The way is marked at times that grow by this share, with so many steps between two marks.
_GROWTH, _STEPS = 1 / 5, 4
# It ends within this relative entropy of the steady state, which a good share of plain walkers reach.
_FORGOTTEN, _MOST_MARKS = 0.7, 64
# An excess below this share of a coordinate's size is left out, to keep the forms sparse.
_SLIGHT = 0.03


def reversal(process: Process) -> Process:
    """For a stable process with no buffers, all of whose coordinates have noise."""
    spare = process.spare_capacity
    variances = 2 * spare * process.typical_sizes
    pushed = process.reflection * variances
    covariance, reflection = (pushed + pushed.T) / 2, pushed.T / variances
    if np.linalg.eigvalsh(covariance / np.sqrt(np.outer(variances, variances)))[0] < 0:
        covariance = np.diag(variances)
    return Process(-reflection @ spare, covariance, reflection, np.zeros(process.dim))


def way_up(process: Process, coordinate: int, level: float) -> tuple[Array, Array]:
    """The matrix and offsets of a form for each mark on the way, with a height of 0 at the level.

    At a mark the coordinates are taken to be independent exponentials with raised means. Its form is the
    logarithm of that density over the steady state's, which is the gain in the chance by Bayes's rule.
    """
    sizes = process.typical_sizes
    high = np.where(np.arange(process.dim) == coordinate, level + sizes, sizes)
    # The noise is fixed, so that the guide follows from the problem alone.
    paths = Simulator(reversal(process), STEADY).paths(_PATHS, Stream(("way up",)), sizes, high)
    shortest, time = 2 * sizes[coordinate] / process.spare_capacity[coordinate], 0.0
    marks: list[Array] = []
    while len(marks) < _MOST_MARKS:
        usual, raised = paths.states().mean(axis=2)
        excess = (raised - usual) / sizes
        marks.append(rounded(np.where(excess > _SLIGHT, excess, 0.0)))
        if (marks[-1] - np.log1p(marks[-1])).sum() < _FORGOTTEN:
            break
        time += (span := max(shortest, _GROWTH * time))
        paths.bridge(span / _STEPS, _STEPS)
    excesses = np.array(marks)
    matrix, offsets = excesses / (1 + excesses) / sizes, -np.log1p(excesses).sum(axis=1)
    return matrix, offsets - offsets[0] - matrix[0, coordinate] * level
