"""The parsed form of a formula."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
JUMPS = (*COMPARISONS, "floor", "%")
# With one argument these run over the coordinates of `y`; with several, over the arguments.
REDUCTIONS = ("sum", "mean", "max", "min")
# Of the path from time 0 to the time of the row.
PATH_FUNCTIONS = ("highest", "lowest", "average", "integral", "first")


@dataclass(frozen=True)
class Constant:
    value: float


@dataclass(frozen=True)
class Variable:
    """A name such as `y2` or `t`, or a name with a label such as `wait(pack)`."""

    name: str
    label: str | None = None


@dataclass(frozen=True)
class Apply:
    """An operator (`+ - * / % ^ neg`), comparison, function or reduction on its arguments."""

    operator: str
    arguments: tuple[Node, ...]


Node = Constant | Variable | Apply

TIME = Variable("t")


def apply(operator: str, *arguments: Node | float) -> Apply:
    return Apply(operator, tuple(a if isinstance(a, Node) else Constant(float(a)) for a in arguments))


def walk(node: Node) -> Iterator[Node]:
    pending = [node]
    while pending:
        yield (node := pending.pop())
        if isinstance(node, Apply):
            pending.extend(node.arguments)


def variables(node: Node) -> set[Variable]:
    return {part for part in walk(node) if isinstance(part, Variable)}


def substitute(node: Node, replace: Callable[[Variable], Node]) -> Node:
    if isinstance(node, Apply):
        return Apply(node.operator, tuple(substitute(a, replace) for a in node.arguments))
    return replace(node) if isinstance(node, Variable) else node


def with_constants(node: Node, constants: Mapping[str, float]) -> Node:
    """The formula with numbers in place of the names that stand for them."""
    return substitute(node, lambda name: Constant(constants[name.name]) if name.name in constants else name)


def reduces_coordinates(node: Node) -> bool:
    return isinstance(node, Apply) and node.operator in REDUCTIONS and len(node.arguments) == 1


def calls(node: Node, operators: Collection[str]) -> list[Apply]:
    """The parts of a formula that apply one of `operators`, outer ones first."""
    return [part for part in walk(node) if isinstance(part, Apply) and part.operator in operators]
