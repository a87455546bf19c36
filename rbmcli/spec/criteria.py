"""A search's objective and requirements: formulas of the varied names and the measures' names."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rbmcli.arrays import Array
from rbmcli.errors import SpecError, excerpt, suggest
from rbmcli.formula.evaluate import evaluate
from rbmcli.formula.parser import parse
from rbmcli.formula.tree import Apply, Node, Variable, apply, substitute, variables
from rbmcli.spec.units import in_bare_numbers

_LABELLED = re.compile(r"([^\W\d]\w*)\((.*)\)", re.DOTALL)
_AT_LEAST, _AT_MOST = (">=", ">"), ("<=", "<")


@dataclass(frozen=True)
class Criterion:
    """A formula with one value, or one for each row of a measure that has several, such as at each time."""

    formula: Node
    rows: Mapping[str, Array]
    """For each measure that it names, the rows of the results that the name stands for."""

    def at(self, settings: Mapping[str, Any], values: Array | None = None) -> Array:
        """Shape (its values, points), from settings of shape (points,) and `values` of (rows, points)."""

        def lookup(name: str) -> Any:
            return values[self.rows[name]] if values is not None and name in self.rows else settings[name]

        return np.atleast_2d(evaluate(self.formula, lookup, 2))

    @cached_property
    def reads(self) -> Array:
        """Shape (its values, rows up to the last that it names): which rows each value depends on."""
        count = max((int(rows.max()) + 1 for rows in self.rows.values()), default=0)
        ones = dict.fromkeys((variable.name for variable in variables(self.formula)), 1.0)
        if not count:
            return np.zeros((1, 0), dtype=bool)
        return np.isnan(self.at(ones, np.where(np.eye(count), np.nan, np.pi)))

    def bounds(self, settings: Mapping[str, Any], value: Array, low: Array, high: Array) -> Array:
        """Shape (3, its values): at the rows' estimates, and the least and most within their intervals."""
        count = len(value)
        raised = np.where(np.eye(count, dtype=bool), high[:, None], value[:, None])
        centre, *moved = self.at(settings, np.column_stack([value, raised])).T
        if not moved:
            return np.array([centre] * 3)
        # Each value is taken to be monotone in each row, so its extremes are at these corners.
        rising = np.array(moved) >= centre
        corners = [
            np.where(up, a[:, None], b[:, None])
            for up in (rising, True)
            for a, b in ((low, high), (high, low))
        ]
        ends = [np.diagonal(self.at(settings, np.broadcast_to(each, rising.shape))) for each in corners]
        return np.array([centre, np.fmin.reduce([centre, *ends]), np.fmax.reduce([centre, *ends])])


@dataclass(frozen=True)
class Requirement:
    text: str
    subject: str
    """What it is about, as it was written: `quick` in `quick >= 0.8`."""
    measured: Criterion
    limit: Criterion
    slack: Criterion
    """By how much it is met."""
    strict: bool


class Vocabulary:
    """The names that a search's formulas may use."""

    def __init__(
        self, varied: Sequence[str], measures: Mapping[str, Sequence[int]], unit: str | None = None
    ) -> None:
        self._varied, self._unit = list(varied), unit
        self._measures = {_spelling(name): np.array(rows) for name, rows in measures.items()}
        self._labelled = {match[1] for name in self._measures if (match := _LABELLED.fullmatch(name))}

    def _parse(self, text: Any) -> Node:
        if not isinstance(text, str):
            raise SpecError(f"{excerpt(text)} is not a formula", "Write one such as 25 * n, or quick >= 0.8")
        plain = [name for name in self._measures if name.isidentifier()]
        heads = self._labelled - {"sum", "mean", "max", "min"}
        return substitute(
            parse(in_bare_numbers(text, self._unit)[0], [*self._varied, *plain], heads), self._known
        )

    def _known(self, variable: Variable) -> Variable:
        if variable.label is None:
            return variable
        if (name := _spelling(f"{variable.name}({variable.label})")) not in self._measures:
            raise SpecError(f"{excerpt(name)} is not among the measures", suggest(name, self._measures))
        return Variable(name)

    def _criterion(self, formula: Node) -> Criterion:
        names = {variable.name for variable in variables(formula)} - set(self._varied)
        criterion = Criterion(formula, {name: self._measures[name] for name in sorted(names)})
        try:
            criterion.reads  # noqa: B018
        except ValueError:
            raise SpecError("its measures have different numbers of rows", "Name single rows") from None
        return criterion

    def objective(self, text: Any) -> Criterion:
        criterion = self._criterion(self._parse(text))
        if len(criterion.reads) > 1:
            problem = f"{excerpt(text)} has {len(criterion.reads)} values, one for each row of its measures"
            raise SpecError(problem, "Put sum(...), mean(...) or max(...) around such a measure")
        return criterion

    def requirements(self, text: Any) -> Iterator[Requirement]:
        """One, or two for a range such as `0.7 <= busy <= 0.9`."""
        formula = self._parse(text)
        chained = isinstance(formula, Apply) and formula.operator == "*"
        tests = formula.arguments if isinstance(formula, Apply) and chained else [formula]
        sides = [side.strip() for side in re.split(r"[<>]=?", text)]
        for index, test in enumerate(tests):
            if not isinstance(test, Apply) or test.operator not in (*_AT_LEAST, *_AT_MOST):
                raise SpecError(
                    f"{excerpt(text)} is not a requirement", "Write it with >= or <=, like quick >= 0.8"
                )
            left, right = map(self._criterion, test.arguments)
            slack = apply("-", *test.arguments[:: 1 if test.operator in _AT_LEAST else -1])
            swap = bool(right.rows and not left.rows) or not variables(left.formula)
            subject, (measured, limit) = (
                sides[min(index + swap, len(sides) - 1)],
                (left, right)[:: -1 if swap else 1],
            )
            yield Requirement(text, subject, measured, limit, self._criterion(slack), len(test.operator) == 1)


def _spelling(name: str) -> str:
    return re.sub(r"\s*([(),])\s*", r"\1", name.replace('"', "")).replace(",", ", ")
