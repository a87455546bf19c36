"""Which states of a finite chain can be reached, in the long run or at a step, and how easily at most."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csgraph, csr_array

from rbmcli.arrays import Array
from rbmcli.models.base import STEADY

# Mass is pushed through the matrix in blocks of steps, for as long as a block still lowers some bound by a
# tenth. It ends within a fraction of a second, counting a step as this many entries besides its own.
_BLOCK, _PROGRESS = 16, 0.9
_MOST_WORK, _STEP_OVERHEAD = 2**27, 4096
_NEGLIGIBLE = 1e-30
# Up to this many steps, mass is followed from the start itself.
_FOLLOWED_STEPS = 1024


@dataclass(frozen=True)
class Classes:
    """The states that the chain can reach from its start, counted from 0."""

    start: int
    transient: Array
    """Those that it leaves for good."""
    closed: list[Array]
    """The sets that it never leaves. Within each, every state reaches every other."""

    @classmethod
    def of(cls, matrix: Array, start: int) -> Classes:
        moves = csr_array(matrix > 0)
        labels = csgraph.connected_components(moves, connection="strong")[1]
        sources, targets = moves.nonzero()
        leaky = np.isin(labels, labels[sources[labels[sources] != labels[targets]]])
        reached = np.sort(csgraph.breadth_first_order(moves, start, return_predecessors=False))
        kept = dict.fromkeys(labels[reached[~leaky[reached]]].tolist())
        return cls(start, reached[leaky[reached]], [np.flatnonzero(labels == label) for label in kept])

    def lumped(self, matrix: Array) -> Array:
        """The chain on the transient states, followed by one absorbing state for each closed class."""
        leaving, count = matrix[self.transient], len(self.transient)
        lumped = np.eye(count + len(self.closed))
        lumped[:count, :count] = leaving[:, self.transient]
        lumped[:count, count:] = np.transpose([leaving[:, members].sum(axis=1) for members in self.closed])
        return lumped

    @property
    def lumped_start(self) -> int:
        """The place of a transient start in `lumped`."""
        return int(np.searchsorted(self.transient, self.start))


def within(matrix: Array, members: Array) -> Array:
    """The chain on one closed class, as a new matrix."""
    return matrix[np.ix_(members, members)]


def period(matrix: Array) -> int:
    """Of an irreducible chain."""
    moves = csr_array(matrix > 0)
    distances = csgraph.dijkstra(moves, indices=0, unweighted=True).astype(int)
    sources, targets = moves.nonzero()
    return int(np.gcd.reduce(distances[sources] + 1 - distances[targets]))


def chance_bounds(matrix: Array, classes: Classes, times: Sequence[float]) -> Iterator[Array]:
    """For each of the rising `times`, the most that each state's chance can be. It is 0 where it must be."""
    forward, states = csr_array(matrix.T), np.arange(len(matrix))
    mass, done = 1.0 * (states == classes.start), 0
    for time in times:
        if time - done <= _FOLLOWED_STEPS:
            for _ in range(int(time) - done):
                mass = np.minimum(forward @ mass, 1.0)
        else:
            possible = np.concatenate(
                classes.closed if time == STEADY else [*classes.closed, classes.transient]
            )
            mass = _drained(forward, 1.0 * np.isin(states, possible), time)
        done = int(min(time, _MOST_WORK))
        yield mass


def _drained(forward: csr_array, mass: Array, most_steps: float) -> Array:
    """A unit of mass on every possible state bounds the chances, and still does after any number of steps."""
    for _ in range(int(min(most_steps, _MOST_WORK / (forward.nnz + _STEP_OVERHEAD))) // _BLOCK):
        before = mass
        for _ in range(_BLOCK):
            mass = np.minimum(forward @ mass, mass)
        if not ((mass < _PROGRESS * before) & (mass > _NEGLIGIBLE)).any():
            break
    return mass
