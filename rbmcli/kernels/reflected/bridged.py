"""The bridge scheme: reflect on each coordinate's sampled extremes. In one dimension it is exact."""

from __future__ import annotations

import math
from typing import NamedTuple

from rbmcli.arrays import Array
from rbmcli.kernels.lanes import fma, lane_function, lane_kernel, load, maximum, minimum, sqrt, store, where
from rbmcli.kernels.random.normals import fill_normals, fill_twice_exponentials
from rbmcli.kernels.reflected.increments import put_increment
from rbmcli.kernels.reflected.near_rank_one import reflect_near_rank_one
from rbmcli.kernels.reflected.rank_one import bridge_rank_one
from rbmcli.kernels.reflected.reflection import reflect_triangular
from rbmcli.kernels.reflected.step import Move, Scratch, Step
from rbmcli.kernels.reflected.structure import (
    Factor,
    Feedback,
    NearRankOne,
    Pushes,
    RankOne,
    Triangular,
    by_structure,
)
from rbmcli.kernels.reflected.sweeps import reflect_by_sweeps

# Keeps a rounded exponential above zero, and with it the state, so that log(y) stays finite.
_LEAST = 2.0**-26

_reflect = by_structure(
    {
        RankOne: bridge_rank_one,
        Triangular: reflect_triangular,
        Feedback: reflect_by_sweeps,
        NearRankOne: reflect_near_rank_one,
    }
)


class Buffers(NamedTuple):
    """A vector for each coordinate. All but the first two cover a round, and are zero between rounds."""

    increment: Array
    spread: Array
    round_increment: Array
    position: Array
    """Of the standard Brownian motion behind the coordinate, as are the two extremes."""
    lowest: Array
    highest: Array


@lane_function
def _draw_spreads(
    normals: Array, step: Step, halfway: Array, buffers: Buffers, dim: int, coupled: bool
) -> None:
    """Scales the fine spreads, and follows the extremes of each underlying standard Brownian motion.

    Those motions are independent, so their extremes over a round give the coarse chain exponentials with just
    the law that it would draw for itself, and the levels telescope. The correlated coordinates' would not.
    """
    for i in range(dim):
        twice = maximum(load(buffers.spread, i), _LEAST)
        store(buffers.spread, i, twice * step.variance[i])
        if coupled:
            normal, start = load(normals, i), load(buffers.position, i)
            root = sqrt(fma(normal, normal, twice))
            store(buffers.lowest, i, minimum(load(buffers.lowest, i), fma(normal - root, 0.5, start)))
            store(buffers.position, i, start + normal)
            if halfway[i] < math.inf:
                store(buffers.highest, i, maximum(load(buffers.highest, i), fma(normal + root, 0.5, start)))


@lane_function
def _gather_round(state: Array, step: Step, halfway: Array, buffers: Buffers, dim: int) -> None:
    """Makes the round's increment and spread the step's. Above `halfway` the spread is from the maximum."""
    for i in range(dim):
        extreme = where(load(state, i) > halfway[i], load(buffers.highest, i), load(buffers.lowest, i))
        twice = maximum(4 * extreme * (extreme - load(buffers.position, i)), _LEAST)
        store(buffers.spread, i, twice * step.variance[i])
        store(buffers.increment, i, load(buffers.round_increment, i))
        store(buffers.round_increment, i, 0)
        store(buffers.position, i, 0)
        store(buffers.lowest, i, 0)
        store(buffers.highest, i, 0)


@lane_function
def _copy(source: Array, target: Array, slot: int, dim: int) -> None:
    """To the `slot`-th state of `target`, counting through all its leading axes."""
    for i in range(dim):
        store(target, slot * len(source) + i, load(source, i))


@lane_kernel
def walk_bridged(
    factor: Factor,
    pushes: Pushes,
    step: Step,
    round_idle: Array,
    upper: Array,
    halfway: Array,
    words: Array,
    paths: Array,
    ratio: int,
    rounds: int,
    record: Array,
    trace: Array,
    watched: Array,
    buffers: Buffers,
    scratch: Scratch,
) -> None:
    """Advances `paths` as `walk_projected` does, once for each entry of `record`.

    `record` has shape (entries, groups, chains + 1, rows, LANES). It gets the chains' states at the end of
    each stretch of `rounds`, and then the last step's free increment. `trace` has shape
    (2, watched, turns, groups, LANES), and gets the state and spread of the `watched` coordinates after each
    fine step, and then after each coarse one.
    """
    dim, (groups, chains), turns = pushes.dim, (paths.shape[0], paths.shape[1]), trace.shape[2]
    for group in range(groups):
        for entry in range(len(record)):
            for done in range(rounds):
                for turn in range(ratio + chains - 1):
                    state, idle = paths[group, int(turn == ratio)], step.idle
                    if turn < ratio:
                        normals, total = scratch.normals, buffers.round_increment
                        fill_normals(words, normals, dim)
                        put_increment(factor, step, normals, buffers.increment, False, total, chains > 1)
                        fill_twice_exponentials(words, buffers.spread, dim)
                        _draw_spreads(normals, step, halfway, buffers, dim, chains > 1)
                    else:
                        _gather_round(state, step, halfway, buffers, dim)
                        idle = round_idle
                    _reflect(
                        pushes,
                        Move(state, buffers.increment, buffers.spread, idle, upper),
                        True,
                        step,
                        scratch,
                    )
                    place = done * ratio + turn if turn < ratio else rounds * ratio + done
                    for row in range(len(watched)):
                        slot, i = (row * turns + place) * groups + group, watched[row]
                        store(trace, slot, load(state, i))
                        store(trace, slot + len(watched) * turns * groups, load(buffers.spread, i))
            for chain in range(chains + 1):
                part = paths[group, chain] if chain < chains else buffers.increment
                _copy(part, record, (entry * groups + group) * (chains + 1) + chain, dim)
