"""Loops of stations that can block each other for ever."""

from __future__ import annotations

import math
from collections.abc import Mapping

from rbmcli.models.networks.layout import Layout


def trapped(waits_for: Mapping[int, set[int]]) -> list[int]:
    """The largest set of stations that wait only for each other."""
    kept = set(waits_for)
    while free := {station for station in kept if not waits_for[station] <= kept}:
        kept -= free
    return sorted(kept)


def blocking_links(layout: Layout) -> dict[int, set[int]]:
    """For each station, the others that can hold up its finished jobs."""
    links: dict[int, set[int]] = {}
    for step in (layout.steps[index] for index in layout.visited):
        returns = step.finishing and layout.population(step.job_class)
        for index in [*step.to, *([layout.first_steps[step.job_class]] if returns else [])]:
            station = layout.stations[target := layout.steps[index].station]
            if target != step.station and station.room < math.inf and station.when_full == "block":
                links.setdefault(step.station, set()).add(target)
    return links


def _on_loops(links: Mapping[int, set[int]]) -> list[int]:
    kept = set(links)
    while True:
        onward = {station for station in kept if links[station] & kept}
        if (looping := onward & set().union(*(links[station] for station in onward))) == kept:
            return sorted(kept)
        kept = looping


def blocking_loop(layout: Layout) -> list[int]:
    """The stations on or between loops of blocking. Without any there is no deadlock."""
    return _on_loops(blocking_links(layout))


def eventual_deadlock(layout: Layout) -> list[int]:
    """Those of `blocking_loop` that jobs from outside can fill, and from which none gives up."""

    def fills(station: int) -> bool:
        steps = [layout.steps[index] for index in layout.steps_at[station] if index in layout.visited]
        queues = layout.stations[station].room > layout.stations[station].most_servers
        return any(not layout.population(s.job_class) and not (queues and s.patience) for s in steps)

    return _on_loops({station: to for station, to in blocking_links(layout).items() if fills(station)})
