"""Sums formulas of one job's times, or of the numbers present, from the engine's logs."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from rbmcli.arrays import Array
from rbmcli.errors import SpecError
from rbmcli.formula import shapes
from rbmcli.formula.evaluate import evaluate
from rbmcli.formula.tree import (
    PATH_FUNCTIONS,
    TIME,
    Apply,
    Constant,
    Node,
    Variable,
    apply,
    substitute,
    variables,
)
from rbmcli.kernels.networks import logs
from rbmcli.models.networks.layout import Layout
from rbmcli.models.networks.terms import COUNTS, TOTAL, as_sum

Lookup = Callable[[str], Any]

_TIMES = {"wait": 0, "sojourn": 1, TOTAL: 1, "abandoned": 2}
_NO_EDGES = np.empty(0)


def not_finite() -> SpecError:
    return SpecError(
        "a measure is infinite or undefined for some job or some numbers present",
        "Rewrite it so that it is finite at every value, 0 included",
        ("measures",),
    )


class Totals:
    """Weighted sums of formulas, by row. All the thresholds on one quantity share a histogram."""

    def __init__(self, formulas: Sequence[Node], rows: int, scale: float | None = None) -> None:
        self._shape = rows, len(formulas)
        self._plain: list[tuple[int, Node, Array]] = []
        cuts: dict[Node, list[tuple[int, float, bool]]] = {}
        for column, formula in enumerate(formulas):
            event = shapes.threshold(formula)
            if event is None or event.relation in ("==", "!="):
                self._plain.append((column, formula, np.zeros((rows, 1))))
                continue
            level = event.level
            if scale and isinstance(event.quantity, Variable) and abs(level) * scale < 2**52:
                level = np.rint(level * scale) / scale
            edge = np.nextafter(level, -np.inf) if event.relation in (">=", "<") else level
            cuts.setdefault(event.quantity, []).append((column, edge, event.relation[0] == ">"))
        self._cuts = [
            (
                quantity,
                own,
                edges := np.unique([edge for _, edge, _ in own]),
                np.zeros((rows, len(edges) + 1)),
            )
            for quantity, own in cuts.items()
        ]

    def add(self, rows: Array, lookup: Lookup, weights: Array) -> None:
        for _, formula, out in self._plain:
            values = evaluate(formula, lookup) * weights
            logs.histogram(rows, values, values, _NO_EDGES, out)
        for quantity, _, edges, out in self._cuts:
            values = np.ascontiguousarray(evaluate(quantity, lookup))
            if not isinstance(quantity, Variable) and np.isnan(values).any():
                raise not_finite()
            logs.histogram(rows, values, weights, edges, out)

    def sums(self) -> Array:
        """Shape (rows, formulas)."""
        sums = np.empty(self._shape)
        for column, _, out in self._plain:
            sums[:, column] = out[:, 0]
        for _, own, edges, out in self._cuts:
            below, above = np.cumsum(out, axis=1), np.cumsum(out[:, ::-1], axis=1)[:, ::-1]
            for column, edge, exceeds in own:
                place = np.searchsorted(edges, edge)
                sums[:, column] = above[:, place + 1] if exceeds else below[:, place]
        if not np.isfinite(sums).all():
            raise not_finite()
        return sums


class Log:
    """Some entries of a log, from which those of any steps can be picked."""

    def __init__(self, entries: Array, steps: int) -> None:
        self.entries = entries
        self._order, self._starts = logs.group_by_step(np.ascontiguousarray(entries["step"]), steps)

    def of(self, steps: Sequence[int], in_order: bool) -> Array:
        parts = [self._order[self._starts[step] : self._starts[step + 1]] for step in steps]
        if len(parts) == 1:
            return parts[0]
        chosen = np.concatenate([self._order[:0], *parts])
        return np.sort(chosen) if in_order else chosen


class TimesReader:
    """For one batch: formulas of the visits to some steps, or of the journeys that end there."""

    def __init__(
        self, steps: Sequence[int], journeys: bool, formulas: Sequence[Node], rows: int, scale: float
    ) -> None:
        self._steps, self._journeys, self._scale = steps, journeys, scale
        self.totals = Totals(formulas, rows, scale)

    def read(self, log: Log) -> None:
        rows, times = logs.pick_times(log.entries, log.of(self._steps, False), self._journeys, self._scale)
        self.totals.add(rows, lambda name: times[_TIMES[name]], np.ones(len(rows)))


class Counts:
    """Formulas of the numbers present, rewritten in the fewest whole-numbered sums of the steps' counts."""

    def __init__(self, formulas: Sequence[Node], layout: Layout) -> None:
        self._sums: dict[tuple[tuple[Node, float], ...], Variable] = {}
        self.formulas = [self._lifted(formula) for formula in formulas]
        entries = [
            (step, COUNTS.index(count.name), column, weight)
            for column, terms in enumerate(self._sums)
            for count, weight in terms
            if isinstance(count, Variable)
            for step in layout.steps_named(str(count.label))
        ]
        self.steps = sorted({entry[0] for entry in entries}) or [0]
        self.places = np.zeros(len(layout.steps), np.int64)
        self.places[self.steps] = range(len(self.steps))
        self.weights = np.zeros((len(self.steps), 2, len(self._sums)))
        for step, kind, column, weight in entries:
            self.weights[self.places[step], kind, column] += weight

    def _lifted(self, node: Node) -> Node:
        if not variables(node) - {TIME}:
            return node
        if isinstance(node, Apply) and node.operator == "mean":
            return apply("/", self._lifted(Apply("sum", node.arguments)), len(node.arguments))
        total = as_sum(node)
        if not total.offset and all(
            isinstance(term, Variable) and term != TIME and weight % 1 == 0
            for term, weight in total.terms.items()
        ):
            return self._sums.setdefault(tuple(total.terms.items()), Variable(f"y{len(self._sums) + 1}"))
        assert isinstance(node, Apply)
        return Apply(node.operator, tuple(map(self._lifted, node.arguments)))

    def at_ends(self, tallies: Array) -> Array:
        """The sums at the end of each span, along the first axis."""
        counts = np.stack([tallies[name][..., self.steps] for name in COUNTS], axis=-1)
        return np.einsum("...pk,pks->s...", counts, self.weights)

    def memory(self) -> Array:
        """For `stretches`, at the start of a batch."""
        return np.zeros(1 + self.weights.shape[2] + 2 * len(self.steps))

    def stretches(self, log: Log, memory: Array) -> tuple[Array, Array]:
        return logs.pick_stretches(log.entries, log.of(self.steps, True), self.places, self.weights, memory)


def sums_lookup(sums: Array) -> Lookup:
    """For the formulas of `Counts`."""
    return lambda name: sums[int(name[1:]) - 1]


class StretchReader:
    """For one batch: the integrals over each span of formulas of the numbers present."""

    def __init__(self, counts: Counts, rows: int) -> None:
        self._counts, self._memory = counts, counts.memory()
        self.totals = Totals(counts.formulas, rows)

    def read(self, log: Log) -> None:
        rows, stretches = self._counts.stretches(log, self._memory)
        self.totals.add(rows, sums_lookup(stretches[2:]), np.ascontiguousarray(stretches[1]))


def at_time(node: Node, time: float) -> Node:
    """With a number for `t`, except within a function of the path."""
    if isinstance(node, Apply) and shapes.follows_path(node):
        inside = node.operator in PATH_FUNCTIONS
        return node if inside else Apply(node.operator, tuple(at_time(part, time) for part in node.arguments))
    return substitute(node, lambda variable: Constant(time) if variable == TIME else variable)
