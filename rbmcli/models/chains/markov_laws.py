"""A finite chain's law by linear algebra, for the `truth` column."""

from __future__ import annotations

import numpy as np

from rbmcli.arrays import Array
from rbmcli.kernels.chains.state_reduction import stationary_law
from rbmcli.models.chains.classes import Classes, within


def law_at_step(matrix: Array, start: int, steps: int) -> Array:
    """The chance of each state after `steps` steps from the state `start`, counted from 0."""
    law, power = 1.0 * (np.arange(len(matrix)) == start), matrix
    while steps > len(law):  # Squaring pays only while more steps are left than there are states.
        law, power, steps = law @ power if steps % 2 else law, power @ power, steps // 2
        power /= power.sum(axis=1, keepdims=True)
    for _ in range(steps):
        law = law @ power
    return law


def long_run_law(matrix: Array, classes: Classes) -> Array:
    """The expected long-run share of time in each state."""
    law = np.zeros(len(matrix))
    for members, chance in zip(classes.closed, _absorption_chances(matrix, classes), strict=True):
        law[members] = chance * stationary_law(within(matrix, members))
    return law


def _absorption_chances(matrix: Array, classes: Classes) -> Array:
    """A chain that starts afresh whenever it is absorbed visits the classes in the same proportions."""
    if len(classes.closed) == 1:
        return np.ones(1)
    renewed, count = classes.lumped(matrix), len(classes.transient)
    renewed[count:] = np.arange(len(renewed)) == classes.lumped_start
    visits = stationary_law(renewed)[count:]
    return visits / visits.sum()
