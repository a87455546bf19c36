"""What the time-stepping estimators share: the process in the kernels' terms, and batch sizes."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from rbmcli.arrays import Array
from rbmcli.errors import SpecError
from rbmcli.estimators.base import Estimator, OptionsT, Series
from rbmcli.estimators.reflected.simulator import Simulator
from rbmcli.estimators.stream import Stream
from rbmcli.formula.shapes import follows_path
from rbmcli.kernels.lanes import LANES
from rbmcli.kernels.reflected.paths import ReflectedPaths
from rbmcli.models.reflected.base import ReflectedModel
from rbmcli.models.reflected.process import Process

# A first batch takes a millisecond and the largest under a second, and a batch's states fit in the cache.
_FIRST_BATCH_NORMALS, _LARGEST_BATCH_NORMALS, _BATCH_VALUES = 2**17, 2**26, 2**16
# Each time is read on its own, at a fixed cost for a batch. Only past so many do batches shrink, for memory.
_TIMES_IN_MEMORY = 16
# The guess for measures that cannot be read from single states: about what 2% takes.
_USUAL_SAMPLES = 1e4


class Stepper(Estimator[ReflectedModel, OptionsT]):
    """An estimator that moves paths through time in the tuned kernels."""

    needs = ReflectedModel

    @cached_property
    def simulator(self) -> Simulator:
        return Simulator(self.model.buffered_process(), self.time)

    @property
    def process(self) -> Process:
        return self.simulator.process

    @property
    def slowest(self) -> float:
        return self.simulator.slowest

    def paths(self, size: int, stream: Stream) -> ReflectedPaths:
        """With no chain yet."""
        return self.simulator.paths(size, stream)

    def lane_series(self, name: str, steps: float, **settings: Any) -> Series:
        """Batches in whole vectors of paths, each path `steps` long."""
        vector_normals = LANES * self.model.dimension * max(steps, 1)
        rows = len(self.measures) // min(len(self.measures.times) or 1, _TIMES_IN_MEMORY)
        fitting = _BATCH_VALUES // (LANES * max(self.model.dimension, rows, 8))
        largest = max(min(int(_LARGEST_BATCH_NORMALS / vector_normals), fitting), 1)
        first = min(max(int(_FIRST_BATCH_NORMALS / vector_normals), 1), largest)
        return Series(name, LANES * first, LANES * largest, settings)

    def rough_samples(self, allowed: Callable[[Array], Array]) -> float:
        """How many independent states the tolerance needs, if each measure varies as an exponential does."""
        sizes = self.process.typical_states if self.steady else self.process.local_sizes(self.time)
        quantiles = np.linspace(0.02, 0.98, 49)
        if any(follows_path(row.formula) for row in self.measures.rows):
            return _USUAL_SAMPLES
        try:
            values = self.measures.evaluate(
                np.minimum(np.outer(sizes, -np.log(quantiles)), self.process.limits[:, None])
            )
        except SpecError:
            return _USUAL_SAMPLES
        means = values.mean(axis=1)
        with np.errstate(all="ignore"):
            needed = 4 * values.var(axis=1) / allowed(means) ** 2
        return float(np.max(needed, where=np.isfinite(needed), initial=1.0))
