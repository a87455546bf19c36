"""The work in a queue as a broken line: it jumps at each arrival, and falls at unit speed to 0."""

from __future__ import annotations

from rbmcli.arrays import Array
from rbmcli.kernels.jit import kernel


@kernel
def corners(
    work: Array,
    begin: float,
    end: float,
    arrivals: Array,
    sizes: Array,
    starts: Array,
    levels: Array,
    longest: float,
    line: Array,
) -> int:
    """Take `work` in place from `begin` to `end`. Lane k's arrivals begin at `starts[k]`, in order.

    `line` (2, corners, lanes) gets the time and the work at each corner, the first being the start. A fall
    also has a corner at each of the rising `levels`, which begin with 0, and after each time `longest`.
    Shorter lines repeat their last corner. Returns the number of corners in the longest.
    """
    most = 1
    for lane in range(len(work)):
        now, height, count = begin, work[lane], 1
        line[0, 0, lane], line[1, 0, lane] = now, height
        for arrival in range(starts[lane], starts[lane + 1] + 1):
            arrives = arrival < starts[lane + 1]
            until, below = arrivals[arrival] if arrives else end, len(levels) - 1
            while now < until:
                while below >= 0 and levels[below] >= height:
                    below -= 1
                later = min(until, now + longest)
                if below >= 0 and height - levels[below] <= later - now:
                    now, height = min(now + (height - levels[below]), until), levels[below]
                else:
                    now, height = later, max(height - (later - now), 0.0)
                line[0, count, lane], line[1, count, lane] = now, height
                count += 1
            if arrives:
                height += sizes[arrival]
                line[0, count, lane], line[1, count, lane] = now, height
                count += 1
        for earlier in range(lane if count > most else 0):
            _repeat(line, earlier, most, count)
        most = max(most, count)
        _repeat(line, lane, count, most)
        work[lane] = height
    return most


@kernel(forceinline=True)
def _repeat(line: Array, lane: int, count: int, wanted: int) -> None:
    for index in range(count, wanted):
        line[0, index, lane], line[1, index, lane] = line[0, count - 1, lane], line[1, count - 1, lane]
