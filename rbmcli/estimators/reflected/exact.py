"""Draws of a reflected Brownian motion at a time, with no discretisation error."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import Annotated

import numpy as np
from pydantic import Field

from rbmcli.arrays import Array
from rbmcli.errors import SpecError
from rbmcli.estimators.base import Evidence, Series
from rbmcli.estimators.sample_mean import MAIN, Draws, Sampler
from rbmcli.estimators.stream import Stream
from rbmcli.inputs.fields import Count, Options
from rbmcli.kernels.exact.draws import draw_many
from rbmcli.kernels.exact.enclosure import new_enclosure
from rbmcli.kernels.exact.path import Problem, new_path
from rbmcli.kernels.exact.source import new_source
from rbmcli.models.reflected.base import ReflectedModel
from rbmcli.models.reflected.process import Process

# An interval holds a layer for each coordinate, and a layer takes about 100 bytes.
_DEFAULT_LAYERS, _MOST_LAYERS = 10**7, 10**8
_LARGEST_DIMENSION = 100
_LEAST_EIGENVALUE = 1e-10
_MOST_CANCELLATION = 1e7
_INSTEAD = "Use adaptive-mlmc"


class ExactOptions(Options):
    max_intervals: Annotated[Count, Field(ge=2)] | None = None
    """The cap on one draw's work, in intervals of time. The default is 10,000,000 / dim."""


class Exact(Sampler[ReflectedModel, ExactOptions]):
    """Exact draws of the state at a time, for small networks with a nonsingular covariance.

    Blanchet and Murthy's refine-until-accept-or-reject (their Algorithms 2 and 3), bisecting only the
    intervals that still matter. There is no bias. A draw's cost hardly grows with the time, and rises as
    the third or fourth power of the dimension.
    """

    needs = ReflectedModel
    when = "time"
    options_type = ExactOptions
    cap_remedy = "Raise estimators.exact.max_intervals, or use adaptive-mlmc"

    def check(self) -> None:
        dim = self.process.dim
        if dim > _LARGEST_DIMENSION:
            raise SpecError(f"exact draws are out of reach above {_LARGEST_DIMENSION} dimensions", _INSTEAD)
        if self.cap * dim > _MOST_LAYERS:
            remedy = f"Keep it within {_MOST_LAYERS // dim:,} at dimension {dim}"
            raise SpecError("so many intervals would take over 10 GB", remedy, ("max_intervals",))
        _check_nonsingular(self.process)
        _check_precision(self.process, self.time)

    @cached_property
    def process(self) -> Process:
        return self.model.process()

    @property
    def cap(self) -> int:
        return self.options.max_intervals or _DEFAULT_LAYERS // self.model.dimension

    def series(self, evidence: Evidence) -> Series:
        largest = _draws_per_batch(self.model.dimension)
        return Series(MAIN, math.ceil(largest / 8), largest)

    def draw(self, size: int, stream: Stream) -> Draws:
        return draw_with_work(self.process, self.time, size, stream, self.cap)[0]

    def facts(self) -> dict[str, str]:
        return {"cap": f"{self.cap:,} intervals a draw"}

    def rough_cost(self, samples: int | None, allowed: Callable[[Array], Array]) -> float | None:
        """From draws with moderate feedback and correlation, which take about 400 dim^4 inputs."""
        return None if samples is None else 400.0 * self.model.dimension**4 * samples


def draw_with_work(
    process: Process, time: float, size: int, stream: Stream, cap: int, local: bool = True
) -> tuple[Draws, Array]:
    """Draws, and the number of intervals that each took. Unless `local`, refinement is the paper's."""
    dim, problem, source = process.dim, standardise(process, time, local), new_source(stream.generator())
    path, enclosure = new_path(cap, dim), new_enclosure(cap, dim)
    states, intervals = np.empty((size, dim)), np.empty(size, np.int64)
    capped, step = 0, math.ceil(_draws_per_batch(dim) / 16)
    for first in range(0, size, step):
        stream.checkpoint()
        part = slice(first, first + step)
        capped += draw_many(source, problem, path, enclosure, states[part], intervals[part])
    return Draws((states * _spread(process, time)).T, int(source.drawn[0]), capped), intervals


def standardise(process: Process, time: float, local: bool = True) -> Problem:
    """The same process with `time` as its unit of time and each coordinate's spread as its unit."""
    spread = _spread(process, time)
    factor = np.linalg.cholesky(_correlation(process))
    reflection = process.reflection * (spread / spread[:, None])
    whitened = np.linalg.solve(factor, reflection)
    arrays = process.start / spread, process.drift * time / spread, factor, reflection, whitened
    return Problem._make([*map(np.ascontiguousarray, arrays), local])


def _draws_per_batch(dim: int) -> int:
    return math.ceil(2048 / dim**3)


def _spread(process: Process, time: float) -> Array:
    return np.sqrt(process.variances) * math.sqrt(time)


def _correlation(process: Process) -> Array:
    deviations = np.sqrt(process.variances)
    return process.covariance / deviations / deviations[:, None]


def _check_nonsingular(process: Process) -> None:
    """The last step needs the state to be off every face and to have a density."""
    if (still := np.flatnonzero(process.variances == 0)).size:
        problem = f"the covariance is singular: y{still[0] + 1} has no noise, so it can rest on its face"
        raise SpecError(problem, _INSTEAD)
    if np.linalg.eigvalsh(_correlation(process))[0] < _LEAST_EIGENVALUE:
        problem = "the covariance is singular, and an exact draw needs noise in every direction"
        raise SpecError(problem, _INSTEAD)


def _check_precision(process: Process, time: float) -> None:
    """Y is what remains of X after its pushes, and the subtraction loses digits."""
    with np.errstate(all="ignore"):
        problem = standardise(process, time)
        if not all(np.isfinite(part).all() for part in problem):
            raise SpecError("the model's scales overflow floating point", "Choose units nearer to 1")
        pushed = np.linalg.solve(problem.reflection, np.maximum(-problem.drift, 1.0))
        # A downward drift confines a coordinate to about the drift's reciprocal.
        confined = np.linalg.solve(problem.reflection, np.maximum(-problem.drift, 0.0))
        cancellation = pushed * np.maximum(confined, 1.0)
    if not cancellation.max() <= _MOST_CANCELLATION:
        raise SpecError(
            f"y{cancellation.argmax() + 1} is pushed over 1e7 times its own size, so rounding would show",
            "Shorten `time`, or use adaptive-mlmc, or ergodic with `time: steady`",
        )
