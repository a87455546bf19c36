"""Tables of a network's loads and flows, for `rbm check` and to be stored beside the estimates."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from rbmcli.arrays import Array
from rbmcli.errors import listed
from rbmcli.models.base import Description
from rbmcli.models.networks.traffic import Traffic

Rows = list[dict[str, Any]]


def rows_of(columns: dict[str, Any]) -> Rows:
    lists = [np.asarray(column, dtype=object).tolist() for column in columns.values()]
    return [dict(zip(columns, row, strict=True)) for row in zip(*lists, strict=True)]


def _busiest(loads: Array) -> Array:
    return np.isclose(loads, loads.max(), rtol=1e-9, atol=0) & (loads > 0)


def station_rows(traffic: Traffic, served: Array | None = None, working: Array | None = None) -> Rows:
    """From each step's throughput and each station's utilisation, which by default are those offered."""
    if served is None or working is None:
        served = traffic.offered
        working = traffic.by_station(served * traffic.means) / np.maximum(traffic.servers, 1e-300)
    return rows_of(
        {
            "station": traffic.layout.names,
            "throughput": traffic.by_station(served),
            "utilisation": working,
            "bottleneck": _busiest(traffic.loads_of(served)).astype(int),
            "accuracy": np.where(traffic.by_station(served) > 0, "exact", "unreached"),
            "servers": traffic.servers,
        }
    )


def describe(traffic: Traffic, steady: bool) -> Description:
    """The load of each station, and each class's part in it."""
    layout, loads = traffic.layout, traffic.loads
    columns: dict[str, Any] = {
        "station": layout.names,
        "servers": ["unlimited" if math.isinf(count) else f"{count:.4g}" for count in traffic.servers],
        "flow": traffic.by_station(traffic.offered),
        "load": loads,
    }
    classes = np.array([step.job_class for step in layout.steps])
    for index, name in enumerate(layout.class_names if len(layout.classes) > 1 else ()):
        columns[f"of {name}"] = traffic.loads_of(traffic.offered * (classes == index))
    facts = {}
    if busiest := listed(np.array(layout.names)[_busiest(loads)]):
        facts["bottleneck"] = (
            f"{busiest}, with {'utilisation' if traffic.flows_are_known else 'load'} {loads.max():.3g}"
        )
    facts["load"] = "the share of a station's server time that its jobs need, repairs included"
    if not traffic.flows_are_known:
        facts["flow"] = (
            "as if no job were lost or gave up, routes were chosen at random, and closed classes never waited"
        )
    if layout.changes_with_time:
        facts["averaged"] = f"over {'the period, ' if steady else 'the time up to '}{traffic.until:g}"
    return Description(facts, rows_of(columns))
