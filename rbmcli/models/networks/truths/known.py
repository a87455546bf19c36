"""What is known of a network's steady state, as the closed forms fill it in."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rbmcli.arrays import Array
from rbmcli.models.networks.times import Time
from rbmcli.models.networks.traffic import Traffic
from rbmcli.models.networks.truths.time_laws import TimeLaw

# Means that were written alike may still differ in their last digits.
_SAME = 1e-13


class Place:
    """A station with the steps that jobs keep reaching there."""

    def __init__(self, traffic: Traffic, index: int) -> None:
        layout = traffic.layout
        self.index, self.keys = index, layout.stations[index]
        self.steps = [step for step in layout.steps_at[index] if traffic.reached[step]]
        self.services = [layout.steps[step].service for step in self.steps]
        self.patiences = [layout.steps[step].patience for step in self.steps]
        self.priorities = np.array([layout.steps[step].priority for step in self.steps])
        self.flows, self.means = traffic.visits[self.steps], traffic.means[self.steps]
        self.servers, self.room = self.keys.most_servers, self.keys.room
        self.scheduled = isinstance(self.keys.servers, dict)

    @property
    def never_waits(self) -> bool:
        roomy = self.room <= self.servers or math.isinf(self.servers)
        return self.keys.discipline == "sharing" or (roomy and not self.scheduled)

    @property
    def patient(self) -> bool:
        return self.never_waits or not any(self.patiences)

    @cached_property
    def in_order(self) -> bool:
        """Whether all jobs have one priority."""
        return len(set(self.priorities.tolist())) == 1

    @cached_property
    def memoryless(self) -> bool:
        """Whether every job's service is the same exponential."""
        return one_exponential(self.services) and self.keys.uptime is None

    @property
    def insensitive(self) -> bool:
        """Kelly's symmetric queues, whose numbers depend on the services only through their means."""
        return self.never_waits and self.keys.uptime is None

    @property
    def quasi_reversible(self) -> bool:
        """Whether it is one of the stations of Baskett, Chandy, Muntz and Palacios."""
        plain = math.isinf(self.room) and self.patient and not self.scheduled
        return plain and (self.insensitive or (self.memoryless and self.in_order))


def one_exponential(times: list[Time] | list[Time | None]) -> bool:
    means = [time.mean if time and time.exponential else math.nan for time in times]
    return all(math.isclose(mean, means[0], rel_tol=_SAME) for mean in means)


@dataclass(frozen=True)
class Counts:
    """The law of the number at a station."""

    solve: Callable[[], Array | None]
    """The chances of 0, 1, 2... jobs, as far as the room or floating point goes."""
    independent: bool = True
    """Of every other station that says the same."""

    @cached_property
    def chances(self) -> Array | None:
        return self.solve()


class Known:
    """Arrays by step, with NaN for what is not known."""

    def __init__(self, traffic: Traffic) -> None:
        self.traffic = traffic
        self.places = [Place(traffic, index) for index in range(len(traffic.servers))]
        unknown = np.where(traffic.reached, np.nan, 0.0)
        self.offered = unknown.copy()
        """Jobs that come per unit of time, with those that are then lost."""
        self.lost, self.abandoned = unknown.copy(), unknown.copy()
        """Shares of those."""
        self.wait, self.sojourn = unknown.copy(), unknown.copy()
        self.served_sojourn = unknown.copy()
        """Where jobs give up, the mean sojourn of those that do not."""
        self.waits: dict[int, TimeLaw] = {}
        self.sojourns: dict[int, TimeLaw] = {}
        self.counts: dict[int, Counts] = {}
        """By station."""
        self.product_form: set[int] = set()
        """The stations of open networks that have it, as do all upstream of them."""

    @property
    def admitted(self) -> Array:
        return self.offered * (1 - self.lost)

    @property
    def served(self) -> Array:
        return self.offered * (1 - self.lost - self.abandoned)

    def set_waits(self, place: Place, waits: Array | float) -> None:
        """For jobs that all stay for their service, and leave as soon as it ends."""
        self.wait[place.steps] = waits
        self.sojourn[place.steps] = waits + self.traffic.holding[place.steps]
