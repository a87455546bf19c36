"""The reflection for dense pushes with one dominant eigenvalue, as when work is spread over many stations.

Sweeps converge at the rate of that eigenvalue, and each costs a matrix product. Here its part comes down to
one number, the `total` of the pushes weighted by their shares, which Newton's method finds in passes of
linear cost. Only the small rest takes products, and they converge at the rate of the next eigenvalue.
"""

from __future__ import annotations

from rbmcli.kernels.lanes import (
    Lanes,
    any_lane,
    fma,
    lane_function,
    load,
    load_splat,
    maximum,
    minimum,
    positive_part,
    size,
    splat,
    sqrt,
    store,
    where,
)
from rbmcli.kernels.reflected.blocks import BLOCK, add_column
from rbmcli.kernels.reflected.direct import solve_directly
from rbmcli.kernels.reflected.reflection import NOISE, excess, push_slope, resolve
from rbmcli.kernels.reflected.step import Move, Scratch, Step
from rbmcli.kernels.reflected.structure import NearRankOne

# Before a product, the total need only be right to this share of the bound on what the product will change.
_ROUGHLY = 0.02


@lane_function
def _newton_pass(
    pushes: NearRankOne, move: Move, bridged: bool, total: Lanes, scratch: Scratch
) -> tuple[Lanes, Lanes]:
    """Returns Newton's step for the total, and a bound on any loss that the rest has yet to pass on."""
    reached = gain = bulk = moves = squares = splat(0)
    for i in range(pushes.dim):
        exposure, share = load_splat(pushes.exposures, i), load_splat(pushes.shares, i)
        loss = fma(exposure, total, load(scratch.loss, i))
        needed, settled = resolve(move, bridged, i, loss)
        gain = fma(share * exposure, push_slope(move, bridged, i, loss, needed), gain)
        reached, bulk = fma(share, needed, reached), fma(share, size(needed), bulk)
        moved = positive_part(excess(needed, load(scratch.applied, i), loss, 0))
        moves, squares = moves + moved, fma(moved, moved, squares)
        store(scratch.push, i, needed)
        store(scratch.settled, i, settled)
    # Two of Hölder's inequalities. The first is the closer when few faces push.
    gap, owed = reached - total, minimum(pushes.largest * moves, pushes.longest * sqrt(squares))
    return where(size(gap) > NOISE * bulk, gap / (1 - gain), 0), owed


@lane_function
def _apply_rest(pushes: NearRankOne, scratch: Scratch) -> None:
    """Multiplies by the columns of only those faces whose push has changed in some lane."""
    dim, count = pushes.dim, 0
    for j in range(dim):
        change = load(scratch.push, j) - load(scratch.applied, j)
        store(scratch.applied, j, load(scratch.push, j))
        store(scratch.change, count, change)
        scratch.active[count] = j
        count += any_lane(size(change) > 0)
    for block in range(len(pushes.rest.starts) - 1):
        row, loss = BLOCK * block, scratch.loss
        sums = load(loss, row), load(loss, row + 1), load(loss, row + 2), load(loss, row + 3)
        for k in range(count):
            sums = add_column(
                sums, pushes.rest.values, block * dim + scratch.active[k], load(scratch.change, k)
            )
        for offset in range(BLOCK):
            store(loss, row + offset, sums[offset])


def reflect_near_rank_one(
    pushes: NearRankOne, move: Move, bridged: bool, step: Step, scratch: Scratch
) -> None:
    """Alternates the two until neither would move a loss, and solves directly if that is slow."""
    total, slack = splat(0), step.slack[0]
    for i in range(len(scratch.loss)):
        store(scratch.applied, i, 0)
        store(scratch.loss, i, 0)
    for _ in range(pushes.most_sweeps):
        rise, owed = _newton_pass(pushes, move, bridged, total, scratch)
        total += rise
        if any_lane(size(rise) > maximum(_ROUGHLY * owed, slack)):
            continue
        if not any_lane(owed > slack):
            break
        _apply_rest(pushes, scratch)
    else:
        solve_directly(pushes, move, bridged, scratch)
    for i in range(pushes.dim):
        store(move.state, i, load(scratch.settled, i))
