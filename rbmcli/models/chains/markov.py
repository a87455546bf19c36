"""The `markov` model."""

from __future__ import annotations

import functools
from typing import Self

import numpy as np
from pydantic import model_validator

from rbmcli.arrays import Array
from rbmcli.errors import SpecError
from rbmcli.formula.measures import Measures
from rbmcli.formula.shapes import follows_path, of_the_state
from rbmcli.inputs.fields import Count
from rbmcli.inputs.matrices import Matrix
from rbmcli.kernels.chains import finite as kernels
from rbmcli.models.base import STEADY, Description
from rbmcli.models.chains.base import Chain, ScalarChainModel
from rbmcli.models.chains.classes import Classes, chance_bounds, period, within
from rbmcli.models.chains.closed_forms import scalar_values
from rbmcli.models.chains.markov_laws import law_at_step, long_run_law
from rbmcli.models.chains.rare_states import RareStates
from rbmcli.models.outskirts import RareValues

_ROW_SUM_TOLERANCE = 1e-6
_ROUNDING = 1e-14
# A state may be a trap if the bound on its long-run chance stays within this share of the largest.
_WEIGHTY = 0.01
# A state's chance at any step of a path is judged from so many steps, spaced by a constant ratio.
_BOUNDED_STEPS = 8


class Markov(ScalarChainModel):
    """A Markov chain on finitely many states. `y` is the state's number, from 1."""

    transition: Matrix
    """Row i holds the chance of each next state from state i: a list of rows, or a .csv or .npy file."""
    start: Count = 1
    """The state at step 0. The long run depends on it only if some states cannot reach others."""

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
        """The chances, with each row rescaled to sum to 1."""
        return self.transition / self.transition.sum(axis=1, keepdims=True)

    def states(self) -> Array:
        """Every state, as measures take them."""
        return np.arange(1.0, len(self.transition) + 1)[None]

    @functools.cached_property
    def classes(self) -> Classes:
        return Classes.of(self.transition, self.start - 1)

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

    def rare_values(self, measures: Measures, time: float) -> RareValues | None:
        """Every value, at every state that the chain can be in."""
        rows = np.flatnonzero([not follows_path(row.formula) for row in measures.rows])
        times = np.array([measures.rows[row].time or time for row in rows])
        values, chances = np.full((2, len(rows), len(self.transition)), np.nan)
        asked = np.unique(times)
        for when, bounds in zip(asked, chance_bounds(self.matrix(), self.classes, list(asked)), strict=True):
            places = np.ix_(times == when, bounds > 0)
            found = measures.select(rows[times == when]).evaluate(self.states()[:, bounds > 0])
            values[places], chances[places] = _with_tail_chances(found, bounds[bounds > 0])
        return RareValues(rows, values, chances, complete=True) if len(rows) else None

    def rare_states(self, measures: Measures, time: float) -> RareStates | None:
        """Every state, in the order of what it could add to the variance of some row."""
        if not len(self.classes.transient) and not any(follows_path(row.formula) for row in measures.rows):
            return None
        steps = np.unique(np.ceil(np.geomspace(1, time, _BOUNDED_STEPS))).tolist()
        chances = np.max(list(chance_bounds(self.matrix(), self.classes, steps)), axis=0)
        states, chances = self.states()[0, chances > 0], chances[chances > 0]
        with np.errstate(all="ignore"):
            values = np.array([scalar_values(of_the_state(row.formula), states) for row in measures.rows])
            squares = np.square(values - values[:, [chances.argmax()]]) * chances
            shares = np.nan_to_num(squares / np.nansum(squares, axis=1, keepdims=True))
        order = np.argsort(-shares.max(axis=0), kind="stable")
        return RareStates(states[None, order], chances[order])

    def rival_starts(self) -> Array:
        [bounds] = chance_bounds(self.matrix(), self.classes, [STEADY])
        return self.states()[0, bounds >= _WEIGHTY * bounds.max()]

    def law(self, time: float) -> Array:
        """The chance of each state at `time`."""
        if time == STEADY:
            return long_run_law(self.matrix(), self.classes)
        return law_at_step(self.matrix(), self.start - 1, self.steps(time))

    def truths(self, measures: Measures, time: float) -> list[float | None]:
        law = self.law(time)
        try:
            values = measures.evaluate(self.states()[:, law > 0]) @ law[law > 0]
        except SpecError:
            return super().truths(measures, time)
        return values.tolist() if np.isfinite(law).all() else super().truths(measures, time)

    def describe(self, time: float) -> Description:
        facts = {"states": f"{len(self.transition):,}"}
        closed, transient = self.classes.closed, len(self.classes.transient)
        if time == STEADY and transient:
            facts |= {"transient states": f"{transient:,}", "closed classes": f"{len(closed):,}"}
        if time == STEADY and len(closed) == 1:
            facts["period"] = str(period(within(self.transition, closed[0])))
        return Description(facts | {"monotone": "yes" if is_monotone(self.matrix()) else "no"})

    def notes(self, measures: Measures) -> list[str]:
        classes = self.classes
        if len(classes.closed) > 1:
            return [
                f"From state {self.start} the chain can end in any of {len(classes.closed):,} sets of states "
                "that it never leaves. Its long run is the average over them, weighted by their chances."
            ]
        if unreached := len(self.transition) - len(classes.transient) - len(classes.closed[0]):
            return [f"From state {self.start} the chain never reaches {unreached:,} of its states."]
        return []


def _with_tail_chances(values: Array, chances: Array) -> tuple[Array, Array]:
    """Each row in order, and the chance of a value at least as far out as each."""
    order = np.argsort(values, axis=1)
    below, above = np.cumsum(chances[order], axis=1), np.cumsum(chances[order[:, ::-1]], axis=1)[:, ::-1]
    return np.take_along_axis(values, order, axis=1), np.minimum(below, above)


def lazy(matrix: Array) -> Array:
    """The chain that holds still half the time."""
    return (matrix + np.eye(len(matrix))) / 2


def is_monotone(matrix: Array) -> bool:
    """Whether a higher state always leads to a stochastically higher one."""
    return bool((np.diff(np.cumsum(matrix, axis=1), axis=0) <= _ROUNDING).all())
