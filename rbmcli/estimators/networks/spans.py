"""The table `spans`: the demand, the staff and the waits at each station between one time and the next."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from rbmcli.arrays import Array
from rbmcli.models.networks import schedules
from rbmcli.models.networks.activity import Rows, rows_of
from rbmcli.models.networks.traffic import Traffic

# Every batch stores the table's sums, so a larger one is left out.
_MOST_ROWS = 2000
_TALLIES = ("offered", "queue_area", "waits", "visits")


def span_sums(tallies: Array, traffic: Traffic) -> dict[str, Array]:
    """From a batch's tallies, of shape (replications, spans, steps)."""
    spans, stations = tallies.shape[1], len(traffic.servers)
    if spans < 2 or spans * stations > _MOST_ROWS:
        return {}
    by_step = [tallies[name].sum(axis=0) for name in _TALLIES]
    sums = np.zeros((stations, spans, len(_TALLIES) + 1))
    np.add.at(sums, traffic.station, np.transpose([*by_step, by_step[0] * traffic.holding]))
    return {"spans": sums}


def span_rows(means: Array, traffic: Traffic, times: Sequence[float], jobs_followed: bool) -> Rows:
    """`means` are the sums for one replication. Waits are whole only if jobs were followed to their end."""
    layout, edges = traffic.layout, [0.0, *times]
    offered, queued, waits, visits, work = np.moveaxis(means, -1, 0)
    lengths, on_duty = np.diff(edges), np.empty_like(offered)
    for row, station in zip(on_duty, layout.stations, strict=True):
        if isinstance(station.servers, dict):
            shifts = schedules.steps_of(station.servers)
            row[:] = [schedules.average(*shifts, *span, layout.period) for span in itertools.pairwise(edges)]
        else:
            row[:] = station.most_servers
    columns = {
        "station": np.array(layout.names)[:, None],
        "since": edges[:-1],
        "until": times,
        "arrival_rate": offered / lengths,
        "demand": work / lengths,
        "servers": on_duty,
        "queue": queued / lengths,
        "wait": np.divide(waits, visits, out=np.full_like(waits, np.nan), where=(visits > 0) & jobs_followed),
    }
    return rows_of({name: np.broadcast_to(column, offered.shape).ravel() for name, column in columns.items()})
