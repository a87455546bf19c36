"""The bridge scheme: reflect on each coordinate's sampled minimum. In one dimension it is exact."""

from __future__ import annotations

from rbmcli.arrays import Array
from rbmcli.kernels.lanes import fma, lane_function, lane_kernel, load, maximum, minimum, sqrt, store
from rbmcli.kernels.random.normals import fill_normals, fill_twice_exponentials
from rbmcli.kernels.reflected.projected import add_increment
from rbmcli.kernels.reflected.reflection import bridge_rank_one, reflect_general
from rbmcli.kernels.reflected.step import Scratch, Step
from rbmcli.kernels.reflected.structure import RANK_ONE, Factor, Pushes

BUFFERS = 6
# Keeps a rounded exponential above zero, and with it the state, so that log(y) stays finite.
_LEAST = 2.0**-26


@lane_function
def _clear(array: Array) -> None:
    for i in range(len(array)):
        store(array, i, 0)


@lane_function
def _draw_minima(words: Array, normals: Array, step: Step, buffers: Array, dim: int, coupled: bool) -> None:
    """Draws the fine spread, and follows the minimum of each underlying standard Brownian motion.

    Those motions are independent, so their minima over a round give the coarse chain exponentials with just
    the law that it would draw for itself, and the levels telescope. The correlated coordinates' would not.
    """
    spread, position, lowest = buffers[1], buffers[4], buffers[5]
    fill_twice_exponentials(words, spread, dim)
    for i in range(dim):
        twice = maximum(load(spread, i), _LEAST)
        store(spread, i, twice * step.variance[i])
        if coupled:
            normal, start = load(normals, i), load(position, i)
            dip = fma(normal - sqrt(fma(normal, normal, twice)), 0.5, start)
            store(lowest, i, minimum(load(lowest, i), dip))
            store(position, i, start + normal)


@lane_function
def _coarse_spread(step: Step, buffers: Array, dim: int) -> None:
    for i in range(dim):
        position, lowest = load(buffers[4], i), load(buffers[5], i)
        store(buffers[3], i, maximum(4 * lowest * (lowest - position), _LEAST) * step.variance[i])
        store(buffers[4], i, 0)
        store(buffers[5], i, 0)


@lane_kernel
def walk_bridged(
    factor: Factor,
    pushes: Pushes,
    step: Step,
    round_idle: Array,
    words: Array,
    paths: Array,
    ratio: int,
    rounds: int,
    record: Array,
    buffers: Array,
    scratch: Scratch,
) -> None:
    """Advances `paths` as `walk_projected` does, once for each entry of `record`.

    `record` has shape (entries, groups, chains + 1, rows, LANES). It gets the chains' states at the end of
    each stretch of `rounds`, and the free increment over that stretch.
    """
    dim, chains = len(pushes.order), paths.shape[1]
    increment, round_increment = buffers[0], buffers[2]
    for group in range(len(paths)):
        for entry in range(len(record)):
            moved = record[entry, group, chains]
            _clear(moved)
            for _ in range(rounds):
                _clear(round_increment)
                for turn in range(ratio + chains - 1):
                    move = paths[group, 0], increment, buffers[1], step.idle
                    if turn < ratio:
                        _clear(increment)
                        fill_normals(words, scratch.normals, dim)
                        add_increment(factor, step, scratch.normals, increment, round_increment, True)
                        _draw_minima(words, scratch.normals, step, buffers, dim, chains > 1)
                    else:
                        _coarse_spread(step, buffers, dim)
                        move = paths[group, 1], round_increment, buffers[3], round_idle
                    if pushes.kind == RANK_ONE:
                        bridge_rank_one(pushes, move, step, scratch)
                    else:
                        reflect_general(pushes, move, True, step, scratch)
                for i in range(dim):
                    store(moved, i, load(moved, i) + load(round_increment, i))
            for chain in range(chains):
                for i in range(dim):
                    store(record[entry, group, chain], i, load(paths[group, chain], i))
