"""What the time-stepping estimators for diffusions share."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from typing import TypeVar

import numpy as np

from rbmcli.arrays import Array
from rbmcli.errors import SpecError
from rbmcli.estimators.base import Estimator
from rbmcli.estimators.diffusions.paths import Paths, Scheme
from rbmcli.estimators.diffusions.time_scale import fewest_steps
from rbmcli.estimators.stream import Stream
from rbmcli.estimators.summary import Moments
from rbmcli.inputs.fields import Options, Positive
from rbmcli.models.diffusions.diffusion import Diffusion
from rbmcli.models.diffusions.sde import Sde

MOST_STEPS = 10**9
_BATCH_NORMALS = 2**22
_BATCH_VALUES = 2**18


def count_steps(time: float, step: float) -> int:
    """The fewest equal steps, none longer than `step`, that make up `time`."""
    if time / step > MOST_STEPS:
        remedy = f"Give at least {time / MOST_STEPS:.3g}"
        raise SpecError(f"a path would take over {MOST_STEPS:,} steps", remedy, ("step",))
    return max(1, math.ceil(time / step * (1 - 1e-12)))


def largest_batch(diffusion: Diffusion, steps: float, measures: int) -> int:
    by_time = int(_BATCH_NORMALS / (steps * len(diffusion.coefficients) / 2))
    return max(16, min(by_time, _BATCH_VALUES // measures))


def never_random(diffusion: Diffusion, read: list[list[int]]) -> Array:
    """Which measures, given the coordinates that each reads, are out of the noise's reach."""
    return np.array([diffusion.random.isdisjoint(coordinates) for coordinates in read])


class LevelOptions(Options):
    step: Positive | None = None
    """The coarsest level's step; each level halves it. By default, half the model's shortest time scale."""
    scheme: Scheme | None = None
    """By default Milstein's, antithetic where noises interact; Euler's if the volatility may jump."""


LevelOptionsT = TypeVar("LevelOptionsT", bound=LevelOptions)


class Levels(Estimator[Sde, LevelOptionsT]):
    """Level 0 is the measure on the coarsest path, and each later level what halving the step adds to it."""

    needs = Sde
    when = "time"

    @functools.cached_property
    def paths(self) -> Paths:
        diffusion = self.model.diffusion()
        default: Scheme = "euler" if diffusion.may_jump(diffusion.volatility) else "milstein"
        return Paths(diffusion, self.options.scheme or default)

    @functools.cached_property
    def coarsest_steps(self) -> int:
        if self.options.step is None:
            return fewest_steps(self.paths.diffusion, self.time)
        return count_steps(self.time, self.options.step)

    def check(self) -> None:
        if self.options.step is not None:
            count_steps(self.time, self.options.step)

    def facts(self) -> dict[str, str]:
        return {"scheme": self.paths.name, "coarsest step": f"{self.time / self.coarsest_steps:.4g}"}

    def level_cost(self, level: int) -> int:
        return (self.coarsest_steps << level) * self.paths.diffusion.noises

    def level_values(self, level: int, size: int, stream: Stream) -> Iterator[Array]:
        """Independent samples of one level, in blocks of shape (measures, samples)."""
        blocks = self.paths.blocks(self.time, self.coarsest_steps << level, size, stream, coupled=level > 0)
        return (correction(self.measures.evaluate(states)) for states in blocks)

    def level_moments(self, level: int, size: int, stream: Stream) -> Moments:
        return functools.reduce(Moments.merge, map(Moments.of, self.level_values(level, size, stream)))


def correction(values: Array) -> Array:
    """From measures on the versions that `Paths.blocks` gives: the fine ones' mean, less any coarse one."""
    if values.shape[1] == 1:
        return values[:, 0]
    fine, coarse = (values[:, 0] + values[:, -2]) / 2, values[:, -1]
    return fine - coarse
