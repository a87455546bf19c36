"""A network's loads, for `rbm check`."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from rbmcli.arrays import Array
from rbmcli.errors import listed
from rbmcli.models.base import Description
from rbmcli.models.networks.activity import busiest, rows_of
from rbmcli.models.networks.traffic import Traffic

# With more classes than this, a column for each would not fit a terminal.
_MOST_COLUMNS = 4


def describe(traffic: Traffic, steady: bool) -> Description:
    """The load of each station, and each class's part in it."""
    layout, loads, flows = traffic.layout, traffic.loads, traffic.offered
    columns: dict[str, Any] = {
        "station": layout.names,
        "servers": ["unlimited" if math.isinf(count) else f"{count:.4g}" for count in traffic.servers],
        "flow": traffic.by_station(flows),
        "load": loads,
    }
    classes = np.array([step.job_class for step in layout.steps])
    shares = {name: traffic.loads_of(flows * (classes == k)) for k, name in enumerate(layout.class_names)}
    if len(shares) > _MOST_COLUMNS:
        columns["largest parts"] = [_largest(shares, station) for station in range(len(loads))]
    elif len(shares) > 1:
        columns |= {f"of {name}": np.where(own > 0, own, np.nan) for name, own in shares.items()}
    facts = {}
    if names := listed(np.array(layout.names)[busiest(loads)]):
        plain = traffic.flows_are_known and (traffic.holding == traffic.means).all() and loads.max() < 1
        facts["bottleneck"] = f"{names}, with {'utilisation' if plain else 'load'} {loads.max():.3g}"
    facts["flow"] = "jobs per unit of time" + _supposing(traffic)
    facts["load"] = "the share of a station's server time that its jobs need"
    facts["load"] += ", repairs included" * any(station.uptime is not None for station in layout.stations)
    if layout.changes_with_time:
        facts["averaged"] = f"over {'the period, ' if steady else 'the time up to '}{traffic.until:g}"
    return Description(facts, rows_of(columns))


def _largest(shares: dict[str, Array], station: int) -> str:
    names = sorted(
        (name for name in shares if shares[name][station]), key=lambda name: -shares[name][station]
    )
    return listed((f"{name} {shares[name][station]:.3g}" for name in names), _MOST_COLUMNS)


def _supposing(traffic: Traffic) -> str:
    """What the flows leave out."""
    cases = {
        "none were lost or gave up": traffic.leaking,
        "they chose their queues at random": np.array([step.shortest for step in traffic.layout.steps]),
        "each closed class went as fast as it could alone": traffic.closed,
    }
    supposed = [words for words, steps in cases.items() if (steps & traffic.reached).any()]
    return f", if {' and '.join(supposed)}" if supposed else ""
