"""Single servers in line need no list of events: Lindley's recursion serves a block of jobs at a time.

Row 0 stands for the arrivals and row k for the k-th station. A job's `ages` are the times from its arrival
until it leaves each station. While a station is busy, the age there moves from one job to the next by the
service time less the gap between their arrivals.
"""

from __future__ import annotations

import numpy as np

from rbmcli.arrays import Array
from rbmcli.kernels.jit import kernel
from rbmcli.kernels.random.noise import keyed_uniform
from rbmcli.kernels.random.variates import to_variates

# The rows in use then stay in the first two caches.
_BLOCK, _RING = 256, 16
REACH = 10
"""A station's controls read the ages this many stations back."""
WAITS, SURPRISES, SQUARES, PRODUCTS = range(4)
"""The columns of the sums. The six products are the pairs 00, 01, 02, 11, 12 and 22 of `_add_products`."""
COLUMNS = PRODUCTS + 6

_summing = kernel(fastmath={"reassoc", "contract"})


@kernel
def serve(keys: Array, laws: Array, times: Array, first: int, jobs: int, ages: Array, sums: Array) -> None:
    """Passes the jobs numbered from `first` down the line, and updates the last job's `ages` and the `sums`.

    A row of `times` holds where its law begins and ends, the factor of its draws, and their mean.
    """
    surprises, earlier = np.zeros((_RING, _BLOCK)), np.zeros((_RING, _BLOCK + 1))
    arrivals, moving, starts = np.empty(_BLOCK), np.empty(_BLOCK), np.empty(_BLOCK)
    for done in range(0, jobs, _BLOCK):
        size = min(_BLOCK, jobs - done)
        for row in range(len(keys)):
            draws, own, key = surprises[row % _RING, :size], earlier[row % _RING], keys[row]
            for job in range(size):
                draws[job] = keyed_uniform(key, first + done + job, 0)
            to_variates(draws, laws[int(times[row, 0]) : int(times[row, 1])])
            factor, clock = times[row, 2], ages[row]
            if row == 0:
                for job in range(size):
                    clock += factor * draws[job]
                    arrivals[job] = moving[job] = starts[job] = clock
                own[:] = 0.0
            else:
                for job in range(size):
                    starts[job] = clock = max(clock, moving[job])
                    clock += factor * draws[job]
                own[0] = ages[row]
            _pass_on(draws, factor, times[row, 3], arrivals, moving, starts, own[1:], row > 0, sums[row])
            if row:
                ages[row] = own[size]
                _add_products(earlier, surprises, row, size, sums[row])


@_summing
def _pass_on(
    draws: Array,
    factor: float,
    mean: float,
    arrivals: Array,
    moving: Array,
    starts: Array,
    ages: Array,
    serves: bool,
    sums: Array,
) -> None:
    """Moves the jobs to the end of their service, and turns the draws into their surprises."""
    waits = total = squares = 0.0
    for job in range(len(draws)):
        waits += starts[job] - moving[job]
        time = factor * draws[job]
        moving[job] = starts[job] + time * serves
        ages[job], draws[job] = moving[job] - arrivals[job], time - mean
        total += time - mean
        squares += (time - mean) * (time - mean)
    sums[WAITS] += waits
    sums[SURPRISES] += total
    sums[SQUARES] += squares


@_summing
def _add_products(ages: Array, surprises: Array, row: int, size: int, sums: Array) -> None:
    """How the draws would change the products of three times, if every server were busy.

    They are the last job's times at this station, at the one before, and at those before that.
    """
    rows = row % _RING, (row - 1) % _RING, max(row - 2, 0) % _RING, max(row - REACH, 0) % _RING
    x0, x1, x2, x3 = ages[rows[0]], ages[rows[1]], ages[rows[2]], ages[rows[3]]
    s0, s1, s2, s3 = surprises[rows[0]], surprises[rows[1]], surprises[rows[2]], surprises[rows[3]]
    p00 = p01 = p02 = p11 = p12 = p22 = 0.0
    for job in range(size):
        d0, d1, d2 = s0[job] - s1[job], s1[job] - s2[job], s2[job] - s3[job]
        v0, v1, v2 = x0[job] - x1[job] + d0 / 2, x1[job] - x2[job] + d1 / 2, x2[job] - x3[job] + d2 / 2
        p00 += v0 * d0
        p01 += v0 * d1 + v1 * d0
        p02 += v0 * d2 + v2 * d0
        p11 += v1 * d1
        p12 += v1 * d2 + v2 * d1
        p22 += v2 * d2
    for column, product in enumerate((2 * p00, p01, p02, 2 * p11, p12, 2 * p22)):
        sums[PRODUCTS + column] += product
