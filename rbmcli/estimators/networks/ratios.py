"""Rows that are weighted sums of ratios of means, such as the total wait over the number of visits."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from rbmcli.arrays import Array
from rbmcli.estimators.summary import Moments


def _ratio(totals: Array, bases: Array) -> Array:
    """A mean over nothing is 0."""
    return np.divide(
        totals, bases, out=np.zeros(np.broadcast_shapes(totals.shape, bases.shape)), where=bases > 0
    )


def plain_moments(values: Array) -> Moments:
    """Without the extremes, for quantities whose tails are never read."""
    return replace(Moments.of(values), extremes=None)


class Ratios:
    """Each row is an offset and its weights by ratio. The first axis of an array is ratios or rows."""

    def __init__(self, rows: Sequence[tuple[float, Mapping[int, float]]]) -> None:
        self.rows = rows
        self._offsets = np.array([offset for offset, _ in rows])
        self._random = [index for index, (_, weights) in enumerate(rows) if weights]
        self._ratios = np.array([k for _, weights in rows for k in weights], dtype=int)
        self._weights = np.array([weight for _, weights in rows for weight in weights.values()])
        self._starts = np.cumsum([0, *(len(rows[index][1]) for index in self._random)])[:-1]

    def _rows(self, ratios: Array) -> Array:
        shape = -1, *[1] * (ratios.ndim - 1)
        values = np.zeros((len(self._offsets), *ratios.shape[1:]))
        if self._random:
            values[self._random] = np.add.reduceat(
                ratios[self._ratios] * self._weights.reshape(shape), self._starts
            )
        return values + self._offsets.reshape(shape)

    def value(self, totals: Array, bases: Array) -> Array:
        return self._rows(_ratio(totals, bases))

    def linearised(self, totals: Array, bases: Array, about: tuple[Array, Array]) -> Array:
        """Samples that vary as the rows do, by the delta method `about` some mean totals and bases.

        A replication's own ratio would do only if its base hardly varied. Its mean is biased otherwise.
        """
        shape = -1, *[1] * (totals.ndim - 1)
        centre, base = _ratio(*about).reshape(shape), about[1].reshape(shape)
        return self._rows(centre + _ratio(totals - centre * bases, base))
