"""Compiles one step of a diffusion for the stepping kernel."""

from __future__ import annotations

from collections.abc import Sequence

from rbmcli.arrays import Array
from rbmcli.estimators.diffusions.dynamics import Dynamics
from rbmcli.estimators.diffusions.schemes import LENGTH, Scheme, free_step, increment
from rbmcli.estimators.diffusions.walls import bounded_step, held
from rbmcli.estimators.paths import rules
from rbmcli.formula.algebra import build, fold, parts, rebuild
from rbmcli.formula.tree import JUMPS, TIME, Apply, Constant, Node, Variable
from rbmcli.kernels.machine import OPERATIONS
from rbmcli.models.program import Program

PHASE = Variable("phase")
"""How far a path's own steps are shifted: see `Grid.sways`. It follows the coordinates in the state."""

_BEGIN, _LENGTH, _BEGIN_SWAY, _LENGTH_SWAY, _SPAN = _CLOCK = [Variable("clock", str(i)) for i in range(5)]
# The textbook reads the formulas at the start of a step. This share later, a jump there has surely happened.
_JUST_AFTER = 2.0**-16
# Roughly, in additions. The last is for drawing and loading one random number.
_COSTS = {"exp": 6, "sqrt": 3, "/": 3} | dict.fromkeys(("sin", "cos", "log", "^"), 30)
_NOISE_COST = 4


class StepProgram:
    """The outputs are the next state, the `traced` coordinates again, and the walls' spreads."""

    def __init__(
        self, dynamics: Dynamics, scheme: Scheme, sways: bool, span: int, traced: Sequence[int]
    ) -> None:
        noises = range(dynamics.diffusion.noises)
        step = bounded_step(dynamics, free_step(dynamics, scheme), span)
        phase = [PHASE] if sways else []
        outputs = [*step.states, *phase, *(step.states[i] for i in traced), *step.spreads]
        outputs, shared = _hoisted(rebuild(outputs, _in_kernel_terms(dynamics, scheme, sways)))
        self._shared = Program(list(shared.values()), _CLOCK) if shared else None
        self._noise = [_sum(j) for j in noises] + [_difference(j) for j in noises if span > 1]
        draws = range(len(dynamics.walled))
        self._noise += [rules.doubled_exponential(draw, part) for part in range(span) for draw in draws]
        state = [*map(held, range(dynamics.diffusion.dim)), *phase]
        self.program = Program(outputs, [*shared, *state, *self._noise])

    def clock(self, steps: Array) -> Array:
        """What every path shares at each step, from the rows of `Grid.steps` and one of their spans."""
        return self._shared(steps) if self._shared else steps[:0].copy()

    @property
    def cost(self) -> float:
        """Of one step of one path, in additions."""
        costs = {OPERATIONS[name]: cost for name, cost in _COSTS.items()}
        work = sum(costs.get(operation, 1) for operation in self.program.code[:, 0].tolist())
        return work + _NOISE_COST * len(self._noise) + 2 * len(self.program.outputs)


def _sum(noise: int) -> Variable:
    return Variable("sum", str(noise))


def _difference(noise: int) -> Variable:
    return Variable("difference", str(noise))


def _in_kernel_terms(dynamics: Dynamics, scheme: Scheme, sways: bool) -> dict[int | Variable, Node]:
    begin = build("+", _BEGIN, build("*", PHASE, _BEGIN_SWAY if sways else 0))
    length = build("+", _LENGTH, build("*", PHASE, _LENGTH_SWAY if sways else 0))
    share = 0.5 if scheme.tuned else _JUST_AFTER if parts(dynamics.diffusion.formulas, JUMPS) else 0
    terms: dict[int | Variable, Node] = {TIME: build("+", begin, build("*", share, length)), LENGTH: length}
    scale = build("sqrt", build("*", length, build("/", 1, _SPAN)))
    for j in range(dynamics.diffusion.noises):
        terms[increment(j)] = build("*", scale, _sum(j))
        for part, sign in enumerate("+-"):
            both = build(sign, _sum(j), _difference(j))
            terms[rules.increment(j, part)] = build("*", build("*", 0.5, scale), both)
    return terms


def _hoisted(formulas: list[Node]) -> tuple[list[Node], dict[Variable, Node]]:
    """The formulas with new variables for the parts that read only the clock, and those parts."""
    shared: dict[int, tuple[Variable, Node]] = {}

    def named(node: Node, common: bool) -> Node:
        if not common or isinstance(node, Constant):
            return node
        return shared.setdefault(id(node), (Variable("shared", str(len(shared))), node))[0]

    def visit(node: Node, inside: list[tuple[Node, bool]]) -> tuple[Node, bool]:
        if not isinstance(node, Apply):
            return node, isinstance(node, Constant) or node in _CLOCK
        if all(common for _, common in inside):
            return node, True
        return Apply(node.operator, tuple(named(*each) for each in inside)), False

    return [named(*each) for each in fold(formulas, visit)], dict(shared.values())
