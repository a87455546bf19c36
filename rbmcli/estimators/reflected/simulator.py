"""A process made ready for the kernels, and cut down to the coordinates that the measures depend on."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from rbmcli.arrays import Array
from rbmcli.estimators.stream import Stream
from rbmcli.formula.measures import Measures
from rbmcli.formula.shapes import coordinate
from rbmcli.formula.tree import substitute
from rbmcli.kernels.random.normals import SEED_WORDS
from rbmcli.kernels.reflected.dynamics import Dynamics
from rbmcli.kernels.reflected.paths import ReflectedPaths
from rbmcli.models.base import STEADY
from rbmcli.models.reflected.process import Process


class Simulator:
    """Starts batches of paths, for a steady state or up to a time."""

    def __init__(self, process: Process, time: float) -> None:
        self.process, self.time = process, time

    @cached_property
    def slowest(self) -> float:
        """The longest time over which any coordinate's moves matter."""
        return (float(self.process.time_scales.max()) or 1.0) if self.time == STEADY else self.time

    @cached_property
    def dynamics(self) -> Dynamics:
        process = self.process
        units = process.units * math.sqrt(self.slowest)
        plain = self.time == STEADY and process.upper is None
        idle = process.spare_capacity if plain else process.fluid_pushes
        return Dynamics(process.drift, process.covariance, process.reflection, units, idle, process.feedback)

    @cached_property
    def influence(self) -> Array:
        """Entry (i, j): how much of an error in coordinate j can end up in coordinate i."""
        inverse = self.process.inverse_reflection
        return inverse / np.diag(inverse)[:, None]

    def paths(self, size: int, stream: Stream, *starts: Array) -> ReflectedPaths:
        """With a chain from each start."""
        offset = None if self.time == STEADY else self.process.unreachable_start(self.time)
        words = stream.words(SEED_WORDS)
        paths = ReflectedPaths(self.dynamics, size, words, stream.checkpoint, offset, self.process.upper)
        for start in starts:
            paths.add_chain(start)
        return paths

    def narrowed(self, measures: Measures) -> tuple[Simulator, Measures]:
        """For only the coordinates upstream of the measures, which are renumbered to match."""
        kept = self.process.upstream_of(coordinates_read(measures) or [0])
        if kept.all():
            return self, measures
        numbers = np.flatnonzero(kept).tolist()
        names = {coordinate(old): coordinate(new) for new, old in enumerate(numbers)}
        rows = [
            replace(row, formula=substitute(row.formula, lambda v: names.get(v, v))) for row in measures.rows
        ]
        renumbered = Measures(rows, len(numbers), [measures.numbers[old] for old in numbers])
        return Simulator(self.process.restricted(kept), self.time), renumbered


def coordinates_read(measures: Measures) -> list[int]:
    """By any of the rows, in order."""
    return sorted(set().union(*measures.coordinates))
