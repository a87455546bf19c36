"""Control variates for a network in steady state. See docs/background/events.md.

Each belongs to a function h of the numbers present, linear or quadratic as in the Brownian limit. It is the
sum of the draws' surprises times their effect on h, which is a martingale, less the change in h. Both have
mean zero in steady state, whatever the network.
"""

from __future__ import annotations

import heapq
import math
from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from rbmcli.arrays import Array
from rbmcli.estimators.networks.blueprint import Blueprint
from rbmcli.estimators.networks.noises import KINDS, REPAIR, SERVICE, Noise, Noises
from rbmcli.estimators.networks.runs import Runs, by_station
from rbmcli.kernels.networks import records as r
from rbmcli.models.networks.scales import Scales

# A station's h reads three sums: its own number, its feeders', and that of the stations behind those.
_SUMS, _HINGES = 3, 3
_PAIRS = np.triu_indices(_SUMS)
# These bound the work for each station, and for each draw.
_MOST_UPSTREAM, _MOST_NOISES, _MOST_FEATURES = 9, 24, 16
# With many servers, a queue becomes likely within this many times the root of their number.
_NEARLY_FULL = 1.5
# A job that moves between two stations of one sum leaves only rounding.
_CANCELLED = 1e-9
# Stations are taken in blocks whose products fill 2 MB.
_MOST_PRODUCTS = 2**18

Feature = tuple[int, float]
"""The jobs at a station beyond a floor."""


class Controls:
    """For some stations. It tells the blueprint which sums the engine is to keep."""

    def __init__(self, blueprint: Blueprint, scales: Scales, stations: Sequence[int]) -> None:
        self._blueprint, self.stations = blueprint, list(stations)
        noises, count = Noises(blueprint, scales.traffic), len(stations)
        features, kept = [], []
        self._weights = np.zeros((count, 1 + _HINGES + _MOST_UPSTREAM, _SUMS))
        self._moves, self._kinds = (np.zeros((count, _MOST_NOISES, width)) for width in (_SUMS, KINDS))
        for place, station in enumerate(stations):
            weights = _sums_for(station, noises.feeders)
            hinges = [(station, floor) for floor in _floors(station, scales)]
            features.append([*hinges, *((each, 0.0) for each in weights)])
            self._weights[place, _HINGES : _HINGES + len(weights)] = list(weights.values())
            kept.append(self._add_noises(place, weights, noises))
        padded = np.array([own + own[-1:] * (self._weights.shape[1] - len(own)) for own in features])
        self._read, self._floors = padded[..., 0].astype(int), padded[..., 1]
        self._moves, self._kinds = (part[:, : max(1, *map(len, kept))] for part in (self._moves, self._kinds))
        self._place_sums(features, kept)

    def _add_noises(self, place: int, weights: dict[int, Array], noises: Noises) -> list[Noise]:
        moves: dict[Noise, Array] = defaultdict(lambda: np.zeros(_SUMS))
        for station, weight in weights.items():
            for noise, (jobs, _) in noises.moves[station].items():
                moves[noise] += jobs * weight
        own = noises.moves[self.stations[place]]
        kept = [noise for noise, move in moves.items() if abs(move).max() > _CANCELLED][:_MOST_NOISES]
        for row, noise in enumerate(kept):
            self._moves[place, row] = moves[noise]
            if noise in own:
                self._kinds[place, row, own[noise][1]] = own[noise][0]
        return kept

    def _place_sums(self, features: list[list[Feature]], kept: list[list[Noise]]) -> None:
        """A noise's sums are its surprises, their squares, and their products with each feature."""
        votes: dict[int, Counter[Feature]] = defaultdict(Counter)
        for place, (own, noises) in enumerate(zip(features, kept, strict=True)):
            for noise, moves in zip(noises, abs(self._moves[place]).tolist(), strict=False):
                for column, feature in enumerate(own):
                    if moves[0] or column >= _HINGES:
                        votes[noise.supply][feature] += 1 + 100 * bool(moves[0] and column <= _HINGES)
        chosen = {supply: sorted(dict(own.most_common(_MOST_FEATURES))) for supply, own in votes.items()}
        starts = self._reserve(chosen, {noise for noises in kept for noise in noises})
        # The last sum stays 0, and stands for every product that is not kept.
        self._index = np.full((*self._moves.shape[:2], r.FIRST_PRODUCT + self._weights.shape[1]), -1)
        columns = {
            supply: {f: r.FIRST_PRODUCT + k for k, f in enumerate(own)} for supply, own in chosen.items()
        }
        for place, (own, noises) in enumerate(zip(features, kept, strict=True)):
            for row, noise in enumerate(noises):
                start, known = starts[noise], columns[noise.supply]
                found = [start, start + 1, *(start + known[f] if f in known else -1 for f in own)]
                self._index[place, row, : len(found)] = found

    def _reserve(self, chosen: dict[int, list[Feature]], noises: set[Noise]) -> dict[Noise, int]:
        blueprint, starts, used, features = self._blueprint, {}, 0, list[Feature]()
        supplies, options = blueprint.supplies, defaultdict[int, list[Noise]](list)
        for noise in sorted(noises, key=lambda noise: noise.option):
            options[noise.supply] += [noise] * (noise.option != r.NONE)
        choosers = {int(step["routing"]): step for step in blueprint.steps}
        self._choices: list[tuple[int, int, Array]] = []
        for supply, own in chosen.items():
            supplies["first_feature"][supply], supplies["features"][supply] = len(features), len(own)
            supplies["sums"][supply] = starts[Noise(supply)] = used
            width = r.FIRST_PRODUCT + len(own)
            if options[supply]:
                step = choosers[supply]
                blueprint.options["sums"][step["first_option"] : step["last_option"]] = used
                self._choices.append(
                    (used, width, np.array([0, *(noise.chance for noise in options[supply])]))
                )
            for noise in options[supply]:
                used += width
                blueprint.options["sums"][noise.option] = starts[noise] = used
            features, used = [*features, *own], used + width
        blueprint.features = np.array([(floor, station) for station, floor in features], r.FEATURE)
        blueprint.sums = used + 1
        return starts

    def of(self, runs: Runs) -> Array:
        """Shape (stations, controls, spans), for the spans of one replication after its first."""
        sums = runs.sums[0, 1:].T.copy()
        for first, width, chances in self._choices:
            taken = sums[first : first + width * len(chances)].reshape(len(chances), width, -1)
            taken -= chances[:, None, None] * taken.sum(axis=0)
        numbers = by_station(self._blueprint, runs.tallies["number"][0]).T
        block = max(_MOST_PRODUCTS // (self._index[0].size * sums.shape[1]), 1)
        firsts = range(0, len(self.stations), block)
        return np.concatenate([self._of_some(slice(k, k + block), sums, numbers) for k in firsts])

    def _of_some(self, some: slice, sums: Array, numbers: Array) -> Array:
        kept = sums[self._index[some]]
        surprises, squares, products = kept[:, :, 0], kept[:, :, 1], kept[:, :, r.FIRST_PRODUCT :]
        levels = np.maximum(numbers[self._read[some]] - self._floors[some, :, None], 0)
        moves, weights, kinds = (
            part[some].swapaxes(1, 2) for part in (self._moves, self._weights, self._kinds)
        )
        state, (left, right) = weights @ levels, _PAIRS

        by_feature = (moves @ products.reshape(*products.shape[:2], -1)).reshape(
            len(moves), _SUMS, *products.shape[2:]
        )
        crossed = weights[:, None] @ by_feature
        quadratic = (
            crossed[:, left, right] + crossed[:, right, left] + (moves[:, left] * moves[:, right]) @ squares
        )
        quadratic -= np.diff(state[:, left] * state[:, right])
        hinged = 2 * by_feature[:, 0, :_HINGES] - np.diff(np.square(levels[:, :_HINGES]))
        linear = moves @ surprises - np.diff(state)
        apart = kinds[:, SERVICE:] @ surprises, np.square(kinds[:, : REPAIR + 1]) @ squares
        # A job's time is booked when it leaves, so what those present have waited is a square too.
        unbooked = np.diff(np.square(state[:, :1]))
        return np.concatenate([linear, quadratic, hinged, *apart, unbooked], axis=1)


def _sums_for(station: int, feeders: Sequence[dict[int, float]]) -> dict[int, Array]:
    """The weights in the three sums of the station, and of those upstream that send it most."""
    found, frontier = (
        {station: np.array([1.0, 0.0, 0.0])},
        [(-share, each, 1) for each, share in feeders[station].items()],
    )
    heapq.heapify(frontier)
    while frontier and len(found) <= _MOST_UPSTREAM:
        weight, nearest, which = heapq.heappop(frontier)
        if nearest not in found:
            found[nearest] = -weight * np.eye(_SUMS)[which]
            for each, share in feeders[nearest].items():
                heapq.heappush(frontier, (weight * share, each, 2))
    return found


def _floors(station: int, scales: Scales) -> list[float]:
    """Where the slope of h may bend: as the servers fill, once they have, and at a typical queue."""
    servers = float(scales.traffic.servers[station])
    if math.isinf(servers):
        return [0.0] * _HINGES
    queue = min(scales.queues[station], (scales.traffic.room[station] - servers) / 2)
    return [max(servers - _NEARLY_FULL * math.sqrt(servers), 0.0), servers, servers + float(queue)]
