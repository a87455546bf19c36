"""Turns the measures into ratios of sums that a run of the engine gives."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rbmcli.arrays import Array
from rbmcli.estimators.networks.blueprint import Blueprint
from rbmcli.estimators.networks.followed import PathReader, tracking_of
from rbmcli.estimators.networks.logged import (
    Counts,
    Log,
    StretchReader,
    TimesReader,
    at_time,
    not_finite,
    sums_lookup,
)
from rbmcli.estimators.networks.ratios import Ratios
from rbmcli.estimators.networks.runs import Runs, Timetable, replicate
from rbmcli.formula import shapes
from rbmcli.formula.evaluate import evaluate
from rbmcli.formula.measures import Measures
from rbmcli.formula.trackers import Tracking
from rbmcli.formula.tree import TIME, Node, Variable, variables
from rbmcli.models.base import STEADY
from rbmcli.models.networks.layout import Layout
from rbmcli.models.networks.ranges import Ranges
from rbmcli.models.networks.terms import TOTAL, as_sum, subject

# For each name, the tallies whose ratio is its mean.
_TALLIES = {
    "wait": ("waits", "visits"),
    "sojourn": ("sojourns", "visits"),
    "number": ("number_area", "elapsed"),
    "queue": ("queue_area", "elapsed"),
    "utilisation": ("work_area", "duty"),
    "throughput": ("served", "elapsed"),
    "lost": ("lost", "offered"),
    "abandoned": ("abandoned", "offered"),
    TOTAL: ("journey_times", "journeys"),
}
# Every step of a station holds the whole of these.
_SHARED_TALLIES = ("elapsed", "duty")
# Times are rounded to about this share of the clock's last reading, which is well above its own rounding.
_RESOLUTION = 1e-11
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Readings:
    """Of shape (replications, spans, terms). A term's mean is its expected total over its expected base."""

    totals: Array
    bases: Array
    runs: Runs


class _Tallied:
    """Terms that read one tally, each summed over its own steps."""

    def __init__(self, tally: str, steps: dict[int, list[int]]) -> None:
        self._tally, self.columns = tally, list(steps)
        own = [each[:1] if tally in _SHARED_TALLIES else each for each in steps.values()]
        self._steps, self._starts = np.concatenate(own), np.cumsum([0, *map(len, own[:-1])])

    def of(self, tallies: Array) -> Array:
        return np.add.reduceat(tallies[self._tally][..., self._steps], self._starts, axis=-1)


class Readout:
    """Made once for an estimator. It marks the steps of the blueprint whose logs it needs."""

    def __init__(self, blueprint: Blueprint, measures: Measures, time: float) -> None:
        self.blueprint, self._steady = blueprint, time == STEADY
        layout = blueprint.layout
        self.times = measures.times or [time]
        ranges, spans = Ranges(layout, time), {each: span for span, each in enumerate(self.times)}
        columns: dict[Node, int] = {}
        cells: dict[tuple[int, int], int] = {}
        rows: list[tuple[float, dict[int, float]]] = []
        for row in measures.rows:
            span = spans[row.time or time]
            total = as_sum(row.formula if self._steady else at_time(row.formula, self.times[span]))
            offset, weights = total.offset, {}
            for term, weight in total.terms.items():
                if (
                    known := ranges.value_of(term, self.times[span - 1] if span else 0.0, self.times[span])
                ) is None:
                    column = columns.setdefault(term, len(columns))
                    weights[cells.setdefault((span, column), len(cells))] = weight
                else:
                    offset += weight * known
            rows.append((offset, weights))
        self.terms = list(columns)
        self.cells = np.array(list(cells), dtype=int).reshape(-1, 2).T
        """The span and the term of each ratio that a row reads. In steady state they are just the terms."""
        self.ratios = Ratios(rows)
        self.certain = np.array([not weights or ranges.deterministic for _, weights in rows])
        self.steps = [steps_read(term, layout) for term in self.terms]
        self.follows_jobs = any(
            subject(term) in ("visit", "journey") or getattr(term, "name", "") == "abandoned"
            for term in self.terms
        )
        self._sort_terms(layout)

    def _sort_terms(self, layout: Layout) -> None:
        totals: dict[str, dict[int, list[int]]] = {}
        bases: dict[str, dict[int, list[int]]] = {}
        self._timed: dict[tuple[tuple[int, ...], bool], list[int]] = {}
        states: dict[tuple[frozenset[Variable], bool], list[int]] = {}
        for column, (term, steps) in enumerate(zip(self.terms, self.steps, strict=True)):
            kind = subject(term)
            if isinstance(term, Variable):
                total, base = _TALLIES[term.name]
                if kind == "state" and not self._steady:
                    totals.setdefault(term.name, {})[column] = steps
                else:
                    totals.setdefault(total, {})[column] = bases.setdefault(base, {})[column] = steps
            elif kind == "state":
                states.setdefault((frozenset(variables(term)), shapes.follows_path(term)), []).append(column)
                if self._steady:
                    bases.setdefault("elapsed", {})[column] = [0]
            else:
                self._timed.setdefault((tuple(steps), kind == "journey"), []).append(column)
                bases.setdefault("journeys" if kind == "journey" else "visits", {})[column] = steps
                self.blueprint.steps["logs_journeys" if kind == "journey" else "logs_times"][steps] = 1
        self._totals, self._bases = ([_Tallied(*item) for item in each.items()] for each in (totals, bases))
        self._states: list[tuple[list[int], Counts]] = []
        self._paths: list[tuple[list[int], Counts, Tracking]] = []
        for (_, follows), own in states.items():
            counts = Counts([self.terms[k] for k in own], layout)
            if follows:
                self._paths.append((own, counts, tracking_of(counts, self.times)))
            else:
                self._states.append((own, counts))
            if self._steady or follows:
                self.blueprint.steps["logs_changes"][counts.steps] = 1

    def tallied(self, tallies: Array) -> tuple[Array, Array]:
        """The totals and bases as far as tallies give them, with terms in place of steps on the last axis."""
        shape = *tallies.shape[:-1], len(self.terms)
        totals, bases = np.zeros(shape), np.ones(shape)
        for out, parts in ((totals, self._totals), (bases, self._bases)):
            for part in parts:
                out[..., part.columns] = part.of(tallies)
        return totals, bases

    def run(self, plan: Timetable, keys: Array, checkpoint: Callable[[], None]) -> Readings:
        size, spans, steps = len(keys), len(plan.ends), len(self.blueprint.steps)
        rows, scale = size * (spans + 1), 10.0 ** -math.ceil(math.log10(_RESOLUTION * plan.ends[-1]))
        timed = [
            (own, TimesReader(*about, [self.terms[k] for k in own], rows, scale))
            for about, own in self._timed.items()
        ]
        stretched = [(own, StretchReader(counts, rows)) for own, counts in self._states if self._steady]
        followed = [(own, PathReader(counts, tracking, size)) for own, counts, tracking in self._paths]

        def read(times: Array, changes: Array) -> None:
            for entries, readers in ((times, timed), (changes, stretched), (changes, followed)):
                if len(entries) and readers:
                    log = Log(entries, steps)
                    for _, reader in readers:
                        reader.read(log)

        runs = replicate(self.blueprint, plan, keys, checkpoint, read)
        totals, bases = self.tallied(runs.tallies)
        for own, logged in [(own, each.totals) for readers in (timed, stretched) for own, each in readers]:
            totals[..., own] = logged.sums().reshape(size, spans + 1, -1)[:, :-1]
        for own, _ in stretched:
            # An event that always held must come out as exactly 1, though its stretches were rounded.
            whole = abs(totals[..., own] - bases[..., own]) < _ROUNDING * bases[..., own]
            totals[..., own] = np.where(whole, bases[..., own], totals[..., own])
        for own, counts in () if self._steady else self._states:
            lookup = sums_lookup(counts.at_ends(runs.tallies))
            for column, formula in zip(own, counts.formulas, strict=True):
                totals[..., column] = evaluate(formula, lookup)
        for own, path in followed:
            totals[..., own] = path.values(runs.tallies)
        if not self._steady and not np.isfinite(totals[:, self.cells[0], self.cells[1]]).all():
            raise not_finite()
        return Readings(totals, bases, runs)


def steps_read(term: Node, layout: Layout) -> list[int]:
    found: set[int] = set()
    for variable in variables(term) - {TIME}:
        journey = variable.name == TOTAL
        found.update(layout.steps_of(variable.label) if journey else layout.steps_named(str(variable.label)))
    return sorted(found)
