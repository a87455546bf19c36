"""Finds which closed form, if any, holds at each station in steady state.

Poisson streams that pass through quasi-reversible stations come out Poisson. So a station is solved if all
that lies upstream of it is of that kind, and either it is too, or no job ever comes back to it.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from rbmcli.models.networks.layout import Source
from rbmcli.models.networks.times import Time
from rbmcli.models.networks.traffic import Traffic
from rbmcli.models.networks.truths import birth_death, one_server, priorities
from rbmcli.models.networks.truths.closed import solve_closed
from rbmcli.models.networks.truths.known import Known, Place, one_exponential
from rbmcli.models.networks.truths.time_laws import NO_WAIT


class Links:
    """How the stations that some steps are at affect each other."""

    def __init__(self, traffic: Traffic, steps: Iterable[int]) -> None:
        layout = traffic.layout
        self.next: list[set[int]] = [set() for _ in layout.stations]
        self.choosing: set[int] = set()
        """Stations that jobs are sent to by the shortest queue."""
        for step in (layout.steps[index] for index in steps):
            targets = {layout.steps[target].station for target in step.to}
            self.next[step.station] |= targets
            self.choosing |= targets if step.shortest else set()
        blocks = np.isfinite(traffic.room) & [station.when_full == "block" for station in layout.stations]
        # A job of the backlog can be blocked for ever, so steps that are only visited early on count too.
        early = (layout.steps[index] for index in layout.visited)
        self.blocked = {step.station for step in early if blocks[traffic.station[list(step.to)]].any()}
        self.sources: list[list[Source]] = [[] for _ in layout.stations]
        for source in layout.sources:
            self.sources[layout.steps[source.step].station].append(source)

    def after(self, stations: Iterable[int]) -> set[int]:
        """The stations that jobs from these go on to, sooner or later."""
        found: set[int] = set()
        pending = list(stations)
        while pending:
            pending += (new := self.next[pending.pop()] - found)
            found |= new
        return found

    def groups(self, connection: str) -> list[int]:
        """A label for each station, shared by those that are weakly or strongly connected."""
        pairs = [
            (origin, target) for origin, targets in enumerate(self.next) for target in {origin, *targets}
        ]
        graph = sparse.csr_matrix((np.ones(len(pairs)), tuple(zip(*pairs, strict=True))))
        return list(csgraph.connected_components(graph, connection=connection)[1])

    def on_loops(self) -> set[int]:
        labels = self.groups("strong")
        return {
            origin
            for origin, targets in enumerate(self.next)
            if any(labels[k] == labels[origin] for k in targets)
        }


def is_poisson(source: Source) -> bool:
    """Of its arrivals, each of which may be a batch."""
    return source.gaps.exponential and source.rate is None


@functools.lru_cache(maxsize=4)
def steady_state(traffic: Traffic) -> Known:
    known, links = Known(traffic), Links(traffic, np.flatnonzero(traffic.reached))
    places = [place for place in known.places if place.steps]
    for place in places:
        _note_the_obvious(known, place, place.index in links.blocked)
    disturbed = links.blocked | links.choosing
    closed = {place.index for place in places if traffic.closed[place.steps].any()}
    _solve_open(known, links, places, disturbed | closed)
    labels = links.groups("weak") if closed else []
    for label in {labels[index] for index in closed}:
        group = [place for place in places if labels[place.index] == label]
        if all(
            p.quasi_reversible and traffic.closed[p.steps].all() and p.index not in disturbed for p in group
        ):
            solve_closed(known, group)
    return known


def _note_the_obvious(known: Known, place: Place, blocked: bool) -> None:
    """What holds whatever the arrivals."""
    if math.isinf(place.room):
        known.lost[place.steps] = 0.0
    for step, service, patience in zip(place.steps, place.services, place.patiences, strict=True):
        if place.never_waits or patience is None:
            known.abandoned[step] = 0.0
        if place.never_waits:
            known.wait[step], known.waits[step] = 0.0, NO_WAIT
        if place.insensitive and place.keys.discipline != "sharing" and not blocked:
            known.sojourn[step], known.sojourns[step] = service.mean, NO_WAIT.then(service)


def _solve_open(known: Known, links: Links, places: list[Place], disturbed: set[int]) -> None:
    traffic, loops = known.traffic, links.on_loops()

    def those(holds: Iterable[bool]) -> set[int]:
        return {place.index for place, chosen in zip(places, holds, strict=True) if chosen}

    everywhere = {place.index for place in places}
    irregular = those(not all(map(is_poisson, links.sources[place.index])) for place in places)
    batched = those(any(source.batch for source in links.sources[place.index]) for place in places)
    leaking = those(math.isfinite(place.room) or not place.patient for place in places)
    disturbed = disturbed | those(traffic.loads[p.index] >= 1 and p.index not in leaking for p in places)
    spoiling = disturbed | irregular | batched | those(not place.quasi_reversible for place in places)
    spoiled = links.after(spoiling)
    known.product_form = everywhere - spoiling - spoiled
    # Where several steps share a station on a loop, loads below 1 do not prove that the flows get through.
    unsure = disturbed | those(len(p.steps) > 1 and p.index in loops - known.product_form for p in places)
    thinned, fed = unsure | links.after(unsure | leaking), links.after(everywhere)
    for place in places:
        if place.index not in thinned:
            known.offered[place.steps] = place.flows
        if place.index in disturbed or place.index in spoiled or place.scheduled:
            continue
        if place.index not in irregular:
            _solve_poisson_fed(known, place, place.index in batched)
        elif place.index not in fed and place.index not in leaking and place.index not in batched:
            (source, *others) = links.sources[place.index]
            if (
                not others
                and source.rate is None
                and place.memoryless
                and place.servers == 1
                and not place.never_waits
            ):
                one_server.solve_renewal(known, place, source.gaps)


def _solve_poisson_fed(known: Known, place: Place, batched: bool) -> None:
    unlimited = math.isinf(place.room) and place.patient
    if not batched and (place.insensitive or place.memoryless):
        if unlimited:
            birth_death.solve_unlimited(known, place)
            if not (place.insensitive or place.in_order):
                priorities.solve_equal_servers(known, place)
        elif place.patient or (place.in_order and one_exponential(place.patiences)):
            birth_death.solve_limited(known, place)
    elif unlimited and place.servers == 1 and not place.never_waits:
        if place.keys.uptime is None or Time(place.keys.uptime).exponential:
            priorities.solve_one_server(known, place)
        if len(place.steps) == 1 and place.keys.uptime is None and not batched:
            one_server.add_poisson_laws(known, place)
