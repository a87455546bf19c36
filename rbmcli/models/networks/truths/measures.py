"""The closed form of a measure, from what is known of each step."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np

from rbmcli.arrays import Array
from rbmcli.formula import shapes
from rbmcli.formula.measures import Measures
from rbmcli.formula.tree import TIME, Apply, Node, Variable, variables
from rbmcli.models.base import STEADY
from rbmcli.models.networks.terms import COUNTS, TOTAL, as_sum, subject
from rbmcli.models.networks.traffic import Traffic
from rbmcli.models.networks.truths.counts import CountMeans
from rbmcli.models.networks.truths.known import Known
from rbmcli.models.networks.truths.steady import steady_state
from rbmcli.models.networks.truths.time_laws import MOST_PHASES, Phases, TimeLaw
from rbmcli.models.networks.truths.transient import at_a_time

_HIGHEST_POWER = 8
# A chance below this, found by taking another from 1, has lost too many digits to rounding.
_CANCELLED = 1e-9


def network_truths(traffic: Traffic, measures: Measures, time: float) -> list[float | None]:
    with np.errstate(all="ignore"):
        if time == STEADY:
            mean = _SteadyMeans(steady_state(traffic)).mean
        else:
            counts = CountMeans(traffic.layout, at_a_time(traffic, time))

            def mean(term: Node) -> float:
                return counts.mean(term) if subject(term) == "state" else math.nan

        return [_truth(row.formula, mean) for row in measures.rows]


def _truth(formula: Node, mean: Callable[[Node], float]) -> float | None:
    total = as_sum(formula)
    try:
        value = total.offset + sum(weight * mean(term) for term, weight in total.terms.items())
    except OverflowError:
        return None
    return float(value) if math.isfinite(value) else None


def _average(values: Array, weights: Array) -> float:
    """The weights need not be known if the values agree."""
    return values[0] if (values == values[0]).all() else values @ weights / weights.sum()


class _SteadyMeans:
    def __init__(self, known: Known) -> None:
        self._known, self._layout = known, known.traffic.layout
        self._admitted, self._served = known.admitted, known.served
        self._counts = CountMeans(self._layout, known.counts)

    def mean(self, term: Node) -> float:
        if TIME in (found := variables(term)) or not found or (about := subject(term)) is None:
            return math.nan
        if about == "state" and not isinstance(term, Variable):
            return self._counts.mean(term)
        first, *others = found
        named = (
            self._layout.steps_of(first.label)
            if first.name == TOTAL
            else self._layout.steps_named(str(first.label))
        )
        steps = [step for step in named if self._known.traffic.reached[step]]
        if others or not steps:
            return 0.0 if isinstance(term, Variable) else math.nan
        if first.name == TOTAL:
            return self._journey(steps) if term == first else _of_a_time(term, self._journey_law(steps))
        if term == first:
            value = self._plain(first.name, steps)
            return self._counts.mean(term) if math.isnan(value) and first.name in COUNTS else value
        laws: Mapping[int, TimeLaw] = self._known.waits if first.name == "wait" else self._known.sojourns
        return _average(np.array([_of_a_time(term, laws.get(step)) for step in steps]), self._admitted[steps])

    def _plain(self, name: str, steps: list[int]) -> float:
        known = self._known
        if name in ("wait", "sojourn"):
            return _average(getattr(known, name)[steps], self._admitted[steps])
        if name in ("lost", "abandoned"):
            return _average(getattr(known, name)[steps], known.offered[steps])
        if name in COUNTS:
            times = (known.sojourn if name == "number" else known.wait)[steps]
            return float(times @ self._admitted[steps]) if times.any() else 0.0
        if name == "throughput":
            return self._served[steps].sum()
        place = known.places[known.traffic.station[steps[0]]]
        return (
            math.nan if place.scheduled else self._served[steps] @ known.traffic.means[steps] / place.servers
        )

    @cached_property
    def _finishing(self) -> Array:
        return np.array([step.finishing for step in self._layout.steps])

    def _journey(self, steps: list[int]) -> float:
        """By Little's law, where every job that is let in also finishes or has only the one step."""
        known, layout = self._known, self._layout
        alone = np.array([not layout.steps[step].to for step in steps]) & ~known.traffic.routing[
            :, steps
        ].any(axis=0)
        if ((known.lost[steps] != 0) | (known.abandoned[steps] != 0))[~alone].any():
            return math.nan
        times = np.where(known.abandoned[steps] == 0, known.sojourn[steps], known.served_sojourn[steps])
        if alone.all():
            return _average(times, self._served[steps])
        return times @ self._served[steps] / (self._finishing[steps] @ self._served[steps])

    def _journey_law(self, steps: list[int]) -> TimeLaw | None:
        """Of one step, or of a line of M/M/1 queues, whose sojourns are independent as no job overtakes."""
        known, layout = self._known, self._layout
        if len(steps) == 1:
            return None if layout.steps[steps[0]].to else known.sojourns.get(steps[0])
        places = [known.places[layout.steps[step].station] for step in steps]
        onward = sorted((list(layout.steps[step].to.values()) for step in steps), key=len)
        entries = np.count_nonzero(known.traffic.arrivals[steps])
        if len(steps) > MOST_PHASES or entries != 1 or onward != [[], *[[1.0]] * (len(steps) - 1)]:
            return None
        if all(
            p.index in known.product_form and len(p.steps) == p.servers == 1 and not p.never_waits
            for p in places
        ):
            return Phases.in_turn(1 / known.sojourn[steps])
        return None


def _of_a_time(term: Node, law: TimeLaw | None) -> float:
    """A whole power of the time, or its comparison with a number."""
    if law is None or not isinstance(term, Apply):
        return math.nan
    if term.operator == "^" and isinstance(term.arguments[0], Variable):
        power = shapes.constant_value(term.arguments[1])
        return law.moment(int(power)) if power and power in range(_HIGHEST_POWER + 1) else math.nan
    event = shapes.threshold(term)
    if event is None or not isinstance(event.quantity, Variable) or not math.isfinite(event.level):
        return math.nan
    if event.relation in ("==", "!=") and event.level:
        return math.nan
    certain = event.level < 0 or (event.level == 0 and event.relation in (">=", "<"))
    above = 1.0 if certain else law.exceeds(event.level)
    if event.relation in (">", ">=", "!="):
        return above
    return 1 - above if certain or 1 - above > _CANCELLED else math.nan
