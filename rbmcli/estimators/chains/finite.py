"""What the samplers of a finite chain's long run share: first a closed class, then a state within it."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Self

import numpy as np

from rbmcli.arrays import Array
from rbmcli.errors import SpecError
from rbmcli.estimators.base import OptionsT
from rbmcli.estimators.sample_mean import Draws, Sampler
from rbmcli.estimators.stream import Stream
from rbmcli.kernels.chains import finite as kernels
from rbmcli.models.chains.classes import within
from rbmcli.models.chains.markov import Markov, lazy

# A matrix is squared until a step ends a draw with this chance, so that a draw takes at most 20 steps.
# Models that are compared need more: draws that take one step each stay together.
_LEAST_CHANCE, _LEAST_CHANCE_IN_A_TEAM = 0.05, 0.99
_MOST_SQUARINGS = 128
# Products of entries below this are subnormal, which slows a matrix product many times over.
_NEGLIGIBLE = 1e-150


def powers(matrix: Array) -> Iterator[tuple[int, Array]]:
    """The matrix, then its lazy form after 2, 4, 8, ... steps, each with its number of steps.

    The lazy chain has the same long run, and no period. It is an error to need more powers than there are.
    """
    yield 1, matrix
    power = lazy(matrix)
    for squarings in range(1, _MOST_SQUARINGS + 1):
        power = power @ power
        power[power < _NEGLIGIBLE] = 0
        power /= power.sum(axis=1, keepdims=True)
        yield 2**squarings, power
    raise SpecError(
        f"the chain has not settled after {2**_MOST_SQUARINGS:.0e} steps",
        "Raise its smallest probabilities or set them to 0, or give a number of steps as `time`",
    )


class FiniteSampler(Sampler[Markov, OptionsT]):
    """Subclasses draw from the stationary law of one closed class."""

    needs = Markov
    when = "steady"
    least_chance = _LEAST_CHANCE

    def share_plan(self, team: Sequence[Self]) -> None:
        if len(team) > 1:
            self.least_chance = _LEAST_CHANCE_IN_A_TEAM

    @abstractmethod
    def draw_within(self, closed: int, keys: Array, stream: Stream) -> Draws:
        """A draw for each key from the class with this number, as places in it counted from 0."""

    def class_matrices(self) -> list[Array]:
        """The chain on each closed class."""
        matrix = self.model.matrix()
        return [within(matrix, members) for members in self.model.classes.closed]

    @cached_property
    def _absorption(self) -> kernels.Rows | None:
        """Steps so long that each leaves the transient states with a fair chance, if it matters where to."""
        classes = self.model.classes
        if len(classes.closed) == 1:
            return None
        count, steps = len(classes.transient), powers(classes.lumped(self.model.matrix()))
        return kernels.sparse_rows(
            next(p for _, p in steps if p[:, count:].sum(axis=1).min() >= self.least_chance)
        )

    def check(self) -> None:
        """Squares the matrices now, so that a chain that never settles is refused before the run."""
        _ = self._absorption, self.facts()

    def draw(self, size: int, stream: Stream) -> Draws:
        classes, keys = self.model.classes, stream.generator().bit_generator.random_raw(size)
        if self._absorption is None:
            draws = self.draw_within(0, keys, stream)
            return Draws(1.0 + classes.closed[0][draws.states], draws.cost, draws.capped)
        count, ends, states = len(classes.transient), np.empty(size, np.int64), np.empty((1, size))
        routes = stream.child("absorption").generator().bit_generator.random_raw(size)
        cost, capped = kernels.absorb(self._absorption, classes.lumped_start, count, routes, ends), 0
        for end in np.unique(ends):
            draws = self.draw_within(end - count, keys[ends == end], stream)
            states[:, ends == end] = 1 + classes.closed[end - count][draws.states]
            cost, capped = cost + draws.cost, capped + draws.capped
        return Draws(states, cost, capped)
