"""Measures beyond a mean: quantiles, spreads, and formulas of expectations.

A statistic's arguments are read by the model, as any measure is, so this serves every family.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from rbmcli.errors import SpecError, excerpt
from rbmcli.formula.measures import Measure
from rbmcli.formula.parser import parse
from rbmcli.formula.shapes import constant_value
from rbmcli.formula.tree import TIME, Apply, Node, apply, calls, substitute

ReadMeasure = Callable[[str, str | None], list[Measure]]

STATISTICS = ("E", "quantile", "cov")
"""The operators that a parsed statistic is built from."""

_USAGE = {
    "E": "E(y1)",
    "quantile": "quantile(y1, 0.95)",
    "median": "median(y1)",
    "var": "var(y1)",
    "sd": "sd(y1)",
    "cov": "cov(y1, y2)",
    "corr": "corr(y1, y2)",
}
_OPENING = re.compile(rf"(?<![\w.])({'|'.join(_USAGE)})\s*\(")
# A quotation mark opens a name only at the start of an argument, since a bare name may hold an apostrophe.
_PUNCTUATION = re.compile(r"""(?<=[(,])\s*(?:"[^"]*"|'[^']*')|[(),]""")


def is_statistic(formula: Node) -> bool:
    """Whether the formula is more than the mean of one quantity."""
    return bool(calls(formula, STATISTICS))


@dataclass(frozen=True)
class _Call:
    function: str
    arguments: list[str]
    span: tuple[int, int]

    @property
    def quantities(self) -> list[str]:
        return self.arguments[:1] if self.function == "quantile" else self.arguments

    def text(self, quantities: list[str]) -> str:
        return f"{self.function}({', '.join(quantities + self.arguments[len(quantities) :])})"


def measure_rows(text: str, name: str | None, read: ReadMeasure) -> list[Measure]:
    """The rows that one entry under `measures` stands for. `read` gives those of a plain measure.

    A quantity that stands for several rows, such as `y` or `wait`, gives a statistic of each.
    """
    if not (found := list(_calls(text))):
        return read(text, name)
    quantities = {each: read(each, None) for call in found for each in call.quantities}
    for call in found:
        _check_with_model(call, read)
    widest = max(quantities, key=lambda each: len(quantities[each]))
    count = len(quantities[widest])
    if any(len(rows) not in (1, count) for rows in quantities.values()):
        raise SpecError(f"the parts of {excerpt(text)} stand for different numbers of rows", "Name each one")
    outer, names, rows = _outer(text, found), read(widest, name), []
    for index in range(count):
        own = {each: listed[index % len(listed)] for each, listed in quantities.items()}
        parts = [_formula(call, [own[each].formula for each in call.quantities]) for call in found]
        spelt = _with_calls(text, found, [c.text([own[each].name for each in c.quantities]) for c in found])
        title = (name or text) if count == 1 else names[index].name if name else spelt
        rows.append(Measure(title, _filled(outer, parts)))
    return rows


def _filled(outer: Node, parts: list[Node]) -> Node:
    formula = substitute(
        outer, lambda variable: variable if variable == TIME else parts[int(variable.name[1:])]
    )
    # The mean of one quantity is an ordinary measure.
    return formula.arguments[0] if isinstance(formula, Apply) and formula.operator == "E" else formula


def _calls(text: str) -> Iterator[_Call]:
    end = 0
    for opening in _OPENING.finditer(text):
        if opening.start() < end:
            remedy = "Write it with plain quantities inside, as in var(y1) or E(y1^2) - E(y1)^2"
            raise SpecError(
                f"{opening[1]}(...) stands inside another statistic in {excerpt(text, 60)}", remedy
            )
        arguments, end = _arguments(text, opening.end())
        if len(arguments) != _USAGE[opening[1]].count(",") + 1 or not all(arguments):
            problem = f"{opening[1]} has the wrong number of arguments in {excerpt(text, 60)}"
            raise SpecError(problem, f"Write it like {_USAGE[opening[1]]}")
        yield _Call(opening[1], arguments, (opening.start(), end))


def _arguments(text: str, start: int) -> tuple[list[str], int]:
    """Those of the call whose bracket opens just before `start`, and where the call ends."""
    arguments, depth = [], 0
    for mark in _PUNCTUATION.finditer(text, start):
        if mark[0] in (",", ")") and not depth:
            arguments.append(text[start : mark.start()].strip())
            start = mark.end()
            if mark[0] == ")":
                return arguments, start
        depth += (mark[0] == "(") - (mark[0] == ")")
    raise SpecError(f"a bracket is not closed in {excerpt(text, 60)}", "Close it")


def _check_with_model(call: _Call, read: ReadMeasure) -> None:
    """A network, for one, can multiply only the times of the same job."""
    first, last = call.quantities[0], call.quantities[-1]
    try:
        if call.function != "E":
            read(
                f"({first}) > 1" if call.function in ("quantile", "median") else f"({first}) * ({last})", None
            )
    except SpecError as error:
        problem = f"{excerpt(call.text(call.quantities), 60)} cannot be taken: {error.problem}"
        raise SpecError(problem, error.remedy) from None


def _with_calls(text: str, found: list[_Call], replacements: list[str]) -> str:
    for call, replacement in reversed(list(zip(found, replacements, strict=True))):
        text = text[: call.span[0]] + replacement + text[call.span[1] :]
    return text


def _outer(text: str, found: list[_Call]) -> Node:
    """The formula with a variable in place of each call."""
    names = [f"_{index}" for index in range(len(found))]
    try:
        return parse(bare := _with_calls(text, found, names), [*names, TIME.name])
    except SpecError as error:
        problem = error.problem.removesuffix(f" in {excerpt(bare, 60)}")
        outside = problem.startswith("unknown")
        remedy = "Put every random quantity inside E(...) or another statistic" if outside else error.remedy
        problem = re.sub(r" '_\d+'| at character \d+", "", problem)
        raise SpecError(f"{problem} outside the statistics of {excerpt(text, 60)}", remedy) from None


def _formula(call: _Call, quantities: list[Node]) -> Node:
    first, last = quantities[0], quantities[-1]
    match call.function:
        case "E":
            return apply("E", first)
        case "quantile" | "median":
            return apply("quantile", first, _probability(call.arguments[1]) if call.arguments[1:] else 0.5)
        case "sd":
            return _deviation(first)
        case "corr":
            return apply("/", apply("cov", first, last), apply("*", _deviation(first), _deviation(last)))
    return apply("cov", first, last)


def _deviation(quantity: Node) -> Node:
    return apply("sqrt", apply("pos", apply("cov", quantity, quantity)))


def _probability(text: str) -> float:
    remedy = "Give a probability between 0 and 1, such as 0.95 for the 95th percentile"
    try:
        value = constant_value(parse(text.removesuffix("%"), ())) or 0.0
    except SpecError:
        raise SpecError(f"{excerpt(text)} is not a number", remedy) from None
    if not 0 < (value := value / 100 if text.endswith("%") else value) < 1:
        raise SpecError(f"there is no quantile at {excerpt(text)}", remedy)
    return value
