"""A finite chain's stationary law by linear algebra, for the `truth` column."""

from __future__ import annotations

import numpy as np

from rbmcli.arrays import Array
from rbmcli.kernels.jit import kernel


@kernel
def stationary_law(matrix: Array) -> Array:
    """Of an irreducible chain, by state reduction, which never subtracts. Overwrites `matrix`.

    Grassmann, Taksar and Heyman, "Regenerative analysis and steady state distributions for Markov chains",
    Operations Research 33 (1985).
    """
    size = len(matrix)
    for last in range(size - 1, 0, -1):
        leaving = 0.0
        for j in range(last):
            leaving += matrix[last, j]
        for i in range(last):
            if matrix[i, last] > 0:
                matrix[i, last] = share = matrix[i, last] / leaving
                for j in range(last):
                    matrix[i, j] += share * matrix[last, j]
    law = np.zeros(size)
    law[0] = 1.0
    for state in range(1, size):
        for i in range(state):
            law[state] += law[i] * matrix[i, state]
        scale = 1 / (1 + law[state])  # Normalising as it goes avoids overflow.
        for i in range(state + 1):
            law[i] *= scale
    return law
