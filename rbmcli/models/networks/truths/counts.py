"""The means of formulas of the numbers present, from each station's law."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping

import numpy as np

from rbmcli.arrays import Array
from rbmcli.formula import shapes
from rbmcli.formula.evaluate import evaluate
from rbmcli.formula.tree import TIME, Apply, Node, Variable, apply, substitute, variables
from rbmcli.models.networks.layout import Layout
from rbmcli.models.networks.terms import as_sum
from rbmcli.models.networks.truths.known import Counts

# Bounds the multiplications in adding up the numbers at several stations, to a few tenths of a second.
_MOST_WORK = 2e9
# A law that was cut off gives a mean only if its last tenth adds less than this share.
_SETTLED = 1e-13


class CountMeans:
    def __init__(self, layout: Layout, counts: Mapping[int, Counts]) -> None:
        self._layout, self._counts = layout, counts
        self._totals: dict[frozenset[int], Array | None] = {}

    def mean(self, term: Node) -> float:
        found = variables(term)
        stations = self._stations(term)
        if TIME in found or not stations <= self._counts.keys():
            return math.nan
        if len(stations) == 1:
            return self._at_one(term, *stations)
        if not (isinstance(term, Apply) and all(self._counts[station].independent for station in stations)):
            return math.nan
        first, last = term.arguments[0], term.arguments[-1]
        if term.operator == "*" and variables(first) and variables(last):
            return (
                math.nan
                if self._stations(first) & self._stations(last)
                else self.mean(first) * self.mean(last)
            )
        return self._of_a_total(term, stations)

    def _stations(self, term: Node) -> set[int]:
        """With -1 for a count of only some of a station's jobs."""
        layout, stations = self._layout, set()
        for label in (str(each.label) for each in variables(term) - {TIME}):
            station = layout.place(label)[0]
            stations.add(station if layout.steps_named(label) == layout.steps_at[station] else -1)
        return stations

    def _at_one(self, term: Node, station: int) -> float:
        keys = self._layout.stations[station]
        servers = math.inf if keys.discipline == "sharing" else keys.most_servers
        plain = substitute(term, lambda count: Variable(count.name))
        return _mean(plain, self._counts[station].chances, servers, self._is_whole({station}))

    def _is_whole(self, stations: set[int]) -> bool:
        """Whether the laws were not cut off."""
        laws = ((self._counts[k], self._layout.stations[k].room) for k in stations)
        return all(
            not law.independent or (law.chances is not None and len(law.chances) > room) for law, room in laws
        )

    def _of_a_total(self, term: Apply, stations: set[int]) -> float:
        """A function of the sum of some stations' numbers, such as `sum(number) > 20`."""
        inner, *others = (part for part in term.arguments if shapes.constant_value(part) is None)
        total = as_sum(inner)
        plain = all(isinstance(t, Variable) and t.name == "number" and w == 1 for t, w in total.terms.items())
        if others or not plain or len(total.terms) != len(stations):
            return math.nan
        if (key := frozenset(stations)) not in self._totals:
            self._totals[key] = self._total(stations)
        shifted = apply("+", Variable("number"), total.offset)
        outer = Apply(term.operator, tuple(shifted if part is inner else part for part in term.arguments))
        return _mean(outer, self._totals[key], math.inf, self._is_whole(stations))

    def _total(self, stations: set[int]) -> Array | None:
        laws, length = [], 0
        for station in sorted(stations):
            if (law := self._counts[station].chances) is None or (
                length := length + len(law)
            ) ** 2 > _MOST_WORK:
                return None
            laws.append(law)
        return functools.reduce(lambda a, b: np.trim_zeros(np.convolve(a, b), "b"), laws)


def _mean(formula: Node, chances: Array | None, servers: float, whole: bool) -> float:
    if chances is None:
        return math.nan
    numbers = np.arange(len(chances), dtype=float)
    values = {"number": numbers, "queue": np.maximum(numbers - servers, 0)}
    parts = chances * evaluate(formula, values.__getitem__)
    settled = whole or abs(parts[len(parts) * 9 // 10 :]).sum() <= _SETTLED * abs(parts).sum()
    return float(parts.sum()) if settled else math.nan
