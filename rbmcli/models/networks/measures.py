"""Rewrites an analyst's measures as formulas in the Brownian model's state."""

from __future__ import annotations

import re

from rbmcli.errors import SpecError, excerpt, suggest
from rbmcli.formula import shapes
from rbmcli.formula.measures import Measure
from rbmcli.formula.parser import parse
from rbmcli.formula.tree import (
    Apply,
    Constant,
    Node,
    Variable,
    apply,
    reduces_coordinates,
    substitute,
    variables,
)
from rbmcli.models.networks.stations import station_name
from rbmcli.models.networks.traffic import Traffic

PER_STATION = ("wait", "sojourn", "number")
TOTAL = "total_sojourn"


def network_measures(text: str, name: str | None, traffic: Traffic) -> list[Measure]:
    """A row per station if `wait`, `sojourn` or `number` stands without one."""
    rewriter = _Rewriter(traffic, text)
    formula = rewriter.spread_reductions(parse(text, (*PER_STATION, TOTAL), PER_STATION))
    if not _unlabelled(formula):
        return [Measure(name or text, rewriter.in_state(formula))]
    return [
        Measure(
            f"{name}({station})" if name else _named(text, station), rewriter.in_state(_at(formula, station))
        )
        for station in traffic.names
    ]


def _unlabelled(node: Node) -> set[Variable]:
    return {v for v in variables(node) if v.name in PER_STATION and v.label is None}


def _at(node: Node, station: str) -> Node:
    bare = _unlabelled(node)
    return substitute(node, lambda v: Variable(v.name, station) if v in bare else v)


def _named(text: str, station: str) -> str:
    pattern = rf"(\b(?:sum|mean|{'|'.join(PER_STATION)})\s*\([^()]*\))|\b(?:{'|'.join(PER_STATION)})\b"
    return re.sub(pattern, lambda match: match[1] or f"{match[0]}({station})", text)


class _Rewriter:
    def __init__(self, traffic: Traffic, text: str) -> None:
        self.traffic, self.text = traffic, text
        self.indices = {name: index for index, name in enumerate(traffic.names)}

    def spread_reductions(self, node: Node) -> Node:
        """`sum(number)` becomes a sum over the stations."""
        if not isinstance(node, Apply):
            return node
        arguments = tuple(map(self.spread_reductions, node.arguments))
        if reduces_coordinates(node) and _unlabelled(arguments[0]):
            if any(v.label is not None or v.name == TOTAL for v in variables(arguments[0])):
                raise SpecError(f"{excerpt(self.text)} nests stations in a sum over them", "Split it in two")
            arguments = tuple(_at(arguments[0], station) for station in self.indices)
        return Apply(node.operator, arguments)

    def index(self, variable: Variable) -> int:
        if (name := station_name(variable.label)) not in self.indices:
            raise SpecError(f"no station is named {excerpt(name)}", suggest(name, self.indices))
        return self.indices[name]

    def in_state(self, node: Node) -> Node:
        means = substitute(node, self.mean_of)
        placeholders = substitute(node, lambda variable: shapes.coordinate(0))
        if shapes.affine(placeholders, 1) is not None:
            return means
        first, *others = variables(node)
        if others or first.name != "wait":
            raise SpecError(
                f"the Brownian model does not give {excerpt(self.text)}",
                "Use sums and multiples of the measures, or a function of one wait, such as wait(NAME) > 2",
            )
        return self.of_one_wait(node, self.index(first))

    def mean_of(self, variable: Variable) -> Node:
        """A formula with the variable's mean. Numbers and the total follow from Little's law."""
        traffic = self.traffic
        if variable.name == TOTAL:
            numbers = (self.mean_of(Variable("number", name)) for name in self.indices)
            return apply("/", apply("sum", *numbers), traffic.arrivals.sum())
        index = self.index(variable)
        if not traffic.reached[index]:
            return Constant(0.0)
        services = (
            shapes.coordinate(index) if variable.name == "wait" else apply("+", shapes.coordinate(index), 1)
        )
        return apply(
            "*", (traffic.utilisations if variable.name == "number" else traffic.means)[index], services
        )

    def of_one_wait(self, node: Node, index: int) -> Node:
        """A job waits only if the server is busy, and then 1 / utilisation times as long as the mean.

        That keeps the mean and is exact for exponential queues, where the Brownian tail alone is not.
        """
        busy = float(self.traffic.utilisations[index])
        idle = substitute(node, lambda wait: Constant(0.0))
        if not busy:
            return idle
        delay = apply("*", self.traffic.means[index] / busy, shapes.coordinate(index))
        waiting = apply("*", busy, substitute(node, lambda wait: delay))
        return apply("+", waiting, (1 - busy) * (shapes.constant_value(idle) or 0.0))
