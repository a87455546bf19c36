"""What a model offers to the estimators for Markov chains."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from rbmcli.arrays import Array
from rbmcli.errors import SpecError
from rbmcli.formula.measures import Measures
from rbmcli.formula.shapes import follows_path
from rbmcli.models.base import STEADY, Model
from rbmcli.models.chains.rare_states import RareStates
from rbmcli.models.chains.tails import Tail, outskirts
from rbmcli.models.outskirts import RareValues, curved_rows, is_kinked

MOST_STEPS = 10**8
NEARLY_ONE = 1 - 1e-12
"""A load or a persistence from here up counts as 1, since 0.1 * 3 / 0.3 may round to either side of it."""

_QUICK_EFFORT = 32
# A trial of some milliseconds shows where the state usually is. With fewer steps, it takes more paths.
_TRIAL_PATHS, _TRIAL_STEPS = 1024, 256
_FEWEST_TRIAL_PATHS, _TRIAL_NUMBERS = 128, 2**20
# Enough to tell a coordinate that seldom changes from one that often does.
_FLAG_PATHS = 8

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


def slowness(chain: Chain) -> float:
    """The factor by which to shrink work that is only a precaution, on a chain whose steps are slow."""
    return max(1.0, chain.effort / _QUICK_EFFORT)


@dataclass(frozen=True)
class Balance:
    """A second way to the steady mean of what makes a scalar state's tail heavy."""

    chain: Chain
    """Its first rows are the state, the heavy part, and a total that grows by that part's mean each step."""
    rest: Tail
    """Of the state less the heavy part."""


@dataclass(frozen=True)
class Jolt:
    """A rare leap of a scalar state, far larger than its usual moves."""

    size: float
    chance: float
    """At one step."""
    steps: float
    """For which it is felt."""


class ChainModel(Model):
    """A model that moves in steps, each driven by fresh random inputs."""

    opaque: ClassVar[bool] = True
    """Whether its step is unknown, so that it may hide slow coordinates or several regimes."""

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
        """What is known of the state's tail at `time`."""
        return Tail()

    def rival_starts(self) -> Array | None:
        """Values of a scalar state that may matter in the long run, however seldom a path gets to them."""
        return None

    def balance(self) -> Balance | None:
        """For a steady state with a heavy tail, where the model has one."""
        return None

    def jolt(self, time: float) -> Jolt | None:
        """Where the model's inputs are known to hold one, such as a rare and very long service."""
        return None

    def moments_end(self, measures: Measures, time: float) -> Array:
        tails = {when: self.tail(when) for when in (*measures.times, time)}
        return np.array([tails[row.time or time].moments_end(row.formula) for row in measures.rows])

    def rare_values(self, measures: Measures, time: float) -> RareValues | None:
        """From a trial. Past a jump or a kink a measure may hold values that its usual ones give no hint of,
        and a user's step may hold a shock that is too rare for the first few hundred samples."""
        kinked = [row for row in curved_rows(measures) if is_kinked(measures.rows[row].formula)]
        jolt = self.jolt(time)
        shockable = self._open_ended_rows(measures) if jolt or (self.opaque and time <= _TRIAL_STEPS) else []
        if not kinked and not shockable:
            return None
        try:
            states = self._trial(time, len(measures))
            shocks = _shocks(measures, shockable, states, jolt, time)
        except SpecError:  # The run itself reports a fault that it meets.
            return None
        far = outskirts(states[:, : 4 * _TRIAL_PATHS], self.tail(time), measures.select(kinked))
        beyond = far.rare_values(measures, kinked)
        return shocks.joined(beyond) if shockable else beyond

    def rare_states(self, measures: Measures, time: float) -> RareStates | None:
        """Those of which one visit, long before `time`, may change the rows. From a trial."""
        totals = [i for i, row in enumerate(measures.rows) if follows_path(row.formula)]
        jolt = self.jolt(time)
        totals = [i for i in totals if jolt or is_kinked(measures.rows[i].formula)]
        if not totals and not self.opaque:
            return None
        try:
            states, flags = self._trial(time, len(measures)), self._flags(time)
        except SpecError:
            return None
        # Moving one of several coordinates may break a rule that ties them, such as a fixed total. That
        # would last, and so is risked only where whole paths are cheap.
        moved = [0] if self.dimension == 1 else sorted({c for i in totals for c in measures.coordinates[i]})
        far = outskirts(states[:, : 4 * _TRIAL_PATHS], self.tail(time), measures.select(totals))
        found = RareStates.switched(self.chain(time).start[: self.dimension], flags)
        if jolt:
            found = found.then(RareStates(far.typical[:, None] + jolt.size, np.array([jolt.chance])))
        found = found.then(RareStates.far_out(far, np.array(moved, dtype=int)))
        return found if len(found.chances) else None

    def _flags(self, time: float) -> Array:
        """The coordinates of a user's chain that most paths leave at their start."""
        chain, steps = self.chain(time), min(self.steps(time), _TRIAL_STEPS)
        if not self.opaque:
            return np.zeros(0, dtype=int)
        states = np.repeat(chain.start[:, None], _FLAG_PATHS, axis=1)
        trace = np.empty((self.dimension, steps, _FLAG_PATHS))
        chain.advance(states, 0, steps, np.random.PCG64(0).random_raw(_FLAG_PATHS), None, trace)
        untouched = (trace == chain.start[: self.dimension, None, None]).all(axis=1)
        return np.flatnonzero(untouched.mean(axis=1) > 0.5)

    @staticmethod
    def _open_ended_rows(measures: Measures) -> list[int]:
        """Those that read the state at the last time, and are not probabilities."""
        last = max(measures.times, default=None)
        return [
            index
            for index, row in enumerate(measures.rows)
            if row.time == last and not measures.probabilities[index] and not follows_path(row.formula)
        ]

    def _trial(self, time: float, rows: int) -> Array:
        """Independent states after the last steps before `time`, from fixed inputs."""
        chain, end = self.chain(time), 0 if time == STEADY else self.steps(time)
        steps = min(end or MOST_STEPS, _TRIAL_STEPS)
        lanes = min(_TRIAL_PATHS * _TRIAL_STEPS // steps, _TRIAL_NUMBERS // (len(chain.start) + rows))
        lanes = max(int(lanes / slowness(chain)), _FEWEST_TRIAL_PATHS)
        states = np.repeat(chain.start[:, None], lanes, axis=1)
        chain.advance(states, end - steps, steps, np.random.PCG64(0).random_raw(lanes), None, None)
        return states[: self.dimension]

    @property
    def deterministic(self) -> bool:
        """Whether the state is known not to be random."""
        return False

    def default_estimators(self, time: float) -> list[str]:
        return ["debiased"] if time == STEADY else ["ddr"]

    def estimators_for(self, measures: Measures, time: float) -> list[str]:
        """Redrawing only the last steps gains nothing if the rows read the earlier half of the path."""
        whole_path = any(follows_path(row.formula) for row in measures.rows)
        early = bool(measures.times) and measures.times[0] <= time / 2
        return ["mc"] if whole_path or early else self.default_estimators(time)


def _shocks(measures: Measures, rows: list[int], states: Array, jolt: Jolt | None, time: float) -> RareValues:
    """The values of these rows after a known jolt, or else their outliers at the trial's `states`."""
    chosen, numbers = measures.select(rows), np.array(rows, dtype=int)
    if jolt is None:
        return RareValues.among(numbers, chosen.evaluate(states))
    jolted = np.median(states, axis=1, keepdims=True) + jolt.size
    return RareValues(numbers, chosen.evaluate(jolted), np.array([jolt.chance * min(jolt.steps, time)]))


class ScalarChainModel(ChainModel):
    """A built-in chain whose measures see one number."""

    opaque = False

    @property
    def dimension(self) -> int:
        return 1
