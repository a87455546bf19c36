"""Reads every row of a task from one set of paths, whichever family steps them."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from rbmcli.arrays import Array
from rbmcli.estimators.paths import rules
from rbmcli.estimators.paths.rules import NORMAL, UNIFORM, Rule
from rbmcli.estimators.stream import Stream
from rbmcli.formula.algebra import fold, primitive, rebuild
from rbmcli.formula.measures import Measures
from rbmcli.formula.shapes import coordinate
from rbmcli.formula.trackers import Tracking
from rbmcli.formula.tree import TIME, Node, Variable
from rbmcli.kernels.lanes import LANES, aligned_zeros
from rbmcli.kernels.random.normals import SEED_WORDS, draw
from rbmcli.kernels.tracking.follow import follow
from rbmcli.models.program import Program


@dataclass(frozen=True)
class Stretch:
    """Some consecutive steps of a block of paths. Arrays have the steps and the paths as their last axes."""

    times: Array
    """The start of the first step, and the end of each. Shape (steps + 1,), or (steps + 1, paths)."""
    states: Array | Mapping[int, Array]
    """After each step, by coordinate. Only the recorder's `coordinates` are read."""
    increments: Array | None = None
    """Of each Brownian motion. On a fine stretch they couple the coarse bridges closely to the fine ones."""
    spreads: Mapping[tuple[int, bool], Array] = field(default_factory=dict)
    """For each of `Brownian.shared`: twice the step's variance times the exponential that the wall used."""

    @property
    def steps(self) -> int:
        return len(self.times) - 1


class _Update:
    """The compiled step of the carried values, for a path whose steps each span `ratio` fine ones."""

    def __init__(self, formulas: list[Node], carried: list[Variable], ratio: int) -> None:
        self._ratio = ratio
        self._inputs = [variable for variable in _variables(formulas) if variable not in set(carried)]
        self._program = Program(formulas, [*carried, *self._inputs])

    def apply(self, carried: Array, own: Stretch, fine: Stretch, exponentials: Array) -> None:
        inputs = np.empty((len(self._inputs), own.steps, carried.shape[1]))
        for row, variable in zip(inputs, self._inputs, strict=True):
            row[:] = self._input(variable, own, fine, exponentials)
        program = self._program
        follow(program.code, program.registers(carried.shape[1]), program.outputs, carried, inputs)

    def _input(self, variable: Variable, own: Stretch, fine: Stretch, exponentials: Array) -> Array:
        if variable == TIME:
            return own.times[1:].reshape(own.steps, -1)
        if variable.label is None:
            return own.states[int(variable.name[1:]) - 1]
        index, part = map(int, variable.label.split())
        if variable == rules.wall_spread(index, bool(part)):
            return own.spreads[index, bool(part)]
        source = fine.increments if variable == rules.increment(index, part) else exponentials
        assert source is not None
        return source[index, part :: self._ratio]


class Recorder:
    """Made once for an estimator. `rule` says how its paths behave between the steps."""

    def __init__(self, measures: Measures, time: float, rule: Rule) -> None:
        self.tracking, self.rule = Tracking(measures, time), rule
        self.times = self.tracking.times
        """Each must be the end of a step."""
        self.tracks = bool(self.tracking.trackers)
        """Whether it needs to `follow` every step, and not just to `read` the states at `times`."""
        self._next = rule.updates(self.tracking)
        self._updates: dict[tuple[int, bool], _Update] = {}

    @cached_property
    def formulas(self) -> list[Node]:
        """What is tracked, as primitive formulas. A time at which one jumps must be the end of a step."""
        return [primitive(tracker.argument, self.rule.dim) for tracker in self.tracking.trackers]

    @cached_property
    def coordinates(self) -> list[int]:
        """Those that it reads at every step."""
        names = {variable.name for variable in _variables(self._formulas(1, False))}
        return [i for i in range(self.rule.dim) if coordinate(i).name in names]

    @cached_property
    def longest_step(self) -> float:
        """For the coarsest level."""
        return self.rule.longest_step(self.tracking) if self.tracks else math.inf

    @property
    def first_order(self) -> bool:
        """Whether its own error is known to shrink in proportion to the step, and not only to its root."""
        return self.rule.first_order

    def begin(self, starts: Array, stream: Stream, versions: int = 1) -> Recording:
        """For a block of paths, from states of shape (dim, paths), with a stream of its own."""
        return Recording(self, starts, stream, versions)

    def initial(self, starts: Array) -> Array:
        """What paths carry at time 0. Its last two rows are for `NORMAL` and `UNIFORM`."""
        if not self.tracks:
            return np.empty((0, starts.shape[1]))
        trackers, zeros = self.tracking.initial(np.asarray(starts, dtype=float)), np.zeros(starts.shape[1])
        return np.vstack([trackers, zeros, starts[self.coordinates], zeros, zeros])

    def advance(self, carried: Array, stretch: Stretch) -> None:
        """In place, for a rule that draws nothing. Other rules need a `Recording`."""
        self.update(1, False).apply(carried, stretch, stretch, np.empty(0))

    def _formulas(self, ratio: int, increments: bool) -> list[Node]:
        draws = self.rule.draws(ratio, increments)
        # What the rule draws may itself read the middle of the step.
        return rebuild(rebuild(self._next, draws), draws)

    def update(self, ratio: int, increments: bool) -> _Update:
        """It carries the trackers, the last time and state, and the path's own random numbers."""
        if (ratio, increments) not in self._updates:
            moving = [TIME, *map(coordinate, self.coordinates)]
            tracked = [tracker.variable for tracker in self.tracking.trackers]
            carried = [*tracked, *map(rules.before, moving), NORMAL, UNIFORM]
            formulas = [*self._formulas(ratio, increments), *moving, NORMAL, UNIFORM]
            self._updates[ratio, increments] = _Update(formulas, carried, ratio)
        return self._updates[ratio, increments]


class Recording:
    """A block of paths as far as they have come. With trackers, its versions are the fine and the coarse."""

    def __init__(self, recorder: Recorder, starts: Array, stream: Stream, versions: int) -> None:
        self._recorder, self._paths, self._reached = recorder, starts.shape[1], 0
        self.values = np.empty((len(recorder.tracking.formulas), versions, self._paths))
        """Shape (rows, versions, paths). A row is filled once its time has been read."""
        carried = recorder.initial(starts)
        if recorder.tracks:
            random, self._words = stream.generator(), stream.words(SEED_WORDS)
            carried[-2:] = random.standard_normal(self._paths), random.random(self._paths)
        self.tracked = [carried.copy() for _ in range(versions)]
        """For each version, shape (carried values, paths): all that a path remembers, trackers first."""

    def follow(self, fine: Stretch, coarse: Stretch | None = None) -> None:
        """Take in the next steps. Each coarse step spans the same number of equal fine ones."""
        if not self._recorder.tracks or not fine.steps:
            return
        exponentials = self._exponentials(fine.steps)
        self._recorder.update(1, False).apply(self.tracked[0], fine, fine, exponentials)
        if coarse is not None:
            update = self._recorder.update(fine.steps // coarse.steps, fine.increments is not None)
            update.apply(self.tracked[1], coarse, fine, exponentials)

    def read(self, states: Sequence[Array] | Array) -> None:
        """Fill the rows of the next time, from each version's states there, of shape (dim, paths)."""
        tracking, rows = self._recorder.tracking, self._recorder.tracking.rows_at[self._reached]
        for version, (state, tracked) in enumerate(zip(states, self.tracked, strict=True)):
            self.values[rows, version] = tracking.values(self._reached, state, tracked)
        self._reached += 1

    def _exponentials(self, steps: int) -> Array:
        shape = self._recorder.rule.exponentials, steps, self._paths
        if not math.prod(shape):
            return np.empty(shape, np.float32)
        drawn = aligned_zeros(math.ceil(math.prod(shape) / LANES))
        draw(self._words, drawn[:0], drawn, 1)
        return drawn.reshape(-1)[: math.prod(shape)].reshape(shape)


def _variables(formulas: list[Node]) -> list[Variable]:
    found: dict[Variable, None] = {}
    fold(formulas, lambda node, _: found.setdefault(node) if isinstance(node, Variable) else None)
    return list(found)
