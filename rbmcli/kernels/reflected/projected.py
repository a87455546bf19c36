"""The plain scheme: add the free increment, then project back onto the orthant."""

from __future__ import annotations

from rbmcli.arrays import Array
from rbmcli.kernels.lanes import Lanes, any_lane, fma, lane_function, lane_kernel, load, splat, store
from rbmcli.kernels.random.normals import fill_normals
from rbmcli.kernels.reflected.blocks import BLOCK, block_product
from rbmcli.kernels.reflected.fused import fused_step
from rbmcli.kernels.reflected.reflection import project_rank_one, reflect_general
from rbmcli.kernels.reflected.step import Scratch, Step
from rbmcli.kernels.reflected.structure import RANK_ONE, Factor, Pushes

# A shortfall of up to this many slacks, a ten-thousandth of the noise, is settled with the next step.
_CARRIED = 10


@lane_function
def _add(first: Array, second: Array, both: bool, i: int, increment: Lanes) -> None:
    store(first, i, load(first, i) + increment)
    if both:
        store(second, i, load(second, i) + increment)


@lane_function
def add_increment(
    factor: Factor, step: Step, normals: Array, first: Array, second: Array, both: bool
) -> None:
    """Adds a free increment to one array or both."""
    if factor.is_rank_one:
        common = splat(0)
        for i in range(len(first)):
            common = fma(factor.weights[i], load(normals, i), common)
        for i in range(len(first)):
            own = fma(factor.diagonal[i], load(normals, i), step.drift[i])
            _add(first, second, both, i, fma(factor.loading[i], common, own))
        return
    for row in range(0, len(first), BLOCK):
        sums = block_product(factor.blocks, row // BLOCK, normals)
        for offset in range(BLOCK):
            _add(first, second, both, row + offset, sums[offset] + step.drift[row + offset])


@lane_function
def _project(pushes: Pushes, state: Array, shift: Lanes, step: Step, scratch: Scratch) -> None:
    if pushes.kind == RANK_ONE:
        project_rank_one(pushes, state, shift, step)
    else:
        reflect_general(pushes, (state, state, state, step.idle), False, step, scratch)


@lane_kernel
def walk_projected(
    factor: Factor,
    pushes: Pushes,
    step: Step,
    fused: bool,
    words: Array,
    paths: Array,
    ratio: int,
    rounds: int,
    scratch: Scratch,
) -> None:
    """Advances `paths`, of shape (groups, chains, rows, LANES), by `rounds * ratio` fine steps.

    A second chain, if there is one, takes the same increments but is projected only once a round.
    """
    dim, coupled = len(pushes.order), paths.shape[1] > 1
    for group in range(len(paths)):
        fine, coarse = paths[group, 0], paths[group, paths.shape[1] - 1]
        short = splat(0)
        for left in range(rounds - 1, -1, -1):
            owed = splat(0)
            for turn in range(ratio + coupled):
                state, shift = fine, splat(0)
                if turn == ratio:
                    state, shift = coarse, owed
                elif fused:
                    chains = fine, coarse, coupled
                    common, short = fused_step(factor, pushes, step, words, scratch.normals, chains, short)
                    owed += common
                    last = left == 0 and turn == ratio - 1
                    if not (last or any_lane(short * (1 + pushes.echo) > _CARRIED * step.slack[0])):
                        continue
                    shift, short = 0 - short, splat(0)
                else:
                    fill_normals(words, scratch.normals, dim)
                    add_increment(factor, step, scratch.normals, fine, coarse, coupled)
                _project(pushes, state, shift, step, scratch)
