"""Drives many paths of a chain at once, and counts the inputs they draw."""

from __future__ import annotations

import numpy as np

from rbmcli.arrays import Array
from rbmcli.estimators.stream import Stream
from rbmcli.formula.measures import Measures
from rbmcli.models.chains.base import Chain

_STEPS_PER_CALL = 2**23
_NUMBERS_AT_ONCE = 2**22
_FIRST_LOOK = 64


def lanes_at_once(chain: Chain, measures: Measures, most: int) -> int:
    """As many paths as keep their states and measures within a few tens of megabytes."""
    return max(1, min(most, _NUMBERS_AT_ONCE // (len(chain.start) + len(measures))))


class ChainPaths:
    """One batch's use of a chain. States have shape (rows, lanes) and move in place.

    An input that coupled paths share counts once in `cost`.
    """

    def __init__(self, chain: Chain, measures: Measures, stream: Stream) -> None:
        self.chain, self.measures, self.stream = chain, measures, stream
        self.generator = stream.generator()
        self.cost = 0

    def start(self, lanes: int) -> Array:
        """The starting state, for each of `lanes` paths."""
        return np.repeat(self.chain.start[:, None], lanes, axis=1)

    def keys(self, lanes: int) -> Array:
        """Fresh keys, each of which addresses the inputs of one path."""
        return self.generator.bit_generator.random_raw(lanes)

    def values(self, states: Array) -> Array:
        """The measures at these states."""
        return self.measures.evaluate(states[: self.measures.dim])

    def advance(self, states: Array, first: int, end: int, points: Array | None = None) -> Array:
        """From step `first` to step `end` on fresh inputs."""
        self.cost += states.shape[1] * (end - first)
        return self.replay(states, first, end, self.keys(states.shape[1]), points)

    def advance_together(self, left: Array, right: Array, first: int, end: int) -> None:
        """Both sets of paths on the same fresh inputs."""
        keys = self.keys(left.shape[1])
        self.cost += len(keys) * (end - first)
        self.replay(left, first, end, keys)
        self.replay(right, first, end, keys)

    def replay(self, states: Array, first: int, end: int, keys: Array, points: Array | None = None) -> Array:
        """On the inputs that `keys` address, leaving `cost` to the caller."""
        stride = max(1, int(_STEPS_PER_CALL / (len(keys) * self.chain.effort)))
        for step in range(first, end, stride):
            self.stream.checkpoint()
            self.chain.advance(states, step, min(stride, end - step), keys, points, None)
        return states

    def trace(self, states: Array, first: int, end: int) -> Array:
        """Advances, and returns the state after each step: shape (dim, steps, lanes)."""
        self.stream.checkpoint()
        lanes = states.shape[1]
        trace = np.empty((self.measures.dim, end - first, lanes))
        self.cost += lanes * (end - first)
        self.chain.advance(states, first, end - first, self.keys(lanes), None, trace)
        return trace

    def endpoints(self, left: Array, right: Array, first: int, end: int) -> tuple[Array, Array, Array]:
        """Follows coupled pairs only until they meet. Returns the lanes still apart, and their states."""
        lanes, look = np.arange(left.shape[1]), _FIRST_LOOK
        while True:
            apart = (left != right).any(axis=0)
            lanes, left, right = lanes[apart], left.compress(apart, axis=1), right.compress(apart, axis=1)
            if first == end or not len(lanes):
                return lanes, left, right
            stop = min(end, first + look)
            self.advance_together(left, right, first, stop)
            first, look = stop, 2 * look
