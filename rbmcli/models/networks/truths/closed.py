"""Closed networks of product form, by convolution, or by mean value analysis where they are large."""

from __future__ import annotations

import itertools
import math

import numpy as np
from scipy import special

from rbmcli.arrays import Array
from rbmcli.models.networks.truths.known import Counts, Known, Place
from rbmcli.models.networks.truths.time_laws import BehindOthers

# Multiplications, and steps of mean value analysis: either is about a tenth of a second.
_MOST_WORK, _MOST_JOBS = 3e8, 20_000
# Weights below the first are dropped, which is harmless while the whole is above the second.
_DROPPED, _LEAST_WHOLE = 1e-150, 1e-100


def solve_closed(known: Known, places: list[Place]) -> None:
    """For quasi-reversible stations that closed classes share with each other and with no open one."""
    layout = known.traffic.layout
    steps = [step for place in places for step in place.steps]
    classes, owners = np.unique([layout.steps[step].job_class for step in steps], return_inverse=True)
    rows = np.repeat(np.arange(len(places)), [len(place.steps) for place in places])
    populations = tuple(layout.population(int(each)) for each in classes)
    # Flows near the true ones keep the weights in range. Their scale cancels.
    flows = known.traffic.offered[steps]
    work, demands = flows * known.traffic.means[steps], np.zeros((len(places), len(classes)))
    np.add.at(demands, (rows, owners), work)
    if len(places) * math.prod(2 * n + 1 for n in populations) ** 2 <= _MOST_WORK:
        solved = _by_convolution(known, places, demands, populations, classes.tolist())
    else:
        solved = None
    if solved := solved or _by_mean_values(known, places, demands, populations):
        speeds, numbers = solved
        known.offered[steps] = flows * speeds[owners]
        known.sojourn[steps] = numbers[rows, owners] * work / demands[rows, owners] / known.offered[steps]


def _by_convolution(
    known: Known, places: list[Place], demands: Array, populations: tuple[int, ...], classes: list[int]
) -> tuple[Array, Array] | None:
    """Each class's flow over the one in `demands`, and the mean numbers by station and class."""
    lattice = np.indices([n + 1 for n in populations])
    totals = lattice.sum(axis=0)
    weights = [_weights(lattice, row, place.servers) for row, place in zip(demands, places, strict=True)]
    nothing = (totals == 0).astype(float)
    before = list(itertools.accumulate(weights, _convolved, initial=nothing))
    after = list(itertools.accumulate(weights[::-1], _convolved, initial=nothing))[::-1]
    if not all((a * np.flip(b)).sum() > _LEAST_WHOLE for a, b in zip(before, after, strict=True)):
        return None
    others = [np.flip(_convolved(a, b)) for a, b in zip(before[:-1], after[1:], strict=True)]
    if not all((own * rest).sum() > _LEAST_WHOLE for own, rest in zip(weights, others, strict=True)):
        return None
    numbers = np.zeros_like(demands)
    for row, (place, own, rest) in enumerate(zip(places, weights, others, strict=True)):
        joint = own * rest / (own * rest).sum()
        numbers[row] = lattice.reshape(len(classes), -1) @ joint.ravel()
        known.counts[place.index] = Counts(np.bincount(totals.ravel(), joint.ravel()).copy, independent=False)
        for step, mean in zip(place.steps, place.means, strict=True) if not place.never_waits else ():
            # A job that arrives finds the network as it would be without that job.
            axis = classes.index(known.traffic.layout.steps[step].job_class)
            seen = np.delete(own, -1, axis) * np.delete(rest, 0, axis)
            found = np.bincount(np.delete(totals, -1, axis).ravel(), seen.ravel()) / seen.sum()
            wait = known.waits[step] = BehindOthers(found[int(place.servers) :], place.servers / mean)
            known.wait[step], known.sojourns[step] = wait.moment(1), wait.then(place.services[0])
    whole = before[-1]
    fewer = [tuple(np.subtract(populations, one)) for one in np.eye(len(classes), dtype=int)]
    return np.array([whole[index] for index in fewer]) / whole[populations], numbers


def _weights(lattice: Array, demands: Array, servers: float) -> Array:
    """A station's factor in the product, for each number of each class."""
    totals = lattice.sum(axis=0)
    counts = np.arange(1, totals.max() + 1)
    slowing = np.append(0.0, np.cumsum(np.log(counts / np.minimum(counts, servers))))
    logs = sum(
        special.xlogy(n, demand) - special.gammaln(n + 1) for n, demand in zip(lattice, demands, strict=True)
    )
    logs = logs + slowing[totals]
    return _scaled(np.exp(logs - logs.max()))


def _scaled(weights: Array) -> Array:
    weights = weights / max(weights.max(), _DROPPED**2)
    return np.where(weights > _DROPPED, weights, 0.0)


def _convolved(first: Array, second: Array) -> Array:
    """Padded so that one flat convolution serves for any number of classes."""
    shape, inside = (len(first), *(2 * n - 1 for n in first.shape[1:])), tuple(map(slice, first.shape))
    padded = np.zeros((2, *shape))
    padded[0][inside], padded[1][inside] = first, second
    return _scaled(np.convolve(padded[0].ravel(), padded[1].ravel())[: padded[0].size].reshape(shape)[inside])


def _by_mean_values(
    known: Known, places: list[Place], demands: Array, populations: tuple[int, ...]
) -> tuple[Array, Array] | None:
    """The same for one class. With several servers at a station the recursion would lose its digits."""
    queues = np.array([place.servers < populations[0] for place in places])
    if len(populations) > 1 or populations[0] > _MOST_JOBS:
        return None
    if any(place.servers > 1 for place in itertools.compress(places, queues)):
        return None
    numbers = np.zeros(len(places))
    for population in range(1, populations[0] + 1):
        found = queues * numbers
        times = demands[:, 0] * (1 + found)
        speed = population / times.sum()
        numbers = speed * times
    for place, ahead in zip(places, found, strict=True):
        known.wait[place.steps] = 0.0 if place.never_waits else ahead * place.means
    return np.array([speed]), numbers[:, None]
