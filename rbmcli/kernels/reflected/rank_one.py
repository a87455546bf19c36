"""The reflection for pushes that cost every other coordinate alike, which comes down to one number."""

from __future__ import annotations

from rbmcli.arrays import Array
from rbmcli.kernels.lanes import (
    Lanes,
    any_lane,
    fma,
    lane_function,
    load,
    maximum,
    positive_part,
    splat,
    sqrt,
    store,
    where,
)
from rbmcli.kernels.reflected.reflection import NOISE, TINY, excess, resolve
from rbmcli.kernels.reflected.step import Move, Scratch, Step
from rbmcli.kernels.reflected.structure import RankOne

# Newton's method needs a handful; this only bounds the loop.
_MOST_ROUNDS = 60


@lane_function
def project_rank_one(pushes: RankOne, state: Array, shift: Lanes, step: Step) -> None:
    """Projects `state + shift`. Every coordinate loses one amount, found by growing the active set."""
    dim, loss = pushes.dim, splat(0)
    for _ in range(dim + 1):
        level = loss - shift
        deficit = gain = splat(0)
        for i in range(dim):
            below = level - load(state, i)
            weight = where(below > 0, pushes.weights[i], 0)
            deficit, gain = fma(weight, below, deficit), gain + weight
        rise = maximum((deficit - loss) / (1 - gain), 0)
        loss += rise
        # Coordinates that this rise takes below zero can add at most `echo` times as much again.
        if not any_lane(rise * pushes.echo > fma(loss, NOISE, step.slack[0])):
            break
    level = loss - shift
    for i in range(dim):
        store(state, i, positive_part(load(state, i) - level))


def bridge_rank_one(pushes: RankOne, move: Move, bridged: bool, step: Step, scratch: Scratch) -> None:
    """Newton's method. Coordinate i loses `total - shares[i] * push[i]`, so one division solves a round."""
    dim, total = pushes.dim, splat(0)
    for i in range(dim):
        store(scratch.push, i, 0)
        store(scratch.slope, i, 0)
    for _ in range(_MOST_ROUNDS):
        constant = gain = moved = splat(0)
        for i in range(dim):
            share, guess = pushes.shares[i], fma(load(scratch.slope, i), total, load(scratch.push, i))
            loss, idle = total - share * guess, move.idle[i]
            net = load(move.increment, i) - loss - idle
            root = sqrt(fma(net, net, load(move.spread, i))) + TINY
            needed, settled = resolve(move, bridged, i, loss)
            store(scratch.settled, i, settled)
            moved = maximum(moved, excess(needed, guess, loss, step.slack[i]))
            dip = where(needed > -idle, 0.5 * (root - net), 0)
            scale = 1 / fma(dip, share, root)
            slope, intercept = dip * scale, (needed * root - dip * loss) * scale
            store(scratch.slope, i, slope)
            store(scratch.push, i, intercept)
            constant, gain = fma(share, intercept, constant), fma(share, slope, gain)
        if not any_lane(moved > 0):
            break
        total = constant / (1 - gain)
    for i in range(dim):
        store(move.state, i, load(scratch.settled, i))
