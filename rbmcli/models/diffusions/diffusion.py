"""A diffusion's coefficients, dY = a(t, Y) dt + b(t, Y) dB, and what their structure says."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rbmcli.arrays import Array
from rbmcli.errors import Key, listed
from rbmcli.formula.algebra import ZERO, fold, parts, reads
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


@dataclass(frozen=True)
class Wall:
    """A level that one coordinate cannot pass."""

    coordinate: int
    upper: bool
    level: float
    absorbs: bool
    """Whether the whole path stays where it is once it gets there. If not, the wall reflects."""


@dataclass(frozen=True, eq=False)
class Diffusion:
    """An equation with its start and its walls."""

    start: Array
    drift: list[Coefficient]
    volatility: list[Coefficient]
    """Entries that are plainly zero are left out."""
    noises: int
    walls: tuple[Wall, ...] = ()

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
    def formulas(self) -> list[Node]:
        return [entry.formula for entry in self.coefficients]

    @cached_property
    def noise_rows(self) -> list[list[Coefficient]]:
        """The volatility's entries, by the coordinate that they move."""
        return [[entry for entry in self.volatility if entry.row == i] for i in range(self.dim)]

    @cached_property
    def _program(self) -> Program:
        return Program(self.formulas, [TIME, *self.variables])

    def evaluate(self, time: Array | float, states: Array) -> Array:
        """A row for each of `coefficients`, at states of shape (dim, points)."""
        return self._program(np.vstack([np.broadcast_to(time, states.shape[1]), states]))

    def variances(self, values: Array) -> Array:
        """Each coordinate's variance per unit of time, from what `evaluate` gives."""
        variances = np.zeros((self.dim, *values.shape[1:]))
        np.add.at(variances, [entry.row for entry in self.volatility], np.square(values[self.dim :]))
        return variances

    @cached_property
    def _reads(self) -> dict[Coefficient, frozenset[str]]:
        return dict(zip(self.coefficients, reads(self.formulas), strict=True))

    def coordinates(self, entry: Coefficient) -> list[int]:
        """Those that the entry depends on."""
        return [i for i, variable in enumerate(self.variables) if variable.name in self._reads[entry]]

    @property
    def varies_in_time(self) -> bool:
        return any(TIME.name in names for names in self._reads.values())

    def may_jump(self, entries: list[Coefficient]) -> bool:
        """Whether one of them may be discontinuous in the state."""
        return bool(state_jumps([entry.formula for entry in entries]))

    @cached_property
    def smooth(self) -> bool:
        """Whether the formulas are plainly free of jumps, kinks and roots in the state."""
        return all(are_smooth(self.formulas))

    @cached_property
    def _links(self) -> Array:
        """Entry (i, j) says whether coordinate j stands in the formulas of coordinate i, or can stop it."""
        links = np.eye(self.dim, dtype=bool)
        for entry in self.coefficients:
            links[entry.row, self.coordinates(entry)] = True
        links[:, [wall.coordinate for wall in self.walls if wall.absorbs]] = True
        return links

    @cached_property
    def _influence(self) -> tuple[Array, int]:
        """Which coordinates affect which through any number of links, and the most links that it takes."""
        reached, depth = self._links, 1
        while ((further := reached @ self._links) != reached).any():
            reached, depth = further, depth + 1
        return reached, depth

    @property
    def depth(self) -> int:
        """How many explicit steps pass before each coordinate has felt all those that affect it."""
        return self._influence[1]

    def upstream(self, coordinates: Iterable[int]) -> list[int]:
        """These coordinates and all that affect them."""
        return np.flatnonzero(self._influence[0][list(coordinates)].any(axis=0)).tolist()

    def restricted(self, kept: Collection[int]) -> Diffusion:
        """The equation with every other coordinate held at its start."""
        if len(kept) == self.dim:
            return self
        return replace(
            self,
            drift=[entry if entry.row in kept else replace(entry, formula=ZERO) for entry in self.drift],
            volatility=[entry for entry in self.volatility if entry.row in kept],
            walls=tuple(wall for wall in self.walls if wall.coordinate in kept),
        )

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
        noisy = [entry.row for entry in self.volatility]
        return set(np.flatnonzero(self._influence[0][:, noisy].any(axis=1)).tolist())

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


def reads_state(names: frozenset[str]) -> bool:
    """Whether a formula that `reads` these names depends on a coordinate."""
    return any(name.startswith("y") for name in names)


def state_jumps(formulas: Sequence[Node]) -> list[Apply]:
    """The parts that jump as the state moves."""
    jumps = parts(formulas, JUMPS)
    return [jump for jump, names in zip(jumps, reads(jumps), strict=True) if reads_state(names)]


def are_smooth(formulas: Sequence[Node]) -> list[bool]:
    """Whether each is plainly free of jumps, kinks and roots in the state. Those in time do not count."""

    def visit(node: Node, inside: list[tuple[bool, bool]]) -> tuple[bool, bool]:
        if not isinstance(node, Apply):
            return isinstance(node, Variable) and node != TIME, True
        moves = any(moving for moving, _ in inside)
        return moves, not moves or (_is_smooth(node) and all(smooth for _, smooth in inside))

    return [smooth for _, smooth in fold(formulas, visit)]


def _is_smooth(node: Apply) -> bool:
    match node.operator, node.arguments:
        case "^", (_, Constant(power)):
            return power.is_integer()
        case name, _ if name in FUNCTIONS:
            return FUNCTIONS[name].smooth
    return node.operator in ("+", "-", "*", "/")
