"""What goes on in a network, as the tables `stations`, `flows` and `journeys` beside the estimates."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from rbmcli.arrays import Array
from rbmcli.models.networks.traffic import Traffic

Rows = list[dict[str, Any]]
# Tables are made at every look at the estimates, so a densely routed network goes without its flows.
_MOST_LINKS = 5000
# A time held that is a smaller share of the sojourn than this is only the rounding of a difference.
_ROUNDING = 1e-7


def rows_of(columns: dict[str, Any]) -> Rows:
    lists = [np.asarray(column, dtype=object).tolist() for column in columns.values()]
    return [dict(zip(columns, row, strict=True)) for row in zip(*lists, strict=True)]


def busiest(loads: Array) -> Array:
    return np.isclose(loads, loads.max(), rtol=1e-9, atol=0) & (loads > 0)


def _ratio(totals: Array, bases: Array) -> Array:
    return np.divide(totals, bases, out=np.zeros(len(totals)), where=bases > 0)


@dataclass(frozen=True)
class Activity:
    """Arrays by step. The first four count jobs per unit of time, and the rest are averages over time."""

    traffic: Traffic
    offered: Array
    lost: Array
    abandoned: Array
    served: Array
    number: Array
    queue: Array
    working: Array
    on_duty: Array
    """The servers of the step's station."""

    @classmethod
    def expected(cls, traffic: Traffic) -> Self:
        """From the traffic equations alone, which say nothing of queues."""
        flows, working = traffic.offered, traffic.offered * traffic.means
        unknown = np.full(len(flows), np.nan)
        return cls(
            traffic,
            flows,
            0 * flows,
            0 * flows,
            flows,
            unknown,
            unknown,
            working,
            traffic.servers[traffic.station],
        )

    def tables(self, steady: bool) -> dict[str, Rows]:
        """Flows that the traffic equations give exactly are taken from them."""
        traffic = self.traffic
        known = self.expected(traffic) if steady and traffic.flows_are_known else self
        tables = {"stations": (self if traffic.layout.changes_with_time else known)._stations()}
        if sum(len(step.to) for step in traffic.layout.steps) <= _MOST_LINKS:
            tables["flows"] = known._flows()
            if steady:
                tables["journeys"] = self._journeys()
        return tables

    def _stations(self) -> Rows:
        traffic = self.traffic
        working = _ratio(self.working, self.on_duty) * np.isfinite(traffic.servers)[traffic.station]
        return rows_of(
            {
                "station": traffic.layout.names,
                "throughput": traffic.by_station(self.served),
                "utilisation": traffic.by_station(working),
                "bottleneck": busiest(traffic.by_station(working * traffic.holding / traffic.means)).astype(
                    int
                ),
                "accuracy": np.where(traffic.by_station(self.offered) > 0, "exact", "unreached"),
                "servers": traffic.servers,
            }
        )

    def _into(self, moves: dict[tuple[int, int], float]) -> Array:
        return np.bincount(
            np.array([target for _, target in moves], int), list(moves.values()), len(self.served)
        )

    def _moves(self) -> dict[tuple[int, int], float]:
        """Between steps. Jobs that choose the shortest queue make up what other flows leave unexplained."""
        steps, served = self.traffic.layout.steps, self.served.tolist()
        moves = {(k, to): served[k] * share for k, step in enumerate(steps) for to, share in step.to.items()}
        random = {link: rate for link, rate in moves.items() if not steps[link[0]].shortest}
        rest = np.maximum(self.offered - self._into(random) - self.traffic.arrivals, 0)
        for k, step in enumerate(steps):
            if step.shortest and (whole := rest[list(step.to)].sum()):
                moves |= {(k, to): served[k] * (1 - step.finishing) * rest[to] / whole for to in step.to}
        return moves

    def _flows(self) -> Rows:
        layout, rates = self.traffic.layout, defaultdict[tuple[str, str, str], float](float)
        names = [layout.names[step.station] for step in layout.steps]
        for (origin, target), rate in self._moves().items():
            rates["moved", names[origin], names[target]] += rate
        for k, (name, step) in enumerate(zip(names, layout.steps, strict=True)):
            rates["arrived", "", name] += self.traffic.arrivals[k]
            home = names[layout.first_steps[step.job_class]] if self.traffic.closed[k] else ""
            rates["moved" if home else "finished", name, home] += self.served[k] * step.finishing
            rates["lost", name, ""] += self.lost[k]
            rates["abandoned", name, ""] += self.abandoned[k]
        return [
            {"kind": kind, "from": a, "to": b, "rate": float(rate)}
            for (kind, a, b), rate in rates.items()
            if rate > 0
        ]

    def _journeys(self) -> Rows:
        """Times per visit by Little's law, and visits per job that is let in, or per circuit."""
        layout, admitted = self.traffic.layout, self.offered - self.lost
        classes = np.array([step.job_class for step in layout.steps])
        leaving = self.served * [step.finishing for step in layout.steps] + self.abandoned
        # A job that is lost counts only if it came from another step, and so had been let in.
        jobs = np.bincount(classes, leaving + self.lost * _ratio(self._into(self._moves()), self.offered))
        cells: dict[tuple[int, int], int] = {}
        owners = [cells.setdefault((step.job_class, step.station), len(cells)) for step in layout.steps]
        rate, number, queue, working = (
            np.bincount(owners, part) for part in (admitted, self.number, self.queue, self.working)
        )
        held = number - queue - working
        columns = {
            "class": [layout.class_names[own] if layout.classes else "" for own, _ in cells],
            "station": [layout.names[station] for _, station in cells],
            "rate": rate,
            "visits": _ratio(rate, jobs[[own for own, _ in cells]]),
            "wait": _ratio(queue, rate),
            "service": _ratio(working, rate),
            "held": _ratio(np.where(held > _ROUNDING * number, held, 0), rate),
        }
        return [row for row in rows_of(columns) if row["visits"]]
