"""Reads an analyst's measures. They stay formulas in names such as `wait(doctor, urgent)`."""

from __future__ import annotations

import re

from rbmcli.errors import SpecError, excerpt
from rbmcli.formula.measures import Measure
from rbmcli.formula.parser import parse
from rbmcli.formula.tree import (
    PATH_FUNCTIONS,
    TIME,
    Apply,
    Node,
    Variable,
    apply,
    reduces_coordinates,
    substitute,
    variables,
)
from rbmcli.models.networks.layout import Layout
from rbmcli.models.networks.terms import OUTCOMES, PER_STATION, TOTAL, split


def network_measures(text: str, name: str | None, layout: Layout) -> list[Measure]:
    """A row per station if a measure such as `wait` stands without one."""
    names = (*PER_STATION, TOTAL)
    formula = _spread(parse(text, (*names, TIME.name), names, PATH_FUNCTIONS), text, layout)
    rows = [(name or text, formula)]
    if _unlabelled(formula):
        rows = [(f"{name}({at})" if name else _named(text, at), _at(formula, at)) for at in layout.names]
    measures = [Measure(row, substitute(node, lambda each: _resolved(each, layout))) for row, node in rows]
    split(measures[0].formula, text)
    return measures


def _unlabelled(node: Node) -> set[Variable]:
    return {v for v in variables(node) if v.name in PER_STATION and v.label is None}


def _at(node: Node, station: str) -> Node:
    bare = _unlabelled(node)
    return substitute(node, lambda v: Variable(v.name, station) if v in bare else v)


def _named(text: str, station: str) -> str:
    labelled = "|".join(("sum", "mean", TOTAL, *PER_STATION))
    pattern = rf"(\b(?:{labelled})\s*\([^()]*\))|\b(?:{'|'.join(PER_STATION)})\b"
    return re.sub(pattern, lambda match: match[1] or f"{match[0]}({station})", text)


def _spread(node: Node, text: str, layout: Layout) -> Node:
    """`sum(number)` becomes a sum over the stations."""
    if not isinstance(node, Apply):
        return node
    arguments = tuple(_spread(argument, text, layout) for argument in node.arguments)
    if reduces_coordinates(node) and _unlabelled(arguments[0]):
        if any(v.label is not None or v.name == TOTAL for v in variables(arguments[0])):
            raise SpecError(f"{excerpt(text)} nests stations in a sum over them", "Split it in two")
        arguments = tuple(_at(arguments[0], station) for station in layout.names)
    return Apply(node.operator, arguments)


def _resolved(variable: Variable, layout: Layout) -> Node:
    """With its label in one spelling. An outcome is written as an event, since its mean is a probability."""
    if variable.label is None:
        return variable
    if variable.name == TOTAL:
        return Variable(TOTAL, layout.class_names[layout.steps[layout.steps_of(variable.label)[0]].job_class])
    layout.steps_named(variable.label)
    station, job_class = layout.place(variable.label)
    label = layout.names[station] + ("" if job_class is None else f", {layout.class_names[job_class]}")
    resolved = Variable(variable.name, label)
    return apply(">", resolved, 0) if variable.name in OUTCOMES else resolved
