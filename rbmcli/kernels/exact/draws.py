"""One exact draw of Y(1): clear the tail of the faces, then accept or reject."""

import math

import numpy as np

from rbmcli.arrays import Array
from rbmcli.kernels.exact.enclosure import Enclosure, enclose, tail_is_clear, width
from rbmcli.kernels.exact.finish import finish
from rbmcli.kernels.exact.path import Path, Problem, restart, shorten_tail, tail_of
from rbmcli.kernels.exact.refinement import tighten
from rbmcli.kernels.exact.source import Source
from rbmcli.kernels.jit import kernel


@kernel
def draw_many(
    source: Source, problem: Problem, path: Path, enclosure: Enclosure, states: Array, intervals: Array
) -> int:
    """Fill each row of `states` with a draw and `intervals` with its work. Return how many hit the cap.

    A draw that outgrows `path` is never redrawn. It holds the known points' reflection where the
    tail begins, which is only an approximation.
    """
    capped = 0
    for n, y in enumerate(states):
        restart(source, problem, path)
        if not (
            _clear_tail(source, problem, path, enclosure) and finish(source, problem, path, enclosure, y)
        ):
            capped += 1
            for i in range(y.size):
                y[i] = path.first[tail_of(path), i] + enclosure.low_shift[path.size[0] - 1, i]
        intervals[n] = path.size[0]
    return capped


@kernel(inline="always")
def _clear_tail(source: Source, problem: Problem, path: Path, enclosure: Enclosure) -> bool:
    """Refine until no face is touched during the tail (the paper's Algorithm 2). False at the cap."""
    every_face = np.full(problem.start.size, 1.0)
    while not tail_is_clear(path, enclosure):
        if width(problem, path, enclosure) > math.sqrt(path.length[tail_of(path)]):
            if not tighten(source, problem, path, enclosure, every_face):
                return False
        elif shorten_tail(source, problem, path):
            enclose(problem, path, enclosure)
        else:
            return False
    return True
