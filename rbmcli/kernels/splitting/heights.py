"""The largest of some sparse affine forms, at many states."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rbmcli.arrays import Array
from rbmcli.kernels.jit import kernel


class Forms(NamedTuple):
    """Form k is `offsets[k]` plus the terms from `starts[k]` to `starts[k + 1]`.

    A column past the last coordinate stands for the square root of one.
    """

    starts: Array
    columns: Array
    weights: Array
    offsets: Array

    @classmethod
    def of(cls, matrix: Array, offsets: Array) -> Forms:
        rows, columns = np.nonzero(matrix)
        starts = np.searchsorted(rows, np.arange(len(matrix) + 1))
        return cls(starts, columns.copy(), matrix[rows, columns].astype(float), offsets.astype(float))

    def highest(self, states: Array) -> Array:
        """For states of shape (dim, count)."""
        heights = np.full(states.shape[1], -np.inf)
        _raise_to_forms(*self, np.ascontiguousarray(states), np.empty_like(heights), heights)
        return heights


@kernel
def _raise_to_forms(
    starts: Array, columns: Array, weights: Array, offsets: Array, states: Array, total: Array, heights: Array
) -> None:
    dim, count = states.shape
    for form in range(len(offsets)):
        for walker in range(count):
            total[walker] = offsets[form]
        for term in range(starts[form], starts[form + 1]):
            weight, row = weights[term], states[columns[term] % dim]
            if columns[term] < dim:
                for walker in range(count):
                    total[walker] += weight * row[walker]
            else:
                for walker in range(count):
                    total[walker] += weight * np.sqrt(row[walker])
        for walker in range(count):
            heights[walker] = max(heights[walker], total[walker])
