"""Reads the engine's logs of times and of changes."""

from __future__ import annotations

import numpy as np

from rbmcli.arrays import Array
from rbmcli.kernels.jit import kernel
from rbmcli.kernels.networks.records import ABANDONED_VISIT, JOURNEY


@kernel
def group_by_step(steps: Array, count: int) -> tuple[Array, Array]:
    """A log's positions in order of step, and where each of `count` steps begins among them."""
    starts, order = np.zeros(count + 2, np.int64), np.empty(len(steps), np.uint32)
    for step in steps:
        starts[step + 2] += 1
    for step in range(count):
        starts[step + 2] += starts[step + 1]
    for index in range(len(steps)):
        order[starts[steps[index] + 1]] = index
        starts[steps[index] + 1] += 1
    return order, starts


@kernel
def pick_times(log: Array, chosen: Array, journeys: bool, scale: float) -> tuple[Array, Array]:
    """The rows of the chosen visits or journeys, and their wait, whole time and abandonment.

    A time is a difference of clock readings, so it is rounded to 1 / scale: a constant then comes out exact.
    """
    count, rows, times = 0, np.empty(len(chosen), np.uint32), np.empty((3, len(chosen)))
    for index in chosen:
        logged = log[index]
        rows[count], times[0, count], times[1, count] = logged.row, logged.wait, logged.whole
        times[2, count] = logged.about == ABANDONED_VISIT
        count += (logged.about == JOURNEY) == journeys
    for row in range(2):
        for index in range(count):
            times[row, index] = np.rint(times[row, index] * scale) / scale
    return rows[:count], times[:, :count]


@kernel
def histogram(rows: Array, values: Array, weights: Array, edges: Array, out: Array) -> None:
    """Adds each weight to its row of `out`, in the column that counts the edges below its value."""
    for index in range(len(rows)):
        column, left = 0, len(edges) + 1
        while left > 1:
            half = left >> 1
            column += half * (edges[np.uint64(column + half - 1)] < values[index])
            left -= half
        out[rows[index], np.uint64(column)] += weights[index]


@kernel
def pick_stretches(
    log: Array, chosen: Array, places: Array, weights: Array, memory: Array
) -> tuple[Array, Array]:
    """The rows of the stretches of time over which some weighted sums of the steps' counts stay the same.

    `places` gives each chosen step's place in `weights`, of shape (places, 2, sums). A stretch is its
    beginning, its length and the sums. `memory` carries the last time, sums and counts between calls.
    """
    count, sums = 0, weights.shape[2]
    rows, stretches = np.empty(len(chosen), np.uint32), np.empty((2 + sums, len(chosen)))
    for index in chosen:
        logged = log[index]
        place = places[logged.step]
        if logged.time > memory[0]:
            rows[count], stretches[0, count] = logged.row, memory[0]
            stretches[1, count] = logged.time - memory[0]
            for which in range(sums):
                stretches[2 + which, count] = memory[1 + which]
            count += 1
        at = 1 + sums + 2 * place
        number, queue = logged.number - memory[at], logged.queue - memory[at + 1]
        for which in range(sums):
            memory[1 + which] += weights[place, 0, which] * number + weights[place, 1, which] * queue
        memory[0], memory[at], memory[at + 1] = logged.time, logged.number, logged.queue
    return rows[:count], stretches[:, :count]


HIGHEST, LOWEST, INTEGRAL, FIRST = range(4)


@kernel
def follow(
    function: int,
    rows: Array,
    per_path: int,
    begins: Array,
    lengths: Array,
    values: Array,
    running: Array,
    out: Array,
) -> None:
    """Turns the stretches' `values` into a running function of each path. A row's last goes to `out`."""
    for index in range(len(rows)):
        path, value = rows[index] // per_path, values[index]
        if function == HIGHEST:
            running[path] = max(running[path], value)
        elif function == LOWEST:
            running[path] = min(running[path], value)
        elif function == INTEGRAL:
            running[path] += value * lengths[index]
        elif value > 0:
            running[path] = min(running[path], begins[index])
        values[index] = out[rows[index]] = running[path]
