"""The free process X = start + drift t + factor B, as a sequence of layered intervals.

Time is scaled so that the draw is taken at 1. The last interval, the tail, always holds that
time two thirds of the way along, so no bisection ever reveals X(1).
"""

import math
from typing import NamedTuple

import numpy as np

from rbmcli.arrays import Array
from rbmcli.kernels.exact.layers import bisect, first_layer
from rbmcli.kernels.exact.series import Layer
from rbmcli.kernels.exact.source import Source
from rbmcli.kernels.jit import kernel

TAIL_SHARE = 2.0 / 3.0
# X moves by less than rounding in so short a time. Bisecting further would go on forever and gain nothing.
SHORTEST = 2.0**-120


class Problem(NamedTuple):
    """An RBM with unit variances, wanted at time 1."""

    start: Array
    drift: Array
    factor: Array  # factor @ factor.T is the correlation matrix
    reflection: Array  # an M-matrix with unit diagonal
    whitened: Array  # inv(factor) @ reflection: the pushes, in the coordinates of B
    local: bool  # False bisects uniformly, as the paper does


class Path(NamedTuple):
    """Room for intervals, one to a slot. The first `size[0]` of `order` are slots in time order."""

    size: Array
    order: Array
    length: Array
    layers: Array  # slot x coordinate of B x field of Layer
    first: Array  # X where the interval begins
    lowest: Array  # a sure lower bound on X throughout the interval


def new_path(capacity: int, dim: int) -> Path:
    """Reserve room for `capacity` intervals. Memory is only touched as it is used."""
    return Path(
        np.zeros(1, np.int64),
        np.empty(capacity, np.int64),
        np.empty(capacity),
        np.empty((capacity, dim, 5)),
        np.empty((capacity, dim)),
        np.empty((capacity, dim)),
    )


@kernel
def restart(source: Source, problem: Problem, path: Path) -> None:
    """Begin a new path, which is all tail."""
    slot = np.int64(0)  # a literal 0 would compile the helpers twice
    path.size[0], path.order[0], path.length[slot] = 1, slot, 1.0 / TAIL_SHARE
    for j in range(problem.start.size):
        path.first[slot, j] = problem.start[j]
        _store(path.layers, slot, j, first_layer(source))
    _bound_below(problem, path, slot)


@kernel
def tail_of(path: Path) -> int:
    """Return the slot of the last interval."""
    return path.order[path.size[0] - 1]


@kernel
def layer_at(layers: Array, slot: int, j: int) -> Layer:
    """Read the layer of coordinate j of B."""
    return Layer(
        layers[slot, j, 0], layers[slot, j, 1], layers[slot, j, 2], layers[slot, j, 3], layers[slot, j, 4]
    )


@kernel
def split_marked(source: Source, problem: Problem, path: Path, marked: Array) -> bool:
    """Bisect the intervals at the marked positions. Return False if none can be, or there is no room."""
    size, pending = path.size[0], 0
    for position in range(size):
        marked[position] = marked[position] and path.length[path.order[position]] > SHORTEST
        pending += marked[position]
    if pending == 0 or size + pending > path.order.size:
        return False
    path.size[0] += pending
    for position in range(size - 1, -1, -1):
        slot = path.order[position]
        if marked[position]:
            path.order[position + pending] = size + pending - 1
            pending -= 1
            _split(source, problem, path, slot, size + pending)
        path.order[position + pending] = slot
    return True


@kernel
def shorten_tail(source: Source, problem: Problem, path: Path) -> bool:
    """Make the tail's third quarter the new tail. Return False if it is too short or there is no room.

    Its first half joins the past, and its last quarter, which lies beyond time 1, is dropped.
    """
    size = path.size[0]
    if size + 2 > path.order.size or path.length[tail_of(path)] <= SHORTEST:
        return False
    _split(source, problem, path, tail_of(path), size)
    _split(source, problem, path, size, size + 1)
    path.order[size] = size
    path.size[0] += 1
    return True


@kernel
def _split(source: Source, problem: Problem, path: Path, slot: int, spare: int) -> None:
    """Bisect an interval, leaving its first half in `slot` and its second in `spare`."""
    dim, length = problem.start.size, 0.5 * path.length[slot]
    path.length[slot] = path.length[spare] = length
    for j in range(dim):
        left, right = bisect(source, layer_at(path.layers, slot, j))
        _store(path.layers, slot, j, left)
        _store(path.layers, spare, j, right)
    for i in range(dim):
        noise = 0.0
        for j in range(dim):
            noise += problem.factor[i, j] * layer_at(path.layers, slot, j).end
        step = problem.drift[i] * length + math.sqrt(length) * noise
        path.first[spare, i] = path.first[slot, i] + step
    _bound_below(problem, path, slot)
    _bound_below(problem, path, spare)


@kernel
def _bound_below(problem: Problem, path: Path, slot: int) -> None:
    """Bound each coordinate of X by the worst corner of the box that holds B."""
    dim, length = problem.start.size, path.length[slot]
    for i in range(dim):
        noise = 0.0
        for j in range(dim):
            layer, weight = layer_at(path.layers, slot, j), problem.factor[i, j]
            noise += min(weight * layer.floor, weight * layer.ceiling)
        fall = min(problem.drift[i] * length, 0.0) + math.sqrt(length) * noise
        path.lowest[slot, i] = path.first[slot, i] + fall


@kernel
def _store(layers: Array, slot: int, j: int, layer: Layer) -> None:
    for field, value in enumerate(layer):
        layers[slot, j, field] = value
