"""A network's heavy-traffic limit, which is how the estimators for reflected Brownian motion see it."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np

from rbmcli.arrays import Array
from rbmcli.errors import SpecError, excerpt, listed
from rbmcli.formula import shapes
from rbmcli.formula.measures import Measure, Measures
from rbmcli.formula.tree import Constant, Node, Variable, apply, substitute, variables
from rbmcli.models.base import Model
from rbmcli.models.networks.activity import Activity
from rbmcli.models.networks.layout import Layout
from rbmcli.models.networks.stations import Station
from rbmcli.models.networks.terms import TOTAL, as_sum, value_at
from rbmcli.models.networks.traffic import Traffic, reachable
from rbmcli.models.reflected.base import ReflectedModel
from rbmcli.models.reflected.process import Process

EXACT, APPROXIMATE, WEAK, UNREACHED = "exact", "approximate", "weak", "unreached"
# The load from which the approximation is good, and the same behind arrivals that are nearly regular.
_HEAVY_LOAD, _HEAVY_LOAD_IF_REGULAR = 0.8, 0.9
_REGULAR_SCV = 0.5
_BEYOND = ("servers", "capacity", "discipline", "patience", "uptime", "choose")


def beyond_the_limit(layout: Layout) -> str | None:
    """The first thing in a network that its Brownian model leaves out."""
    if layout.classes:
        return "`classes`"
    for station, step in zip(layout.stations, layout.steps, strict=True):
        for key in (key for key in _BEYOND if getattr(station, key) != Station.model_fields[key].default):
            return f"`{key}` at {excerpt(station.name)}"
        if math.isinf(step.service.scv):
            return f"the infinite variance of the service at {excerpt(station.name)}"
    for source in layout.sources:
        if source.batch or source.rate is not None or math.isinf(source.gaps.scv):
            return f"arrivals like those at {excerpt(layout.names[source.step])}"
    return None


class BrownianLimit(ReflectedModel):
    """Of an open network of single servers. Coordinate i is the work at station i, in mean services."""

    stations: list[Station]

    steady_only = True

    @classmethod
    def seeing(cls, layout: Layout, measures: Measures) -> tuple[Model, Measures]:
        """The limit, and the measures as formulas in its state."""
        if feature := beyond_the_limit(layout):
            raise SpecError(f"the Brownian approximation does not cover {feature}", "Use events")
        limit = cls.model_construct(stations=list(layout.stations))
        return limit, Measures(
            (Measure(row.name, limit._in_state(row)) for row in measures.rows), measures.dim
        )

    @cached_property
    def traffic(self) -> Traffic:
        return Traffic(Layout(self.stations, (), None), 1.0)

    @property
    def dimension(self) -> int:
        return len(self.stations)

    @cached_property
    def variabilities(self) -> tuple[Array, Array]:
        """The SCVs of each station's arrivals from outside, and of its services."""
        layout, arriving = self.traffic.layout, np.ones(self.dimension)
        arriving[[source.step for source in layout.sources]] = [source.gaps.scv for source in layout.sources]
        return arriving, np.array([step.service.scv for step in layout.steps])

    def process(self) -> Process:
        traffic, (arrival_scv, service_scv) = self.traffic, self.variabilities
        routing, flows = traffic.routing * traffic.reached[:, None], traffic.offered
        reflection = np.eye(len(flows)) - routing.T
        splitting = np.diag(flows @ routing) - routing.T * flows @ routing
        serving = reflection * (flows * service_scv) @ reflection.T
        covariance = np.diag(traffic.arrivals * arrival_scv) + serving + splitting
        # Rounding must not leave a trace of noise where the terms cancel.
        covariance[abs(covariance) < 1e-14 * np.sqrt(np.outer(flows, flows))] = 0
        drift = reflection @ (flows - 1 / traffic.means)
        return Process(drift, (covariance + covariance.T) / 2, reflection / np.diag(reflection), 0 * flows)

    def _in_state(self, row: Measure) -> Node:
        total = as_sum(row.formula)
        parts = [
            apply(
                "*", weight, self._mean_of(term) if isinstance(term, Variable) else self._of_a_wait(term, row)
            )
            for term, weight in total.terms.items()
        ]
        return apply("sum", total.offset, *parts) if parts else Constant(total.offset)

    def _mean_of(self, variable: Variable) -> Node:
        """A formula with the variable's mean. Numbers and the total follow from Little's law."""
        traffic = self.traffic
        if variable.name == TOTAL:
            numbers = (self._mean_of(Variable("number", name)) for name in traffic.layout.names)
            return apply("/", apply("sum", *numbers), traffic.arrivals.sum())
        index = traffic.layout.positions[str(variable.label)]
        known = {"utilisation": traffic.loads, "throughput": traffic.offered}
        if variable.name in known:
            return Constant(float(known[variable.name][index]))
        if not traffic.reached[index] or variable.name in ("lost", "abandoned"):
            return Constant(0.0)
        waiting = shapes.coordinate(index)
        services = waiting if variable.name in ("wait", "queue") else apply("+", waiting, 1)
        return apply(
            "*", (traffic.loads if variable.name in ("number", "queue") else traffic.means)[index], services
        )

    def _of_a_wait(self, term: Node, row: Measure) -> Node:
        """A job waits only if the server is busy, and then 1 / utilisation times as long as the mean.

        That keeps the mean and is exact for exponential queues, where the Brownian tail alone is not.
        """
        first, *others = variables(term)
        if others or first.name != "wait":
            raise SpecError(
                f"the Brownian model does not give {excerpt(row.name)}",
                "Use events, or ask for sums and multiples of means, or a function of one wait",
            )
        index = self.traffic.layout.positions[str(first.label)]
        if not (busy := float(self.traffic.loads[index])):
            return Constant(value_at(term, 0.0))
        delay = apply("*", self.traffic.means[index] / busy, shapes.coordinate(index))
        return apply(
            "+", apply("*", busy, substitute(term, lambda wait: delay)), (1 - busy) * value_at(term, 0.0)
        )

    def _downstream_of(self, sources: Array) -> Array:
        return reachable((self.traffic.routing > 0) & self.traffic.reached[:, None], sources)

    @cached_property
    def _bursty(self) -> Array:
        """Stations whose arrivals from outside are not Poisson."""
        found = np.zeros(self.dimension, dtype=bool)
        found[[source.step for source in self.traffic.layout.sources if not source.gaps.exponential]] = True
        return found

    @cached_property
    def _jackson(self) -> Array:
        """Stations that, with all upstream of them, have exponential service and Poisson arrivals."""
        general = np.array([not step.service.exponential for step in self.traffic.layout.steps])
        return ~self._downstream_of(self.traffic.reached & (self._bursty | general))

    @cached_property
    def accuracy(self) -> list[str]:
        """Of each mean wait. It is also exact for M/G/1: any service, fed by Poisson streams alone."""
        traffic = self.traffic
        feeders = (traffic.routing > 0) & traffic.reached[:, None]
        poisson = ~self._bursty & ~feeders[~self._jackson].any(axis=0)
        regular = self._downstream_of((traffic.arrivals > 0) & (self.variabilities[0] < _REGULAR_SCV))
        # Rounding must not decide for a load written as exactly the threshold.
        heavy = traffic.loads > np.where(regular, _HEAVY_LOAD_IF_REGULAR, _HEAVY_LOAD) - 1e-9
        return np.select([~traffic.reached, poisson, heavy], [UNREACHED, EXACT, APPROXIMATE], WEAK).tolist()

    def tables(self) -> dict[str, list[dict[str, Any]]]:
        tables = Activity.expected(self.traffic).tables(steady=True)
        rows = zip(tables["stations"], self.accuracy, strict=True)
        return tables | {"stations": [row | {"accuracy": grade} for row, grade in rows]}

    def notes(self, measures: Measures) -> list[str]:
        grades = dict(zip(self.traffic.layout.names, self.accuracy, strict=True))
        exact, weak = ([name for name in grades if grades[name] == grade] for grade in (EXACT, WEAK))
        if is_jackson := self._jackson.all():
            notes = ["This is a Jackson network, for which the Brownian approximation is exact."]
        elif not weak and APPROXIMATE not in grades.values():
            notes = ["Every station is M/G/1, for which the Brownian approximation's means are exact."]
        else:
            notes = [
                "The intervals cover the Brownian approximation, not its gap to the real queues, which the "
                "estimator `events` simulates."
            ]
            notes += [f"The means are exact at {listed(exact)} (M/G/1 or Jackson)."] * bool(exact)
        if weak:
            notes.append(
                f"The approximation is weak at {listed(weak)}, where the load is light: such a wait is "
                "short, but can be off by a quarter, or several times over if arrivals are nearly regular."
            )
        if not is_jackson and any(line is None for line in measures.lines):
            notes.append(
                "Brownian tails of a wait are approximate: a job is taken to wait with probability equal to "
                "the utilisation, and then for the Brownian wait divided by it."
            )
        return notes
