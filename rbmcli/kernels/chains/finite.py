"""Samplers of finite Markov chains. States count from 0, except in `advance`.

A matrix arrives as `Rows`: where each row starts, then its positive entries' columns and running sums.
"""

from __future__ import annotations

import numpy as np

from rbmcli.arrays import Array
from rbmcli.kernels.jit import kernel
from rbmcli.kernels.random.noise import keyed_uniform, record, uniform

Rows = tuple[Array, Array, Array]


def sparse_rows(matrix: Array) -> Rows:
    """A matrix of chances in the form that these kernels take."""
    positive = matrix > 0
    starts = np.append(0, np.cumsum(positive.sum(axis=1)))
    return starts, np.nonzero(positive)[1].astype(np.int32), np.cumsum(matrix, axis=1)[positive]


@kernel(forceinline=True)
def successor(rows: Rows, state: int, u: float) -> int:
    """The `u` quantile of the state's row."""
    starts, columns, sums = rows
    entry, count = starts[state], starts[state + 1] - starts[state]
    while count > 1:
        half = count // 2
        entry += half * (sums[entry + half - 1] < u)
        count -= half
    return columns[entry]


@kernel
def advance(
    rows: Rows, states: Array, first: int, steps: int, keys: Array, points: Array | None, trace: Array | None
) -> None:
    """The chain's step as `models.chains.base.Advance` describes it."""
    for step in range(first, first + steps):
        for lane in range(states.shape[1]):
            u = uniform(keys, points, step, 0, lane)
            states[0, lane] = 1 + successor(rows, int(states[0, lane]) - 1, u)
        record(trace, step - first, states)


@kernel
def couple_from_the_past(
    rows: Rows, monotone: bool, keys: Array, cap: int, budget: int, draws: Array
) -> tuple[int, int, int, bool]:
    """Fill `draws` in order, until `budget` transitions are spent or a draw takes over `cap`.

    A draw's key fixes the random map of every past step, so starting earlier reuses the later maps.
    Returns the draws made, the transitions, the random inputs, and whether the last draw hit the cap.
    """
    size = len(rows[0]) - 1
    followed, seen = np.empty(size, np.int64), np.zeros(size, np.bool_)
    work = inputs = 0
    for draw in range(len(draws)):
        past, alive, limit = 1, 0, work + cap
        while alive != 1 and work <= limit:
            if monotone:
                alive, transitions, drawn = _follow_extremes(rows, keys[draw], past, followed)
            else:
                alive, transitions, drawn = _follow_all(rows, keys[draw], past, followed, seen)
            past, work, inputs = 2 * past, work + transitions, inputs + drawn
        draws[draw] = followed[0]
        if alive != 1 or work > budget:
            return draw + 1, work, inputs, alive != 1
    return len(draws), work, inputs, False


@kernel
def _follow_extremes(rows: Rows, key: np.uint64, past: int, followed: Array) -> tuple[int, int, int]:
    """One uniform a step keeps a monotone chain's paths in order, so all lie between these two."""
    low, high = 0, len(followed) - 1
    for step in range(-past, 0):
        u = keyed_uniform(key, step, 0)
        low, high = successor(rows, low, u), successor(rows, high, u)
    followed[0] = low
    return 1 if low == high else 2, 2 * past, past


@kernel
def _follow_all(rows: Rows, key: np.uint64, past: int, followed: Array, seen: Array) -> tuple[int, int, int]:
    """Follows every state, and paths that have met as one.

    On half the steps all states share a uniform, which merges similar rows at once but may never merge
    others. On the rest each moves on its own or holds still, which merges any irreducible chain, periodic
    or not. Holding still does not change the stationary law.
    """
    alive, work, inputs = len(followed), 0, 0
    for state in range(alive):
        followed[state] = state
    for step in range(-past, 0):
        common, kept = 2 * keyed_uniform(key, step, 0), 0
        for path in range(alive):
            state = followed[path]
            u = common if common < 1 else 2 * keyed_uniform(key, step, 1 + state)
            if u < 1:
                state = successor(rows, state, u)
            followed[kept] = state
            kept += not seen[state]
            seen[state] = True
        for path in range(kept):
            seen[followed[path]] = False
        alive, work, inputs = kept, work + alive, inputs + 1 + alive * (common >= 1)
    return alive, work, inputs


@kernel
def regenerate(rows: Rows, chance: float, keys: Array, draws: Array) -> int:
    """The state a geometric number of residual steps after a regeneration. Returns the inputs drawn.

    The last row is the law at a regeneration, and the others are the residual chain's.
    """
    inputs = 0
    for draw in range(len(draws)):
        key, state, step = keys[draw], len(rows[0]) - 2, 0
        while step == 0 or keyed_uniform(key, step, 1) >= chance:
            state = successor(rows, state, keyed_uniform(key, step, 0))
            step += 1
        draws[draw], inputs = state, inputs + 2 * step
    return inputs


@kernel
def absorb(rows: Rows, start: int, absorbing: int, keys: Array, ends: Array) -> int:
    """Where each path from `start` first reaches a state from `absorbing` up. Returns the inputs drawn."""
    inputs = 0
    for draw in range(len(ends)):
        state, step = start, 0
        while state < absorbing:
            state = successor(rows, state, keyed_uniform(keys[draw], step, 0))
            step += 1
        ends[draw], inputs = state, inputs + step
    return inputs
