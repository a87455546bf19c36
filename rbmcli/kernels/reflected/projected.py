"""The plain scheme: add the free increment, then project back onto the orthant."""

from __future__ import annotations

from rbmcli.arrays import Array
from rbmcli.kernels.lanes import Lanes, fma, lane_function, lane_kernel, load, splat, store
from rbmcli.kernels.normals import fill_normals
from rbmcli.kernels.reflected.blocks import BLOCK, block_product
from rbmcli.kernels.reflected.reflection import project_rank_one, reflect_general
from rbmcli.kernels.reflected.step import Scratch, Step
from rbmcli.kernels.reflected.structure import RANK_ONE, Factor, Pushes


@lane_function
def _add(first: Array, second: Array, both: bool, i: int, increment: Lanes) -> None:
    store(first, i, load(first, i) + increment)
    if both:
        store(second, i, load(second, i) + increment)


@lane_function
def add_increment(
    factor: Factor, step: Step, normals: Array, first: Array, second: Array, both: bool, defer: bool
) -> Lanes:
    """Adds a free increment to one array or both. With `defer`, its common part is returned instead."""
    common = splat(0)
    if factor.is_rank_one:
        for i in range(len(first)):
            normal = load(normals, i)
            common = fma(factor.weights[i], normal, common)
            _add(first, second, both, i, fma(factor.diagonal[i], normal, step.drift[i]))
        if defer:
            return common * factor.loading[0]
        for i in range(len(first)):
            _add(first, second, both, i, common * factor.loading[i])
        return splat(0)
    for row in range(0, len(first), BLOCK):
        sums = block_product(factor.blocks, row // BLOCK, normals)
        for offset in range(BLOCK):
            _add(first, second, both, row + offset, sums[offset] + step.drift[row + offset])
    return common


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
    defer: bool,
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
        for _ in range(rounds):
            owed = splat(0)
            for turn in range(ratio + coupled):
                state, shift = coarse, owed
                if turn < ratio:
                    fill_normals(words, scratch.normals, dim)
                    state, shift = (
                        fine,
                        add_increment(factor, step, scratch.normals, fine, coarse, coupled, defer),
                    )
                    owed += shift
                _project(pushes, state, shift, step, scratch)
