"""How each kind of random draw moves the numbers at the stations, in the network's Brownian limit.

Only the controls use it. Where it is rough they remove less variance, and the answer is as right as before.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from rbmcli.estimators.networks.blueprint import Blueprint
from rbmcli.kernels.networks.records import NONE
from rbmcli.models.networks.traffic import Traffic

INFLOW, SERVICE, REPAIR, UPTIME, CHOICE = range(KINDS := 5)
# A link that brings less than this share of a station's work is left out.
_NOTABLE_SHARE = 0.03


@dataclass(frozen=True)
class Noise:
    """The surprises of a supply, or those of one option of a choice of route."""

    supply: int
    option: int = NONE
    chance: float = 0.0


class Noises:
    def __init__(self, blueprint: Blueprint, traffic: Traffic) -> None:
        self._blueprint, self._traffic, layout = blueprint, traffic, blueprint.layout
        self._flows = np.maximum(traffic.carried, 1e-300)
        self._station_flows = traffic.by_station(self._flows)
        self._means = traffic.by_station(self._flows * traffic.holding) / np.maximum(
            self._station_flows, 1e-300
        )
        self._sizes = traffic.holding / self._means[traffic.station]
        self.moves: list[dict[Noise, tuple[float, int]]] = [{} for _ in layout.stations]
        """By station: the jobs that a surprise of 1 adds, and its kind, such as SERVICE."""
        self.feeders: list[dict[int, float]] = [defaultdict(float) for _ in layout.stations]
        """By station: the jobs that come to it for each job that leaves another."""
        for index in np.flatnonzero(traffic.reached).tolist():
            self._add_routes(index)
        for station in range(len(layout.stations)):
            self._add_delays(station)
        for source, record in zip(layout.sources, blueprint.sources, strict=True):
            moves, jobs = (
                self.moves[traffic.station[source.step]],
                source.batch_mean * self._sizes[source.step],
            )
            for supply, sign, kind in (
                (int(record["gaps"]), -1, INFLOW),
                (int(record["batches"]), 1, CHOICE),
            ):
                if self._varies(supply):
                    moves[Noise(supply)] = sign * jobs, kind

    def _varies(self, supply: int) -> bool:
        return supply != NONE and bool(self._blueprint.supplies["variance"][supply] > 0)

    def _add_routes(self, index: int) -> None:
        step = self._blueprint.steps[index]
        origin, first = int(step["station"]), int(step["first_option"])
        options = self._blueprint.options[first : step["last_option"]]
        chances = np.diff(options["cumulative"], prepend=0.0)
        brought = self._flows[index] * chances * self._sizes[options["step"]]
        notable = (options["step"] != NONE) & (
            brought > _NOTABLE_SHARE * self._station_flows[options["station"]]
        )
        for place in np.flatnonzero(notable).tolist():
            station, size = int(options["station"][place]), self._sizes[options["step"][place]]
            self.feeders[station][origin] += brought[place] / self._station_flows[origin]
            if step["routing"] != NONE and not step["shortest"]:
                self.moves[station][Noise(int(step["routing"]), first + place, chances[place])] = (
                    size,
                    CHOICE,
                )

    def _add_delays(self, station: int) -> None:
        """A long service or repair keeps jobs at its station, and from the stations that it feeds."""
        for origin, share in (dict.fromkeys([station], 0.0) | self.feeders[station]).items():
            for supply, jobs, kind in self._delays(origin):
                if self._varies(supply):
                    move = ((1 - share) * jobs, kind) if origin == station else (-share * jobs, INFLOW)
                    self.moves[station][Noise(supply)] = move

    def _delays(self, station: int) -> list[tuple[int, float, int]]:
        layout, record = self._blueprint.layout, self._blueprint.stations[station]
        services = self._blueprint.steps["service"]
        delays = [(int(services[k]), self._sizes[k], SERVICE) for k in layout.steps_at[station]]
        if delays and (repair := layout.stations[station].repair):
            jobs = repair.expectation / self._means[station]
            delays += [(int(record["repair"]), jobs, REPAIR), (int(record["uptime"]), -jobs, UPTIME)]
        return delays
