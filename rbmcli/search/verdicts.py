"""What one candidate's estimates say of the objective and the requirements."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rbmcli.arrays import Array
from rbmcli.spec.criteria import Criterion
from rbmcli.spec.optimise import Problem

# A candidate is looked at many times before it reaches the tolerance. Until then its intervals are widened by
# this factor, to three standard errors, so that a lucky look seldom decides it.
_EARLY = 1.5


@dataclass(frozen=True)
class Verdict:
    """`value`, `low`, `high` and `allowed` have an entry for each row of the measures."""

    problem: Problem
    settings: dict[str, Any]
    value: Array
    low: Array
    high: Array
    allowed: Array
    """The half-width that the tolerance allows."""

    @cached_property
    def half_width(self) -> Array:
        return np.nan_to_num(np.maximum(self.value - self.low, self.high - self.value))

    def bounds(self, criterion: Criterion, cautious: bool = False) -> Array:
        """Its values, and their least and most. A measure that never varied is taken at its word."""
        widening = np.where(cautious & (self.half_width > self.allowed), _EARLY, 1.0)
        ends = (self.value + widening * np.nan_to_num(end - self.value) for end in (self.low, self.high))
        return criterion.bounds(self.settings, self.value, *ends)

    @cached_property
    def objective(self) -> Array:
        """Its value, least and most, negated if it is to be maximised."""
        value, *ends = self.problem.sign * self.bounds(self.problem.objective, cautious=True)[:, 0]
        return np.array([value, *sorted(ends)]) if np.isfinite(value) else np.full(3, np.inf)

    @cached_property
    def _slacks(self) -> list[Array]:
        return [self.bounds(each.slack, cautious=True) for each in self.problem.requirements]

    @cached_property
    def slack(self) -> Array:
        """Shape (3, values of all the requirements), as `bounds` gives it."""
        return np.hstack([np.empty((3, 0)), *self._slacks])

    def _holds(self, slack: Array) -> Array:
        strict = [
            np.full(s.shape[1], r.strict)
            for r, s in zip(self.problem.requirements, self._slacks, strict=True)
        ]
        return np.where(np.concatenate([[], *strict]), slack > 0, slack >= 0)

    @property
    def meets(self) -> bool:
        return bool(self._holds(self.slack[1]).all())

    @property
    def fails(self) -> bool:
        return not self._holds(self.slack[2]).all()

    @cached_property
    def shortfall(self) -> float:
        """How far it is from surely meeting the requirements, each as a share of its limit."""
        limits = [abs(self.bounds(each.limit)[0]) for each in self.problem.requirements]
        shares = (
            -slack[1] / np.where(limit > 0, limit, 1.0)
            for slack, limit in zip(self._slacks, limits, strict=True)
        )
        return float(sum(np.maximum(np.nan_to_num(share, nan=np.inf), 0).sum() for share in shares))

    def open_rows(self, bar: float | None) -> Array:
        """The rows that could still change the verdict, or show whether the objective is below `bar`."""
        rows = np.zeros(len(self.value), dtype=bool)
        if self.fails or (bar is not None and self.objective[1] > bar):
            return rows
        reads = [row for each in self.problem.requirements for row in each.slack.reads]
        undecided = [row for row, sure in zip(reads, self._holds(self.slack[1]), strict=True) if not sure]
        if bar is not None and self.objective[2] >= bar:
            undecided += list(self.problem.objective.reads)
        for row in undecided:
            rows[: len(row)] |= row
        return rows
