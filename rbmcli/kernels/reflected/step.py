"""The arrays that one time step reads and writes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rbmcli.arrays import Array
from rbmcli.kernels.lanes import aligned_zeros
from rbmcli.kernels.reflected.blocks import padded_rows


class Move(NamedTuple):
    """What a reflection works on. The plain scheme reads only `state`, which then holds the increment too."""

    state: Array
    increment: Array
    spread: Array
    idle: Array
    upper: Array


class Step(NamedTuple):
    """What depends on the step's length h, for each coordinate."""

    drift: Array
    idle: Array
    """The push that the bridge scheme counts from. Its effect is in `drift`."""
    variance: Array
    slack: Array
    """How far a push may still move when its iteration stops."""


class Scratch(NamedTuple):
    """One batch's working memory."""

    normals: Array
    push: Array
    settled: Array
    """The new state, if the pushes are final."""
    slope: Array
    applied: Array
    """The pushes whose effect is in `loss`."""
    loss: Array
    change: Array
    active: Array
    system: Array
    """For the direct solve, which rarely runs; untouched pages cost no memory."""


def new_scratch(dim: int) -> Scratch:
    vectors = aligned_zeros(len(Scratch._fields) - 2, padded_rows(dim))
    return Scratch._make([*vectors, np.zeros(dim + 1, np.uint32), np.empty((dim + 3, dim + 1))])
