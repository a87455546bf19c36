"""The record heights of tilted random walks, one walk for each server of a queue."""

from __future__ import annotations

import math

import numpy as np

from rbmcli.arrays import Array
from rbmcli.kernels.jit import kernel
from rbmcli.kernels.random.noise import keyed_uniform
from rbmcli.kernels.random.tilted import tilted_variate

_CHOICES = -1
"""The step whose inputs choose the tilt."""


@kernel
def climb(
    laws: Array, tilts: Array, chances: Array, with_service: bool, thresholds: Array, keys: Array
) -> tuple[Array, int]:
    """Follows the highest walk of each sample until it passes that sample's threshold.

    `laws` holds the interarrival distribution, then each server's. `tilts` has a row per server: the Cramér
    root, and the service time's log moment generating function there. Each sample tilts one server, chosen by
    `chances`. With `with_service` the walks start at a service time, which is tilted half of the time.

    Returns a row (sample, height, likelihood ratio) for each start and record, and the steps taken.
    """
    servers = len(chances)
    records, count, steps = np.empty(3 * 16 * len(keys)), 0, 0
    walks, starts = np.zeros(servers), np.zeros(servers)
    for sample in range(len(keys)):
        key = keys[sample]
        tilted = _choose(chances, keyed_uniform(key, _CHOICES, 0))
        root = tilts[tilted, 0] if tilted >= 0 else 0.0
        start_root = root if keyed_uniform(key, _CHOICES, 1) < 0.5 else 0.0
        highest, step = -math.inf, 0
        while step == 0 or (tilted >= 0 and highest <= thresholds[sample]):
            gap = _draw(laws, 0, -root, key, step) if step else 0.0
            top = -math.inf
            for server in range(servers):
                if step:
                    walks[server] += (
                        _draw(laws, server + 1, root if server == tilted else 0.0, key, step) - gap
                    )
                else:
                    tilt = start_root if server == tilted else 0.0
                    starts[server] = _draw(laws, server + 1, tilt, key, 0) if with_service else 0.0
                    walks[server] = 0.0
                top = max(top, starts[server] + walks[server])
            if top > highest:
                if count == len(records):
                    records = _doubled(records)
                ratio = _ratio(tilts, chances, with_service, starts, walks) if tilted >= 0 else 1.0
                records[count], records[count + 1], records[count + 2] = sample, top, ratio
                highest, count = top, count + 3
            step += 1
        steps += step if with_service else max(step - 1, 1)
    return records[:count].reshape(-1, 3), steps


@kernel
def _doubled(values: Array) -> Array:
    larger = np.empty(2 * len(values))
    for index in range(len(values)):
        larger[index] = values[index]
    return larger


@kernel(forceinline=True)
def _draw(laws: Array, slot: int, tilt: float, key: np.uint64, step: int) -> float:
    return tilted_variate(laws[slot], tilt, keyed_uniform(key, step, slot))


@kernel(forceinline=True)
def _choose(chances: Array, u: float) -> int:
    """-1 if no server has a chance."""
    chosen = -1
    for server in range(len(chances)):
        if chances[server] > 0 and u > 0:
            chosen, u = server, u - chances[server]
    return chosen


@kernel(forceinline=True)
def _ratio(tilts: Array, chances: Array, with_service: bool, starts: Array, walks: Array) -> float:
    """The density of the path so far over its density under the mixture of all the tilts."""
    mixture = 0.0
    for server in range(len(chances)):
        if chances[server] > 0:
            root = tilts[server, 0]
            density = math.exp(root * walks[server])
            if with_service:
                density = (density + math.exp(root * (walks[server] + starts[server]) - tilts[server, 1])) / 2
            mixture += chances[server] * density
    return 1 / mixture
