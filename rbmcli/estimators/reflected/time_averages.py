"""Averages the measures over the recorded states of a batch of chains."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from rbmcli.arrays import Array
from rbmcli.formula.measures import Measures
from rbmcli.kernels.reflected.paths import ReflectedPaths


def time_averages(paths: ReflectedPaths, records: Iterable[Array], measures: Measures) -> Array:
    """Shape (measures, chains, paths). An affine measure needs only the average state."""
    curved = [row for row, line in enumerate(measures.lines) if line is None]
    others = measures.select(curved)
    states: Any = 0.0
    values: Any = 0.0
    entries = 0
    for record in records:
        entries += len(record)
        states = states + record[:, :, :-1].sum(axis=0, dtype=float, keepdims=True)
        if curved:
            values = values + others.evaluate(paths.unpack(record[:, :, :-1]).swapaxes(0, 1)).sum(axis=2)
    mean = paths.unpack(states / entries)[:, :, 0].swapaxes(0, 1)
    averages = np.empty((len(measures), *mean.shape[1:]))
    averages[curved] = values / entries
    for row, line in enumerate(measures.lines):
        if line is not None:
            averages[row] = line.at(mean)
    return averages
