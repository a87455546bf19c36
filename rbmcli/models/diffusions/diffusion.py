"""A diffusion's coefficients, dY = a(t, Y) dt + b(t, Y) dB, and what their structure says."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rbmcli.arrays import Array
from rbmcli.errors import Key, listed
from rbmcli.formula.algebra import fold, reads
from rbmcli.formula.functions import FUNCTIONS
from rbmcli.formula.shapes import coordinate
from rbmcli.formula.tree import JUMPS, TIME, Apply, Constant, Node, Variable
from rbmcli.models.program import Program


@dataclass(frozen=True, eq=False)
class Coefficient:
    """One entry of the drift or the volatility."""

    formula: Node
    """Primitive, in `t` and `y1`..`yd`."""
    text: str
    key: Key
    """Where it stands in the model."""
    row: int
    noise: int | None = None
    """The Brownian motion that it multiplies; None in the drift."""


@dataclass(frozen=True, eq=False)
class Diffusion:
    start: Array
    drift: list[Coefficient]
    volatility: list[Coefficient]
    """Entries that are plainly zero are left out."""
    noises: int

    @property
    def dim(self) -> int:
        return len(self.start)

    @cached_property
    def variables(self) -> list[Variable]:
        return [coordinate(i) for i in range(self.dim)]

    @cached_property
    def coefficients(self) -> list[Coefficient]:
        return [*self.drift, *self.volatility]

    @cached_property
    def _program(self) -> Program:
        return Program([entry.formula for entry in self.coefficients], [TIME, *self.variables])

    def evaluate(self, time: Array | float, states: Array) -> Array:
        """A row for each of `coefficients`, at states of shape (dim, points)."""
        return self._program(np.vstack([np.broadcast_to(time, states.shape[1]), states]))

    @cached_property
    def _reads(self) -> dict[Coefficient, frozenset[str]]:
        formulas = [entry.formula for entry in self.coefficients]
        return dict(zip(self.coefficients, reads(formulas), strict=True))

    def coordinates(self, entry: Coefficient) -> list[int]:
        """Those that the entry depends on."""
        return [i for i, variable in enumerate(self.variables) if variable.name in self._reads[entry]]

    @property
    def varies_in_time(self) -> bool:
        return any(TIME.name in names for names in self._reads.values())

    def may_jump(self, entries: list[Coefficient]) -> bool:
        """Whether a comparison may make one of them discontinuous in the state."""
        return any(self.coordinates(e) and not self._reads[e].isdisjoint(JUMPS) for e in entries)

    @cached_property
    def smooth(self) -> bool:
        """Whether the formulas are plainly free of jumps, kinks and roots."""
        return all(fold([entry.formula for entry in self.coefficients], _is_smooth))

    @cached_property
    def _couplings(self) -> set[tuple[int | None, int | None]]:
        """The pairs (j, k) such that noise j moves the coefficient of noise k."""
        driving: list[set[int | None]] = [set() for _ in range(self.dim)]
        for entry in self.volatility:
            driving[entry.row].add(entry.noise)
        read = {(i, entry.noise) for entry in self.volatility for i in self.coordinates(entry)}
        return {(j, k) for i, k in read for j in driving[i]}

    @property
    def additive(self) -> bool:
        """Whether no noise moves the volatility, so that Milstein's scheme is Euler's."""
        return not self._couplings

    @property
    def needs_levy_areas(self) -> bool:
        return any(j != k for j, k in self._couplings)

    @cached_property
    def random(self) -> set[int]:
        """The coordinates that noise can reach."""
        if self.stuck:
            return set()
        reached = {entry.row for entry in self.volatility}
        while more := {e.row for e in self.drift if reached.intersection(self.coordinates(e))} - reached:
            reached |= more
        return reached

    @cached_property
    def stuck(self) -> bool:
        """Whether the process never leaves its start."""
        return not self.varies_in_time and not self.evaluate(0.0, self.start[:, None]).any()

    def show(self, state: Array, entry: Coefficient | None = None) -> str:
        """The state for a message, or the part of it that `entry` reads."""
        if self.dim == 1:
            return f"y = {state[0]:.6g}"
        shown = (entry and self.coordinates(entry)) or range(self.dim)
        return listed(f"y{i + 1} = {state[i]:.6g}" for i in shown)


def _is_smooth(node: Node, inside: list[bool]) -> bool:
    match node:
        case Apply("^", (_, Constant(power))):
            return power.is_integer() and all(inside)
        case Apply(operator):
            plain = FUNCTIONS[operator].smooth if operator in FUNCTIONS else operator in ("+", "-", "*", "/")
            return plain and all(inside)
    return True
