"""Narrow the enclosure by bisecting only the intervals that keep it wide.

The choice affects the running time alone, because it depends on nothing but what is already
revealed. So the scores here are heuristics: no bound and no decision rests on them.
"""

import numpy as np

from rbmcli.arrays import Array
from rbmcli.kernels.exact.enclosure import Enclosure, enclose
from rbmcli.kernels.exact.path import Path, Problem, split_marked
from rbmcli.kernels.exact.source import Source
from rbmcli.kernels.jit import kernel

# A round bisects the intervals that do at least this fraction of the worst one's harm.
AIM = 0.15


@kernel
def tighten(source: Source, problem: Problem, path: Path, enclosure: Enclosure, weights: Array) -> bool:
    """Bisect one round of the past to shrink `abs(weights) @ (high - low)`. False if it cannot."""
    marked = np.zeros(path.size[0], np.bool_)
    if problem.local:
        attained = _attained(path, enclosure)
        stakes, worst = _stakes(problem.reflection, enclosure.high, attained, weights)
        _mark_harmful(path, enclosure, attained, stakes, AIM * worst, marked)
    else:
        _mark_longest(path, marked)
    if not split_marked(source, problem, path, marked):
        return False
    enclose(problem, path, enclosure)
    return True


@kernel
def _attained(path: Path, enclosure: Enclosure) -> Array:
    """What each face's upper bound would be if its own coordinate fell no lower than its known points."""
    attained = np.zeros((path.size[0], path.first.shape[1]))
    for row in range(1, len(attained)):
        for i in range(attained.shape[1]):
            pushed_down = enclosure.high[row, i] - enclosure.high_shift[row, i]
            attained[row, i] = max(attained[row - 1, i], pushed_down - path.first[path.order[row], i])
    return attained


@kernel
def _stakes(reflection: Array, high: Array, attained: Array, weights: Array) -> tuple[Array, float]:
    """How much the goal depends on each face's bound at each time, and the most that one bound costs it.

    Walking back from the tail, a face's weight rests until the interval that last raised its bound,
    and there passes to the faces that push on it.
    """
    rows, dim = attained.shape
    stakes, resting, worst = np.zeros((rows, dim)), np.empty(dim), 0.0
    for i in range(dim):
        stakes[-1, i] = resting[i] = abs(weights[i])
    for row in range(rows - 1, 0, -1):
        for i in range(dim):
            if resting[i] > 0.0 and high[row, i] > high[row - 1, i]:
                for j in range(dim):
                    if reflection[i, j] < 0.0:
                        resting[j] -= reflection[i, j] * resting[i]
                        stakes[row, j] = max(stakes[row, j], resting[j])
                resting[i] = 0.0
        for i in range(dim):
            worst = max(worst, stakes[row, i] * (high[row, i] - attained[row, i]))
    return stakes, worst


@kernel
def _mark_harmful(
    path: Path, enclosure: Enclosure, attained: Array, stakes: Array, harm: float, marked: Array
) -> None:
    """Mark each interval whose loose bound on X would alone cost the goal more than `harm`."""
    rows, dim = attained.shape
    limit, allowance = np.full(dim, np.inf), np.full(dim, np.inf)
    for row in range(rows - 1, 0, -1):
        slot, following = path.order[row - 1], path.order[row]
        for i in range(dim):
            if stakes[row, i] > 0.0 and attained[row, i] + harm / stakes[row, i] < limit[i]:
                allowance[i] = harm / stakes[row, i]
                limit[i] = attained[row, i] + allowance[i]
            demand = enclosure.high[row, i] - enclosure.high_shift[row, i] - path.lowest[slot, i]
            if demand > limit[i] and path.first[following, i] - path.lowest[slot, i] > allowance[i]:
                marked[row - 1] = True


@kernel
def _mark_longest(path: Path, marked: Array) -> None:
    """The paper's uniform refinement, which brings the whole past to one length and then halves it."""
    longest = 0.0
    for position in range(marked.size - 1):
        longest = max(longest, path.length[path.order[position]])
    for position in range(marked.size - 1):
        marked[position] = path.length[path.order[position]] == longest
