"""Lindley's recursion for first-come first-served queues, customer by customer."""

from __future__ import annotations

from rbmcli.arrays import Array
from rbmcli.kernels.jit import kernel
from rbmcli.kernels.random.noise import fill, new_tile, record
from rbmcli.kernels.random.variates import to_variates


@kernel
def advance_wait(
    laws: Array, states: Array, first: int, steps: int, keys: Array, points: Array | None, trace: Array | None
) -> None:
    """The wait before service. The rows of `laws` are the interarrival and service distributions."""
    gaps, services = new_tile(steps, len(keys)), new_tile(steps, len(keys))
    for done in range(0, steps, len(gaps)):
        count = min(len(gaps), steps - done)
        _draw(gaps, laws, 0, keys, points, first + done, count)
        _draw(services, laws, 1, keys, points, first + done, count)
        for index in range(count):
            for lane in range(len(keys)):
                states[0, lane] = max(states[0, lane] + (services[index, lane] - gaps[index, lane]), 0.0)
            record(trace, done + index, states)


@kernel
def advance_fork_join(
    laws: Array, states: Array, first: int, steps: int, keys: Array, points: Array | None, trace: Array | None
) -> None:
    """Row 0 of the state is a job's time in system, and row i its time at the server with law i."""
    gaps, services, longest = (
        new_tile(steps, len(keys)),
        new_tile(steps, len(keys)),
        new_tile(steps, len(keys)),
    )
    for done in range(0, steps, len(gaps)):
        count = min(len(gaps), steps - done)
        _draw(gaps, laws, 0, keys, points, first + done, count)
        longest.fill(0.0)
        for server in range(1, len(laws)):
            _draw(services, laws, server, keys, points, first + done, count)
            for index in range(count):
                for lane in range(len(keys)):
                    stay = max(states[server, lane] - gaps[index, lane], 0.0) + services[index, lane]
                    states[server, lane] = stay
                    longest[index, lane] = max(longest[index, lane], stay)
        for index in range(count):
            for lane in range(len(keys)):
                states[0, lane] = longest[index, lane]
            record(trace, done + index, states)


@kernel
def advance_balanced(
    laws: Array,
    terms: Array,
    with_service: bool,
    states: Array,
    first: int,
    steps: int,
    keys: Array,
    points: Array | None,
    trace: Array | None,
) -> None:
    """Either queue above, on the same inputs, with a running total of each step's work between arrivals.

    The state's rows are the longest of the servers' times, their sum, the total, and then each server's time.
    A server that works for m of a gap A adds `constant + weight * m * (2 A - m - pivot)` to the total, with
    the three numbers from its row of `terms`. It keeps no trace.
    """
    gaps, services = new_tile(steps, len(keys)), new_tile(steps, len(keys))
    # A time that includes the job's own service gains it after the gap, and a wait gains it before.
    after = 1.0 if with_service else 0.0
    for done in range(0, steps, len(gaps)):
        count = min(len(gaps), steps - done)
        _draw(gaps, laws, 0, keys, points, first + done, count)
        for server in range(len(terms)):
            constant, weight, pivot = terms[server, 0], terms[server, 1], terms[server, 2]
            _draw(services, laws, server + 1, keys, points, first + done, count)
            for index in range(count):
                for lane in range(len(keys)):
                    gap, service = gaps[index, lane], services[index, lane]
                    work = states[3 + server, lane] + (1 - after) * service
                    worked = min(work, gap)
                    states[3 + server, lane] = work - worked + after * service
                    states[2, lane] += constant + weight * worked * (2 * gap - worked - pivot)
    for lane in range(len(keys)):
        states[0, lane] = states[1, lane] = 0.0
        for server in range(len(terms)):
            states[0, lane] = max(states[0, lane], states[3 + server, lane])
            states[1, lane] += states[3 + server, lane]


@kernel
def _draw(
    tile: Array, laws: Array, slot: int, keys: Array, points: Array | None, first: int, steps: int
) -> None:
    to_variates(fill(tile, keys, points, first, steps, slot), laws[slot])
