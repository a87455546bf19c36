"""The plain scheme: add the free increment, then project back onto the orthant."""

from __future__ import annotations

from rbmcli.arrays import Array
from rbmcli.kernels.lanes import any_lane, lane_kernel, splat
from rbmcli.kernels.random.normals import fill_normals
from rbmcli.kernels.reflected.fused import fused_step
from rbmcli.kernels.reflected.increments import put_increment
from rbmcli.kernels.reflected.near_rank_one import reflect_near_rank_one
from rbmcli.kernels.reflected.rank_one import project_rank_one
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

# A shortfall of up to this many slacks, a ten-thousandth of the noise, is settled with the next step.
_CARRIED = 10


def _reflect_rank_one(pushes: RankOne, move: Move, bridged: bool, step: Step, scratch: Scratch) -> None:
    project_rank_one(pushes, move.state, splat(0), step)


_reflect = by_structure(
    {
        RankOne: _reflect_rank_one,
        Triangular: reflect_triangular,
        Feedback: reflect_by_sweeps,
        NearRankOne: reflect_near_rank_one,
    }
)


@lane_kernel
def walk_projected(
    factor: Factor,
    pushes: Pushes,
    step: Step,
    words: Array,
    paths: Array,
    ratio: int,
    rounds: int,
    scratch: Scratch,
) -> None:
    """Advances `paths`, of shape (groups, chains, rows, LANES), by `rounds * ratio` fine steps.

    A second chain, if there is one, takes the same increments but is projected only once a round.
    """
    coupled = paths.shape[1] > 1
    for group in range(len(paths)):
        fine, coarse = paths[group, 0], paths[group, paths.shape[1] - 1]
        for _ in range(rounds):
            for turn in range(ratio + coupled):
                if turn < ratio:
                    fill_normals(words, scratch.normals, pushes.dim)
                    put_increment(factor, step, scratch.normals, fine, True, coarse, coupled)
                state = fine if turn < ratio else coarse
                _reflect(pushes, Move(state, state, state, step.idle, step.idle), False, step, scratch)


@lane_kernel
def walk_fused(
    factor: Factor,
    pushes: RankOne,
    step: Step,
    words: Array,
    paths: Array,
    ratio: int,
    rounds: int,
    scratch: Scratch,
) -> None:
    """`walk_projected` for coordinates that are alike."""
    coupled = paths.shape[1] > 1
    for group in range(len(paths)):
        fine, coarse = paths[group, 0], paths[group, paths.shape[1] - 1]
        short = splat(0)
        for left in range(rounds - 1, -1, -1):
            owed = splat(0)
            for turn in range(ratio + coupled):
                state, shift = coarse, owed
                if turn < ratio:
                    chains = fine, coarse, coupled
                    common, short = fused_step(factor, pushes, step, words, scratch.normals, chains, short)
                    owed += common
                    last = left == 0 and turn == ratio - 1
                    if not (last or any_lane(short * (1 + pushes.echo) > _CARRIED * step.slack[0])):
                        continue
                    state, shift, short = fine, 0 - short, splat(0)
                project_rank_one(pushes, state, shift, step)
