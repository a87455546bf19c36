"""The `markov` model."""

from __future__ import annotations

import functools
from typing import Self

import numpy as np
from pydantic import model_validator

from rbmcli.arrays import Array
from rbmcli.errors import SpecError
from rbmcli.formula.measures import Measures
from rbmcli.inputs.fields import Count
from rbmcli.inputs.matrices import Matrix
from rbmcli.kernels import markov as kernels
from rbmcli.models.base import STEADY, Description
from rbmcli.models.chains.base import Chain, ChainModel

_ROW_SUM_TOLERANCE = 1e-6
_ROUNDING = 1e-14


class Markov(ChainModel):
    """A Markov chain on finitely many states. `y` is the state's number, from 1."""

    transition: Matrix
    """Row i holds the chance of each next state from state i: a list of rows, or a .csv or .npy file."""
    start: Count = 1
    """The state at step 0. The steady state does not depend on it."""

    @property
    def dimension(self) -> int:
        return 1

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.transition is None:
            raise SpecError("'identity' does not say how many states there are", "Give rows", ("transition",))
        for i, j in np.argwhere(self.transition < 0)[:1].tolist():
            problem = f"the probability of going from state {i + 1} to {j + 1} is {self.transition[i, j]:g}"
            raise SpecError(problem, "Give numbers from 0 to 1", ("transition", i, j))
        sums = self.transition.sum(axis=1)
        for i in np.flatnonzero(abs(sums - 1) > _ROW_SUM_TOLERANCE)[:1].tolist():
            remedy = "Make each row's probabilities sum to 1, to six decimals"
            if np.allclose(self.transition.sum(axis=0), 1):
                remedy = "The columns sum to 1, so transpose the matrix"
            raise SpecError(f"row {i + 1} sums to {sums[i]:.7g}, not 1", remedy, ("transition", i))
        if self.start > len(sums):
            raise SpecError(f"there is no state {self.start}", f"Give 1 to {len(sums)}", ("start",))
        return self

    def matrix(self) -> Array:
        return self.transition / self.transition.sum(axis=1, keepdims=True)

    def states(self) -> Array:
        """Every state, as measures take them."""
        return np.arange(1.0, len(self.transition) + 1)[None]

    def check_steady(self) -> None:
        for moves, forward in ((self.transition > 0, True), (self.transition.T > 0, False)):
            for other in np.flatnonzero(_distances(moves) < 0)[:1]:
                source, target = (1, other + 1) if forward else (other + 1, 1)
                raise SpecError(
                    f"the chain is reducible: state {target} cannot be reached from state {source}",
                    "Keep one class of states that all reach each other, or give a number of steps as `time`",
                    ("model", "transition"),
                )

    def period(self) -> int:
        """Of an irreducible chain."""
        distances = _distances(self.transition > 0)
        sources, targets = np.nonzero(self.transition)
        return int(np.gcd.reduce(distances[sources] + 1 - distances[targets]))

    @functools.cached_property
    def _rows(self) -> kernels.Rows:
        return kernels.sparse_rows(self.matrix())

    def chain(self, time: float) -> Chain:
        return Chain(np.array([float(self.start)]), functools.partial(kernels.advance, self._rows), effort=3)

    @property
    def deterministic(self) -> bool:
        return bool(np.count_nonzero(self.transition) == len(self.transition))

    def default_estimators(self, time: float) -> list[str]:
        return ["regenerative"] if time == STEADY else ["mc"]

    def law(self, time: float) -> Array:
        if time == STEADY:
            return kernels.stationary_law(self.matrix())
        law, power, steps = 1.0 * (self.states()[0] == self.start), self.matrix(), self.steps(time)
        while steps > len(law):  # Squaring pays only while more steps are left than there are states.
            law, power, steps = law @ power if steps % 2 else law, power @ power, steps // 2
            power /= power.sum(axis=1, keepdims=True)
        for _ in range(steps):
            law = law @ power
        return law

    def truths(self, measures: Measures, time: float) -> list[float | None]:
        law = self.law(time)
        try:
            values = measures.evaluate(self.states()[:, law > 0]) @ law[law > 0]
        except SpecError:
            return super().truths(measures, time)
        return values.tolist() if np.isfinite(law).all() else super().truths(measures, time)

    def describe(self, time: float) -> Description:
        facts = {"states": f"{len(self.transition):,}"}
        if time == STEADY:
            facts["period"] = str(self.period())
        return Description(facts | {"monotone": "yes" if is_monotone(self.matrix()) else "no"})


def _distances(moves: Array) -> Array:
    """The fewest moves from the first state to each, or -1 if there is no way."""
    distances, layer, count = np.full(len(moves), -1), np.array([0]), 0
    while len(layer):
        distances[layer] = count
        layer, count = np.flatnonzero(moves[layer].any(axis=0) & (distances < 0)), count + 1
    return distances


def lazy(matrix: Array) -> Array:
    """The chain that holds still half the time."""
    return (matrix + np.eye(len(matrix))) / 2


def is_monotone(matrix: Array) -> bool:
    """Whether a higher state always leads to a stochastically higher one."""
    return bool((np.diff(np.cumsum(matrix, axis=1), axis=0) <= _ROUNDING).all())
