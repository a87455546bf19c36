"""Sure bounds on the regulator L of Y = X + R L, from sure bounds on X.

L is the least increasing process that keeps Y nonnegative, so it falls as X rises. Guarding
only the points of X that are known gives too little pushing, and guarding every interval's
lower bound gives too much. This needs no Lipschitz constant and holds for any M-matrix.
"""

from typing import NamedTuple

import numpy as np

from rbmcli.arrays import Array
from rbmcli.kernels.exact.path import Path, Problem, tail_of
from rbmcli.kernels.jit import kernel

# A bound passes through hundreds of roundings, each of 2**-53 of the size of X.
ROUNDING = 2.0**-42


class Enclosure(NamedTuple):
    """Row p is about the time at which the interval in position p begins."""

    low: Array  # L is at least this
    high: Array  # and at most this
    low_shift: Array  # R @ low
    high_shift: Array  # R @ high


def new_enclosure(capacity: int, dim: int) -> Enclosure:
    """Reserve room for `capacity` intervals. Row 0 stays at L(0) = 0."""
    return Enclosure(*(np.zeros((capacity, dim)) for _ in Enclosure._fields))


@kernel
def enclose(problem: Problem, path: Path, enclosure: Enclosure) -> None:
    """Recompute both bounds, up to the beginning of the tail."""
    slots = path.order[: path.size[0]]
    _reflect(problem.reflection, path.first, slots[1:], enclosure.low, enclosure.low_shift)
    _reflect(problem.reflection, path.lowest, slots[:-1], enclosure.high, enclosure.high_shift)


@kernel
def gap(problem: Problem, path: Path, enclosure: Enclosure, i: int) -> float:
    """Return how far apart the bounds on L_i are where the tail begins: 0 if only rounding parts them."""
    last = path.size[0] - 1
    difference = enclosure.high[last, i] - enclosure.low[last, i]
    return difference if difference > ROUNDING * (1.0 + problem.start[i] + enclosure.high[last, i]) else 0.0


@kernel
def width(problem: Problem, path: Path, enclosure: Enclosure) -> float:
    """Return the widest `gap`."""
    widest = 0.0
    for i in range(problem.start.size):
        widest = max(widest, gap(problem, path, enclosure, i))
    return widest


@kernel
def tail_is_clear(path: Path, enclosure: Enclosure) -> bool:
    """Say whether Y surely keeps off every face throughout the tail."""
    last, tail = path.size[0] - 1, tail_of(path)
    for i in range(path.first.shape[1]):
        others = enclosure.high_shift[last, i] - enclosure.high[last, i]
        if path.lowest[tail, i] + enclosure.low[last, i] + others <= 0.0:
            return False
    return True


@kernel
def _reflect(reflection: Array, points: Array, slots: Array, regulator: Array, shift: Array) -> None:
    """Fill in the least increasing `regulator` that keeps each of `points[slots]` nonnegative."""
    dim = len(reflection)
    faces, system = np.empty(dim, np.int64), np.empty((dim, dim + 1))
    for row, slot in enumerate(slots, 1):
        outside = False
        for i in range(dim):
            regulator[row, i], shift[row, i] = regulator[row - 1, i], shift[row - 1, i]
            outside |= points[slot, i] + shift[row, i] < 0.0
        if outside:
            _push(reflection, points[slot], regulator[row], shift[row], faces, system)


@kernel
def _push(reflection: Array, x: Array, regulator: Array, shift: Array, faces: Array, system: Array) -> None:
    """Raise `regulator` just enough that x + shift >= 0, by growing the set of pushing faces.

    The solves are direct: an iteration stopped early would give no upper bound.
    """
    count, solved = _add_crossed_faces(x, shift, faces, np.int64(0)), 0
    while count > solved:
        for a in range(count):
            for b in range(count):
                system[a, b] = reflection[faces[a], faces[b]]
            system[a, count] = -x[faces[a]] - shift[faces[a]]
        _eliminate(system, count)
        for a in range(count):
            push = system[a, count] / system[a, a]
            regulator[faces[a]] += push
            for i in range(x.size):
                shift[i] += reflection[i, faces[a]] * push
        for a in range(count):
            shift[faces[a]] = -x[faces[a]]  # exactly on the face, so it is never added again
        count, solved = _add_crossed_faces(x, shift, faces, count), count


@kernel
def _add_crossed_faces(x: Array, shift: Array, faces: Array, count: int) -> int:
    for i in range(x.size):
        if x[i] + shift[i] < 0.0:
            faces[count] = i
            count += 1
    return count


@kernel
def _eliminate(system: Array, count: int) -> None:
    """Make an augmented system diagonal by Gauss-Jordan. An M-matrix needs no pivoting."""
    for pivot in range(count):
        for a in range(count):
            if a != pivot:
                ratio = system[a, pivot] / system[pivot, pivot]
                for b in range(pivot + 1, count + 1):
                    system[a, b] -= ratio * system[pivot, b]
