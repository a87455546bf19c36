"""Random numbers for each purpose, drawn ahead in vectors, and the martingales made of their surprises.

A draw's surprise is its ratio to its mean, less 1. It has mean zero whatever came before, and so has its
product with any feature of the state that the draw has not yet affected.
"""

from __future__ import annotations

from rbmcli.kernels.networks.compiling import called, inlined
from rbmcli.kernels.networks.engine import Engine, window
from rbmcli.kernels.networks.records import DRAWS_AHEAD, FIRST_PRODUCT, Record
from rbmcli.kernels.random.noise import keyed_uniform
from rbmcli.kernels.random.variates import to_variates


@called
def _refill(e: Engine, supply: Record, position: int) -> None:
    ahead, key, drawn = window(e.draws, position * DRAWS_AHEAD, DRAWS_AHEAD), supply.key, supply.drawn
    for index in range(DRAWS_AHEAD):
        ahead[index] = keyed_uniform(key, drawn + index, 0)
    to_variates(ahead, window(e.laws, supply.first_law, supply.last_law - supply.first_law))
    supply.used, supply.drawn = 0, drawn + DRAWS_AHEAD


@inlined
def draw(e: Engine, position: int) -> float:
    supply = e.supplies[position]
    if supply.used == DRAWS_AHEAD:
        _refill(e, supply, position)
    supply.used += 1
    return e.draws[position * DRAWS_AHEAD + supply.used - 1] * supply.factor


@inlined
def add_features(e: Engine, supply: Record, sums: int, weight: float) -> None:
    first = supply.first_feature
    e.sums[sums] += weight
    for index in range(supply.features):
        feature = e.features[first + index]
        level = e.levels[feature.station] - feature.floor
        e.sums[sums + FIRST_PRODUCT + index] += weight * (level if level > 0 else 0.0)


@inlined
def reveal(e: Engine, position: int, value: float) -> None:
    """Adds a draw to the controls. Nothing may yet have depended on it."""
    supply = e.supplies[position]
    if supply.features:
        surprise = value * supply.inverse_mean - 1
        add_features(e, supply, supply.sums, surprise)
        e.sums[supply.sums + 1] += surprise * surprise - supply.variance


@called
def draw_revealed(e: Engine, position: int) -> float:
    """For the purposes that are not on every job's path."""
    value = draw(e, position)
    reveal(e, position, value)
    return value
