"""Finds places that could hold a path for long, and that paths from the start may never have visited."""

from __future__ import annotations

import numpy as np

from rbmcli.arrays import Array
from rbmcli.estimators.diffusions.dynamics import Dynamics
from rbmcli.estimators.diffusions.memory import axes
from rbmcli.estimators.stream import Stream

# Probes start up to so many standard deviations out. In one dimension they lie about a tenth apart.
_PROBES, _FARTHEST = 256, 1e6
# A move covers about a third of the way to a well, so these bring the farthest probe home three times over.
_MOVES = 120
# A move is taken back if the drift changes by more than this share of itself on the way.
_MOST_CHANGE = 0.5
# A probe has stopped if its last quarter of moves took it under this many standard deviations, and has run
# away if it ends so many times farther out than it began. It must also not have turned back in its later
# half, as a wide oscillation does.
_STOPPED, _RUN_AWAY = 0.01, 1e3
# Where a formula is larger, its square could overflow, and the probe would seem to have stopped.
_HUGE = 1e100
# The usual states leave out this share of the paths at each end of each coordinate.
_UNUSUAL = 0.02
# More places would each get too few trial paths to be noticed.
_MOST_WELLS, _MOST_SLOPES = 3, 2


def far_places(dynamics: Dynamics, states: Array) -> Array:
    """Shape (dim, places): the nearest wells of the drift, and slopes down which it runs away, that lie
    outside the usual `states`. They are found by following the drift alone from far and wide."""
    directions = axes(states)
    if not directions.size:
        return states[:, :0]
    centre, spread = np.median(states, axis=1, keepdims=True), states.std(axis=1, keepdims=True)
    units = np.where(directions.any(axis=1, keepdims=True), spread, np.inf)
    usual = np.quantile(states, [_UNUSUAL, 1 - _UNUSUAL], axis=1)[..., None]

    def size(moves: Array) -> Array:
        return np.linalg.norm(moves / units, axis=-2)

    def nearest(places: Array, most: int) -> list[Array]:
        places, kept = places[:, size(places - np.clip(places, *usual)) > _STOPPED], list[Array]()
        while places.size and len(kept) < most:
            kept.append(place := places[:, [np.argmin(size(places - centre))]])
            places = places[:, size(places - place) > size(place - centre) / 2]
        return kept

    with np.errstate(all="ignore"):
        starts = _scattered(centre, directions, dynamics.box)
        starts = starts[:, (abs(dynamics.diffusion.evaluate(0.0, starts)) < _HUGE).all(axis=0)]
        path = _descend(dynamics, starts, units)
        ends, distances = path[-1], size(path - centre)
        turned = (np.diff(distances[_MOVES // 2 :], axis=0) < 0).any(axis=0)
        away = ~turned & (distances[-1] > _RUN_AWAY * distances[0])
        stopped = ~away & (size(ends - path[-_MOVES // 4]) < _STOPPED)
        found = nearest(ends[:, stopped], _MOST_WELLS) + nearest(starts[:, away], _MOST_SLOPES)
    return np.hstack([states[:, :0], *found])


def _scattered(centre: Array, directions: Array, box: Array) -> Array:
    """A point that would lie beyond a boundary lies as many times nearer to it than the centre does."""
    ways = Stream(("wells",)).generator().standard_normal((directions.shape[1], _PROBES))
    moves = directions @ (ways / np.linalg.norm(ways, axis=0) * np.geomspace(1, _FARTHEST, _PROBES))
    edge = np.where(moves > 0, box[1, :, None], box[0, :, None])
    return np.where(abs(moves) > abs(edge - centre), edge - (edge - centre) ** 2 / moves, centre + moves)


def _descend(dynamics: Dynamics, states: Array, units: Array) -> Array:
    """Heun's steps along the drift, each probe with its own length. Shape (moves + 1, dim, probes)."""
    geometric = np.isin(np.arange(len(states)), list(dynamics.geometric))[:, None]
    low, high = dynamics.box[..., None]

    def drift(at: Array) -> Array:
        return dynamics.stepped.evaluate(0.0, at)[: len(at)] * np.where(geometric, at, 1)

    def moved(by: Array) -> Array:
        return np.clip(states + by, (states + low) / 2, (states + high) / 2)

    def size(moves: Array) -> Array:
        return np.linalg.norm(moves / units, axis=0)

    lengths, visited = np.nan_to_num(1 / size(drift(states)), posinf=0), [states]
    for _ in range(_MOVES):
        here = drift(states)
        there = drift(moved(lengths * here))
        change = np.nan_to_num(size(there - here) / size(here), nan=np.inf)
        states = np.where(change < _MOST_CHANGE, moved(lengths * (here + there) / 2), states)
        lengths = lengths * np.clip(0.7 * _MOST_CHANGE / change, 0.25, 2)
        visited.append(states)
    return np.array(visited)
