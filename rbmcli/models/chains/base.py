"""What a model offers to the estimators for Markov chains."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from rbmcli.arrays import Array
from rbmcli.errors import SpecError
from rbmcli.models.base import STEADY, Model

MOST_STEPS = 10**8

Advance = Callable[[Array, int, int, Array, Array | None, Array | None], None]
"""`advance(states, first, steps, keys, points, trace)` takes `states`, of shape (rows, lanes), in place
through steps `first` to `first + steps - 1`. Steps count from 0, and are negative in a steady state's past.

It draws with `kernels.random.noise.uniform(keys, points, step, slot, lane)` and nothing else, and calls
`noise.record(trace, step - first, states)` after each step.
"""


@dataclass(frozen=True)
class Chain:
    """A chain driven by independent inputs. One step's randomness is one input, and one unit of `cost`."""

    start: Array
    """Measures see the first `model.dimension` rows of the state; any others are the chain's own."""
    advance: Advance
    slots: int = 1
    """The uniforms of a step that are worth a quasi-random coordinate each."""
    effort: float = 1.0
    """Roughly the time of a step, in units of a few nanoseconds. It only sizes batches."""


@dataclass(frozen=True)
class Tail:
    """What is known of a scalar state's upper tail. The default claims nothing."""

    index: float = math.inf
    """E y^power is infinite from this power on."""
    rate: float = math.inf
    """E exp(tilt y) is infinite above this tilt."""


class ChainModel(Model):
    @abstractmethod
    def chain(self, time: float) -> Chain:
        """The chain, ready for every step up to `time`. Called for each batch, so cache what is slow."""

    def steps(self, time: float) -> int:
        """The number of steps that reach a finite `time`."""
        return int(time)

    def check_steady(self) -> None:
        """Raise `SpecError` if there is no steady state. Its key starts at the top of the spec."""

    def check_time(self, time: float) -> None:
        if time == STEADY:
            self.check_steady()
        elif time > MOST_STEPS:
            raise SpecError(f"{time:g} steps are too many", f"Use at most {MOST_STEPS:,}", ("time",))
        else:
            self.check_earlier_times([time])

    def check_earlier_times(self, times: Sequence[float]) -> None:
        for time in times:
            if self.steps(time) < time:
                raise SpecError(
                    f"a chain's time is a number of steps, and {time:g} is not whole",
                    f"Write {math.ceil(time)}, for example",
                    ("time",),
                )

    def tail(self, time: float) -> Tail:
        return Tail()

    @property
    def deterministic(self) -> bool:
        """Whether the state is known not to be random."""
        return False

    def default_estimators(self, time: float) -> list[str]:
        return ["debiased"] if time == STEADY else ["ddr"]


class ScalarChainModel(ChainModel):
    @property
    def dimension(self) -> int:
        return 1
