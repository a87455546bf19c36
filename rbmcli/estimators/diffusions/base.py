"""What the time-stepping estimators for diffusions share."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Self, TypeVar

import numpy as np

from rbmcli.arrays import Array
from rbmcli.errors import SpecError
from rbmcli.estimators.base import Estimator, OptionsT
from rbmcli.estimators.diffusions.dynamics import dynamics_of
from rbmcli.estimators.diffusions.grid import Grid, joined
from rbmcli.estimators.diffusions.outskirts import rare_values
from rbmcli.estimators.diffusions.plan import Method, Plan, SchemeName, plan_for, shared_plan
from rbmcli.estimators.diffusions.reading import Reader, correction
from rbmcli.estimators.diffusions.stepper import DiffusionPaths, Stepper
from rbmcli.estimators.stream import Stream
from rbmcli.formula.measures import Measures
from rbmcli.inputs.fields import Options, Positive
from rbmcli.models.diffusions.diffusion import Diffusion
from rbmcli.models.diffusions.sde import Sde
from rbmcli.models.outskirts import RareValues

MOST_STEPS = 10**9
# A batch takes some tens of milliseconds, and its values some tens of megabytes at most.
_BATCH_NORMALS, _BATCH_VALUES = 2**22, 2**20
# With fewer paths the machine spends its time on decoding instructions.
_FEWEST_PATHS = 32
# Drawn paths have no interval to hold their bias. Steps this much finer keep it to about a per cent.
_DRAWN_REFINEMENT, _FEWEST_DRAWN_STEPS = 32, 256


def check_step(time: float, step: float) -> None:
    """Raise `SpecError` if a step that the user gave is absurdly short."""
    if time / step > MOST_STEPS:
        remedy = f"Give at least {time / MOST_STEPS:.3g}"
        raise SpecError(f"a path would take over {MOST_STEPS:,} steps", remedy, ("step",))


def largest_batch(diffusion: Diffusion, steps: float, values: int) -> int:
    """For paths that each take so many steps and give so many values."""
    by_time = int(_BATCH_NORMALS / (steps * len(diffusion.coefficients) / 2))
    return max(_FEWEST_PATHS, min(by_time, _BATCH_VALUES // max(values, 4)))


def never_random(stepper: Stepper, measures: Measures) -> Array:
    """Which measures are out of the noise's reach."""
    random = stepper.diffusion.random
    return np.array([random.isdisjoint(read) and not stepper.sways for read in measures.coordinates])


def describe_steps(grid: Grid) -> str:
    """For `rbm check`."""
    shortest, longest = (f"{length:.4g}" for length in (grid.lengths.min(), grid.lengths.max()))
    return longest if shortest == longest else f"{shortest} to {longest}, {len(grid):,} in all"


class Stepping(Estimator[Sde, OptionsT]):
    """An estimator that steps paths from the start, and reads them at the task's times."""

    needs = Sde
    follows_paths = approximate_paths = True

    @property
    @abstractmethod
    def method(self) -> Method: ...

    @property
    def end(self) -> float:
        """The time at which the paths stop."""
        return self.time

    @cached_property
    def diffusion(self) -> Diffusion:
        return self.model.diffusion()

    @cached_property
    def _own_plan(self) -> Plan:
        return plan_for(self.diffusion, self.measures, self.end, self.method)

    @cached_property
    def steps(self) -> Plan:
        """The grid and the scheme."""
        return self._own_plan

    @cached_property
    def reader(self) -> Reader:
        return Reader(self.diffusion, self.steps.scheme, self.steps.grid.sways, self.measures, self.end)

    def share_plan(self, team: Sequence[Self]) -> None:
        self.steps = shared_plan(self._own_plan, self.diffusion, [member._own_plan for member in team])
        self.__dict__.pop("reader", None)

    def draw_paths(self, times: Sequence[float], size: int, stream: Stream) -> Array:
        plan = self.steps
        knots = joined([0.0, *times], plan.grid.knots[plan.grid.knots < times[-1]])
        steps = plan.grid.lengths_at((knots[:-1] + knots[1:]) / 2)
        if self.method.step is None and not dynamics_of(self.diffusion, plan.scheme.tuned).exact:
            steps = np.minimum(steps / _DRAWN_REFINEMENT, self.end / _FEWEST_DRAWN_STEPS)
        grid, stepper = Grid.at_most(knots, steps), Stepper(self.diffusion, plan.scheme)
        paths = DiffusionPaths(stepper, stepper.starts(size), stream)
        return np.stack(list(paths.visit(grid, times)), axis=1)

    def rare_values(self) -> RareValues | None:
        return rare_values(self.reader, self.steps.grid, self.measures)


class LevelOptions(Options):
    step: Positive | None = None
    """The coarsest level's longest step; each level halves it. By default, half the local time scale."""
    scheme: SchemeName | None = None
    """A textbook scheme, in place of the one that the estimator would choose."""


LevelOptionsT = TypeVar("LevelOptionsT", bound=LevelOptions)


class Levels(Stepping[LevelOptionsT]):
    """Level 0 is the measure on the coarsest path, and each later level what halving the step adds to it."""

    when = "time"

    def check(self) -> None:
        if self.options.step is not None:
            check_step(self.time, self.options.step)

    def facts(self) -> dict[str, str]:
        return {"scheme": self.reader.name, "coarsest step": describe_steps(self.steps.grid)}

    def level_cost(self, level: int) -> int:
        """The random inputs of one sample."""
        return (len(self.steps.grid) << level) * self.reader.stepper.draws

    def level_values(self, level: int, size: int, stream: Stream) -> Array:
        """Independent samples of one level, of shape (measures, samples)."""
        return correction(self.reader.values(self.steps.grid, level, size, stream, coupled=level > 0))
