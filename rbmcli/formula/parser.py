"""A recursive-descent parser for measures and model formulas. Nothing is evaluated as Python."""

from __future__ import annotations

import functools
import math
import re
from collections.abc import Collection

from rbmcli import limits
from rbmcli.errors import SpecError, excerpt, listed, suggest
from rbmcli.formula.functions import CALLABLE
from rbmcli.formula.tree import (
    COMPARISONS,
    REDUCTIONS,
    Apply,
    Constant,
    Node,
    Variable,
    apply,
    walk,
)

_TOKEN = re.compile(
    r"""\s*(?:
        (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
      | (?P<name>[^\W\d]\w*)
      | (?P<symbol>\*\*|[<>=!]=|\S)
      | (?P<end>\Z))""",
    re.VERBOSE,
)
_LABEL = re.compile(r"""\((?:\s*"([^"]*)"\s*|\s*'([^']*)'\s*|((?:[^()]|\([^()]*\))*))\)""")


def parse(
    text: str, names: Collection[str], labelled: Collection[str] = (), functions: Collection[str] = ()
) -> Node:
    """Parse `text`, whose variables are `names`. Those in `labelled` may take a label: `wait(pack)`.

    `functions` are further ones of one argument, such as `PATH_FUNCTIONS` in a measure.
    """
    if len(text) > limits.FORMULA_LENGTH:
        raise SpecError(f"the formula is over {limits.FORMULA_LENGTH:,} characters long", "Shorten it")
    return _Parser(text, names, labelled, (*CALLABLE, *REDUCTIONS, *functions)).formula()


def _depth(node: Node) -> int:
    depth, layer = 0, [node]
    while layer := [argument for part in layer if isinstance(part, Apply) for argument in part.arguments]:
        depth += 1
        if depth > limits.FORMULA_DEPTH:
            break
    return depth


class _Parser:
    def __init__(
        self, text: str, names: Collection[str], labelled: Collection[str], functions: Collection[str]
    ) -> None:
        self.text, self.names, self.labelled, self.functions = text, names, labelled, functions
        self.nesting = 0
        self.scan(0)

    def scan(self, position: int) -> None:
        match = _TOKEN.match(self.text, position)
        assert match is not None and match.lastgroup is not None
        self.kind, self.token = match.lastgroup, match[match.lastgroup]
        self.start, self.end = match.span(match.lastgroup)

    def take(self) -> str:
        token = self.token
        self.scan(self.end)
        return token

    def error(self, problem: str, remedy: str) -> SpecError:
        return SpecError(f"{problem} in {excerpt(self.text, 60)}", remedy)

    def unexpected(self, wanted: str) -> SpecError:
        found = "the end" if self.kind == "end" else f"{excerpt(self.token)} at character {self.start + 1}"
        remedy = "Write == to test for equality" if self.token == "=" else f"Put {wanted} there"
        return self.error(f"did not expect {found}", remedy)

    def too_deep(self) -> SpecError:
        return self.error(
            f"operations nest more than {limits.FORMULA_DEPTH} deep",
            "Simplify it; sum(a, b, ...) adds any number of terms",
        )

    def formula(self) -> Node:
        node = self.comparison()
        if self.kind != "end":
            raise self.unexpected("an operator such as *")
        if _depth(node) > limits.FORMULA_DEPTH:
            raise self.too_deep()
        return node

    def comparison(self) -> Node:
        tests: list[Apply] = []
        left = self.sum()
        while self.token in COMPARISONS:
            if tests:
                self.refuse_nested_chain(left)
            tests.append(apply(self.take(), left, self.sum()))
            left = tests[-1].arguments[1]
        return functools.reduce(functools.partial(apply, "*"), tests) if tests else left

    def refuse_nested_chain(self, middle: Node) -> None:
        # The middle of a < b < c is used twice, so chains within chains would double in size at each depth.
        if any(isinstance(part, Apply) and part.operator in COMPARISONS for part in walk(middle)):
            raise self.error("a comparison stands in the middle of another", "Multiply the comparisons")

    def sum(self) -> Node:
        node = self.product()
        while self.token in ("+", "-"):
            node = apply(self.take(), node, self.product())
        return node

    def product(self) -> Node:
        node = self.signed()
        while self.token in ("*", "/", "%"):
            node = apply(self.take(), node, self.signed())
        return node

    def signed(self) -> Node:
        self.nesting += 1
        if self.nesting > limits.FORMULA_DEPTH:
            raise self.too_deep()
        if self.token in ("+", "-"):
            node = apply("neg", self.signed()) if self.take() == "-" else self.signed()
        else:
            node = self.atom()
            if self.token in ("^", "**"):
                self.take()
                node = apply("^", node, self.signed())
        self.nesting -= 1
        return node

    def atom(self) -> Node:
        if self.kind == "number":
            if not math.isfinite(value := float(self.take())):
                raise self.error("a number is too large", "Keep it below 1e308")
            return Constant(value)
        if self.kind == "name":
            return self.named(self.take())
        if self.token != "(":
            raise self.unexpected("a number or a name")
        self.take()
        node = self.comparison()
        self.close()
        return node

    def close(self) -> None:
        if self.token != ")":
            raise self.unexpected("a closing bracket")
        self.take()

    def named(self, name: str) -> Node:
        if name in self.labelled and self.token == "(":
            return Variable(name, self.label())
        if name in self.names:
            return Variable(name)
        if name == "pi":
            return Constant(math.pi)
        if name in self.functions:
            return self.call(name)
        if self.token == "(":
            known = (*self.functions, *self.labelled)
            raise self.error(f"unknown function {excerpt(name)}", suggest(name, known))
        raise self.error(f"unknown name {excerpt(name)}", f"Use {listed(self.names) or 'numbers only'}")

    def label(self) -> str:
        if (match := _LABEL.match(self.text, self.start)) is None:
            raise self.error("a bracket is not closed", "Close it, or put the name in quotes")
        self.scan(match.end())
        return next(group for group in match.groups() if group is not None).strip()

    def call(self, name: str) -> Node:
        if self.token != "(":
            raise self.unexpected(f"the argument of {name} in brackets")
        self.take()
        arguments = [self.comparison()]
        while self.token == "," and name in REDUCTIONS:
            self.take()
            arguments.append(self.comparison())
        self.close()
        return apply(name, *arguments)
