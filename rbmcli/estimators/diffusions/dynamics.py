"""What the form of a diffusion's formulas says about how to step it."""

from __future__ import annotations

import functools
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rbmcli.arrays import Array
from rbmcli.formula.algebra import ONE, build, fold, is_zero, parts, reads
from rbmcli.formula.derivative import derivatives
from rbmcli.formula.tree import TIME, Apply, Constant, Node, Variable
from rbmcli.models.diffusions.boundaries import Boundary, boundaries, bounds, ranges
from rbmcli.models.diffusions.diffusion import Diffusion, are_smooth, reads_state
from rbmcli.models.program import Program

# A slope or a rate of growth beyond this, anywhere, is taken to have no bound.
_UNBOUNDED = 1e12
_NEARLY_ZERO = 1e-100
# A root's exponent is measured, so it is a square root from a little below 1/2.
_SQUARE_ROOT = 0.45


@dataclass(frozen=True, eq=False)
class Dynamics:
    """A diffusion with its boundaries, and with some coordinates stepped by their logarithms."""

    diffusion: Diffusion
    geometric: frozenset[int]
    """The coordinates whose formulas are all multiples of themselves. They then never change sign."""

    @cached_property
    def ends(self) -> list[Boundary]:
        """The boundaries that a step must heed."""
        return [each for each in boundaries(self.diffusion) if each.kind != "remote"]

    @cached_property
    def box(self) -> Array:
        """Shape (2, dim): the least and the most that each coordinate can be."""
        return ranges(self.diffusion.dim, boundaries(self.diffusion))

    @cached_property
    def walled(self) -> list[int]:
        """The coordinates that draw a bridge at each step."""
        return sorted({each.coordinate for each in self.ends if each.bridged})

    @cached_property
    def stepped(self) -> Diffusion:
        """The coefficients of what is stepped, still as formulas in y: by Ito's rule for a logarithm."""
        diffusion = self.diffusion
        if not self.geometric:
            return diffusion
        entries = [
            replace(entry, formula=_quotient(entry.formula, diffusion.variables[entry.row]) or entry.formula)
            if entry.row in self.geometric
            else entry
            for entry in diffusion.coefficients
        ]
        drift, volatility = entries[: diffusion.dim], entries[diffusion.dim :]
        for entry in (entry for entry in volatility if entry.row in self.geometric):
            loss = build("*", 0.5, build("*", entry.formula, entry.formula))
            drift[entry.row] = replace(drift[entry.row], formula=build("-", drift[entry.row].formula, loss))
        return replace(diffusion, drift=drift, volatility=volatility)

    def along(self, i: int, rate: Node) -> Node:
        """How fast coordinate i moves, if what is stepped moves at `rate`."""
        return build("*", self.diffusion.variables[i], rate) if i in self.geometric else rate

    @cached_property
    def own_slopes(self) -> list[Node]:
        """Of each stepped drift, in the coordinate that it moves."""
        pairs = zip(self.stepped.drift, self.diffusion.variables, strict=True)
        return [derivatives([entry.formula], {y: self.along(entry.row, ONE)})[0] for entry, y in pairs]

    @cached_property
    def steep(self) -> frozenset[int]:
        """The coordinates whose drift can pull back without limit, so that no explicit step is safe."""
        rows = [i for i, names in enumerate(reads(self.own_slopes)) if reads_state(names)]
        if not rows:
            return frozenset()
        least = bounds([self.own_slopes[i] for i in rows], self.box)[:, 0]
        return frozenset(i for i, slope in zip(rows, least, strict=True) if not slope > -_UNBOUNDED)

    @cached_property
    def suits_milstein(self) -> bool:
        """Whether Milstein's term is bounded: the noise has no jump or root, unless the path ends there."""
        stepped = self.stepped
        if stepped.additive or stepped.may_jump(stepped.volatility):
            return False
        if any(each.kind == "root" and each.exponent < _SQUARE_ROOT for each in self.ends):
            return False
        powers = parts([entry.formula for entry in stepped.volatility], ("sqrt", "log", "^"))
        under = [part.arguments[0] for part in powers if _is_root(part)]
        return not under or bool((bounds(under, self.box)[:, 0] > 0).all())

    @cached_property
    def exact(self) -> bool:
        """Whether a step of any length has no error."""
        return not self.ends and all(isinstance(each, Constant) for each in self.stepped.formulas)

    @cached_property
    def first_order(self) -> bool:
        """Whether the bias is known to shrink in proportion to the step, and not only to its root.

        A coordinate that no formula reads only adds up its drift, which may then jump where it likes.
        """
        stepped = self.stepped
        read = {i for entry in stepped.coefficients for i in stepped.coordinates(entry)}
        feeding = [
            each.formula for each in stepped.coefficients if each.noise is not None or each.row in read
        ]
        return all(are_smooth(feeding)) and all(end.kind in ("reflect", "absorb") for end in self.ends)

    def shown(self, i: int, values: Array) -> Array:
        """Coordinate i of the process, from the values that a scheme holds for it."""
        roots = [end for end in self.ends if end.kind == "root" and end.coordinate == i]
        for root in roots:
            values = _inside(root, values)
        return np.clip(values, *self.box[:, i]) if roots else values

    def visible(self, states: Array) -> Array:
        """The same for whole states, with the coordinates along the first axis."""
        if not any(end.kind == "root" for end in self.ends):
            return states[: self.diffusion.dim]
        return np.array([self.shown(i, states[i]) for i in range(self.diffusion.dim)])


@functools.lru_cache(maxsize=64)
def dynamics_of(diffusion: Diffusion, logarithms: bool) -> Dynamics:
    """With `logarithms`, every coordinate that can be stepped so is."""
    rows = range(diffusion.dim) if logarithms else ()
    return Dynamics(diffusion, frozenset(i for i in rows if _is_geometric(diffusion, i)))


def _inside(root: Boundary, values: Array) -> Array:
    """A scheme's state may stray beyond a root. Where the process spends no time on it, nor should this."""
    distance = root.inward * (values - root.level)
    leaves = root.feller > 0 and root.exponent >= _SQUARE_ROOT and root.exponent != 1
    return np.where(distance >= 0, values, root.level - leaves * root.inward * distance)


def _is_root(part: Apply) -> bool:
    power = part.arguments[-1]
    whole = part.operator == "^" and isinstance(power, Constant) and (power.value >= 1 or power.value == 0)
    return not whole and reads_state(reads(part.arguments[:1])[0])


def _is_geometric(diffusion: Diffusion, i: int) -> bool:
    entries, y = [diffusion.drift[i], *diffusion.noise_rows[i]], diffusion.variables[i]
    if len(entries) == 1 or not diffusion.start[i]:
        return False
    quotients = [each for entry in entries if (each := _quotient(entry.formula, y)) is not None]
    if len(quotients) < len(entries):
        return False
    # A quotient such as 1 / sqrt(y) lets the coordinate reach zero after all.
    near_zero = diffusion.start.copy()
    near_zero[i] *= _NEARLY_ZERO
    values = Program(quotients, [TIME, *diffusion.variables])(np.array([0.0, *near_zero])[:, None])
    return bool((abs(values) < _UNBOUNDED**0.5).all())


def _quotient(formula: Node, y: Variable) -> Node | None:
    """The formula divided by `y`, if `y` is plainly a factor of it."""

    def visit(node: Node, inner: list[Node | None]) -> Node | None:
        if not isinstance(node, Apply):
            return ONE if node == y else node if is_zero(node) else None
        (a, b), (first, last) = (node.arguments[0], node.arguments[-1]), (inner[0], inner[-1])
        match node.operator:
            case "+" | "-" if first and last:
                return build(node.operator, first, last)
            case "*" | "/" if first:
                return build(node.operator, first, b)
            case "*" if last:
                return build("*", a, last)
            case "^" if first and isinstance(b, Constant) and b.value >= 1:
                return build("*", first, build("^", a, b.value - 1))
        return None

    return fold([formula], visit)[0]
