"""Measures: named functions of the state, whose expectations are estimated."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rbmcli.arrays import Array
from rbmcli.errors import SpecError, excerpt, listed
from rbmcli.formula import shapes
from rbmcli.formula.evaluate import evaluate
from rbmcli.formula.parser import parse
from rbmcli.formula.tree import PATH_FUNCTIONS, TIME, Node, variables, with_constants


@dataclass(frozen=True)
class Measure:
    """One row of the results: a name, and a scalar formula in `y1`..`yd` or in reductions of `y`."""

    name: str
    formula: Node
    time: float | None = None
    """Where the task has several times, this row's."""


def state_measures(
    text: str, name: str | None, dim: int, constants: Mapping[str, float] | None = None
) -> list[Measure]:
    """The rows that a formula in the state stands for: one per coordinate if `y` stands free in it."""
    names = dict.fromkeys(["y", *(f"y{i + 1}" for i in range(dim)), TIME.name, *(constants or ())])
    formula = with_constants(parse(text, names, (), PATH_FUNCTIONS), constants or {})
    if shapes.STATE not in shapes.free_variables(formula):
        return [Measure(name or text, formula)]

    def row_name(number: int) -> str:
        if dim == 1 and (name or formula != shapes.STATE):
            return name or text
        return f"{name}{number}" if name else _numbered(text, number)

    return [
        Measure(row_name(i + 1), shapes.substitute_free(formula, {shapes.STATE: shapes.coordinate(i)}))
        for i in range(dim)
    ]


def _numbered(text: str, number: int) -> str:
    pattern = r"(\b(?:sum|mean|max|min)\s*\([^(),]*\))|\by\b"
    numbered = re.sub(pattern, lambda match: match[1] or f"y{number}", text)
    return numbered if numbered != text else f"{text} [{number}]"


class Measures:
    """All the measures of a task, evaluated together on the same states."""

    def __init__(self, rows: Iterable[Measure], dim: int, numbers: Sequence[int] = ()) -> None:
        self.rows, self.dim = tuple(rows), dim
        self.numbers = numbers or range(1, dim + 1)
        """What the user calls each coordinate, where the state is only a part of theirs."""

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def names(self) -> list[str]:
        """For messages and tables of levels, so each holds its time if there are several."""
        return [row.name if row.time is None else f"{row.name} at {row.time:.10g}" for row in self.rows]

    @cached_property
    def times(self) -> list[float]:
        """In order. Empty if the task has only one."""
        return sorted({row.time for row in self.rows if row.time is not None})

    @cached_property
    def need_paths(self) -> bool:
        """Whether the state at one time is not enough."""
        return bool(self.times) or any(shapes.follows_path(row.formula) for row in self.rows)

    @cached_property
    def constants(self) -> Array:
        """Which rows read nothing that could be random."""
        return np.array([variables(row.formula) <= {TIME} for row in self.rows])

    @cached_property
    def probabilities(self) -> Array:
        """Which rows lie in [0, 1]."""
        return np.array([shapes.is_probability(row.formula) for row in self.rows])

    @cached_property
    def coordinates(self) -> list[list[int]]:
        """For each row, the coordinates it reads."""
        return [shapes.coordinates(row.formula, self.dim) for row in self.rows]

    @cached_property
    def lines(self) -> list[shapes.Affine | None]:
        """For each row, its affine form if it has one."""
        return [shapes.affine(row.formula, self.dim) for row in self.rows]

    def select(self, rows: Iterable[int]) -> Measures:
        return Measures((self.rows[row] for row in rows), self.dim, self.numbers)

    def evaluate(self, states: Array) -> Array:
        """Values of shape (rows, ...) for states of shape (dim, ...). One that is not finite is an error."""
        states = np.asarray(states, dtype=float)
        values = np.empty((len(self), *states.shape[1:]))

        def lookup(name: str) -> Any:
            return states if name == "y" else states[int(name[1:]) - 1]

        for index, row in enumerate(self.rows):
            values[index] = evaluate(row.formula, lookup, states.ndim)
        if not np.isfinite(values).all():
            raise self._not_finite(states, values)
        return values

    def _not_finite(self, states: Array, values: Array) -> SpecError:
        row, *where = np.argwhere(~np.isfinite(values))[0]
        state = listed(f"y{self.numbers[i]} = {states[(i, *where)]:.6g}" for i in self.coordinates[row])
        return SpecError(
            f"{excerpt(self.names[row])} is {values[(row, *where)]} at {state or 'every state'}",
            "Rewrite it so that it is finite at every state the model can reach",
            key=("measures",),
        )
