"""Paths of a diffusion, alone or coupled across two step sizes."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rbmcli.arrays import Array
from rbmcli.errors import SpecError
from rbmcli.estimators.diffusions.dynamics import dynamics_of
from rbmcli.estimators.diffusions.failures import not_finite
from rbmcli.estimators.diffusions.grid import Grid
from rbmcli.estimators.diffusions.schemes import Scheme
from rbmcli.estimators.diffusions.step_program import StepProgram
from rbmcli.estimators.stream import Stream
from rbmcli.kernels.diffusions.stepping import advance
from rbmcli.kernels.lanes import LANES, aligned_zeros
from rbmcli.kernels.random.normals import SEED_WORDS, draw
from rbmcli.models.diffusions.diffusion import Diffusion

# Enough to hide Python's overhead, and few enough to stay in cache.
_CHUNK_NORMALS = 2**16


class Noise:
    """A stream's normals and doubled exponentials, each of shape (steps, any, paths or a few more).

    The paths are padded to whole calls of the generator. So what a path meets at a step does not depend on
    how the steps are cut into chunks, and two models on one stream stay paired.
    """

    def __init__(self, stream: Stream, paths: int) -> None:
        self._stream, self._rows = stream, 2 * math.ceil(paths / (2 * LANES))
        self._words = stream.words(2 * SEED_WORDS).reshape(2, -1)
        self._buffers = [aligned_zeros(0), aligned_zeros(0)]

    def draw(self, steps: int, normals: int, exponentials: int) -> list[Array]:
        """The next ones, which the call after overwrites."""
        self._stream.checkpoint()
        drawn = []
        for kind, count in enumerate((normals, exponentials)):
            if len(self._buffers[kind]) < (rows := steps * count * self._rows):
                self._buffers[kind] = aligned_zeros(rows)
            filled = self._buffers[kind][:rows]
            if rows:
                draw(self._words[kind], *((filled[:0], filled) if kind else (filled, filled[:0])), 1)
            drawn.append(filled.reshape(steps, count, self._rows * LANES))
        return drawn


class Stepper:
    """A diffusion's scheme, compiled. At each step it can note the `traced` coordinates and the spreads."""

    def __init__(
        self, diffusion: Diffusion, scheme: Scheme, sways: bool = False, traced: Sequence[int] = ()
    ) -> None:
        self.diffusion, self.scheme, self.sways, self.traced = diffusion, scheme, sways, list(traced)
        self.dynamics = dynamics_of(diffusion, scheme.tuned)

    @cached_property
    def fine(self) -> StepProgram:
        return StepProgram(self.dynamics, self.scheme, self.sways, 1, self.traced)

    @cached_property
    def coarse(self) -> StepProgram:
        """A step that spans two fine ones. Only its bridges at walls differ."""
        if not self.dynamics.walled:
            return self.fine
        return StepProgram(self.dynamics, self.scheme, self.sways, 2, self.traced)

    @property
    def has_twin(self) -> bool:
        """Whether a fine path needs an antithetic twin to stay close to the coarse one."""
        return self.scheme.milstein and self.dynamics.stepped.needs_levy_areas

    @property
    def draws(self) -> int:
        """The random inputs of one step."""
        return self.diffusion.noises + len(self.dynamics.walled)

    def describe(self, twin: bool = True) -> str:
        """The scheme in words, for `rbm check`."""
        scheme, dynamics = self.scheme, self.dynamics
        noise = (
            "antithetic Milstein" if twin and self.has_twin else "Milstein" if scheme.milstein else "Euler"
        )
        extras = {
            "Heun's drift": scheme.heun,
            "damped drift": scheme.tuned and dynamics.steep,
            "in logarithms": dynamics.geometric,
        }
        return ", ".join([noise, *(name for name, used in extras.items() if used)])

    def starts(self, size: int) -> Array:
        """Shape (dim, size)."""
        return np.repeat(self.diffusion.start[:, None], size, axis=1)


@dataclass(frozen=True)
class Chunk:
    """What one version of a block of paths did over some consecutive steps."""

    steps: Array
    """As from `Grid.steps`."""
    normals: Array
    """The fine steps', as from `Noise`."""
    trace: Array
    """Shape (traced coordinates and then spreads, noted steps, paths)."""


class DiffusionPaths:
    """A block of paths on one level of a grid.

    Its versions are the fine path and, if `coupled`, any antithetic twin and last the path of the level
    before. A path that stops being finite raises `SpecError`, unless `strict` is false.
    """

    def __init__(
        self,
        stepper: Stepper,
        starts: Array,
        stream: Stream,
        coupled: bool = False,
        twin: bool = True,
        strict: bool = True,
    ) -> None:
        self.stepper, self.count, self._strict = stepper, starts.shape[1], strict
        self._noise = Noise(stream, self.count)
        self.cost = 0
        """The random inputs drawn so far."""
        self.phases = stream.generator().random(self.count) - 0.5 if stepper.sways else None
        # For each version, how many fine steps make up one of its own, and whether it swaps them in pairs.
        self._readings = [(1, 0), *[(1, 1)] * (coupled and twin and stepper.has_twin), *[(2, 0)] * coupled]
        whole = starts if self.phases is None else np.vstack([starts, self.phases])
        self.held = [np.array(whole, dtype=float, order="C") for _ in self._readings]
        """Each version's states as the scheme holds them."""
        self._programs = [stepper.coarse if span == 2 else stepper.fine for span, _ in self._readings]
        self._registers = [each.program.registers(self.count) for each in self._programs]

    def states(self) -> list[Array]:
        """Each version's, of shape (dim, paths). Further steps may overwrite them."""
        return [self.stepper.dynamics.visible(each) for each in self.held]

    @property
    def frozen(self) -> bool:
        """Whether every path of every version is on an absorbing wall."""
        walls = [end for end in self.stepper.dynamics.ends if end.kind == "absorb"]
        return bool(walls) and all(
            np.any([states[end.coordinate] == end.level for end in walls], axis=0).all()
            for states in self.held
        )

    def move(self, grid: Grid, level: int, first: int = 0, last: int | None = None) -> None:
        """From one of the grid's coarsest times to another, counted in steps. By default, all the way."""
        for _ in self.chunks(grid, level, first, len(grid) if last is None else last):
            if self.frozen:
                break

    def visit(self, grid: Grid, times: Sequence[float], level: int = 0) -> Iterator[Array]:
        """Moves from time 0, and yields the fine states at each of these knots."""
        for first, last in itertools.pairwise([0, *grid.positions(list(times)).tolist()]):
            self.move(grid, level, first, last)
            yield self.states()[0].copy()

    def chunks(
        self, grid: Grid, level: int, first: int, last: int, stride: int | None = None
    ) -> Iterator[list[Chunk]]:
        """Moves in the same way, and yields each version's record of a few steps at a time.

        A version notes the end of a step whenever a multiple of `stride` fine steps has passed since `first`.
        """
        stepper, begin, end = self.stepper, first << level, last << level
        size = 2 * math.ceil(_CHUNK_NORMALS / (2 * stepper.draws * self.count))
        for done in range(begin, end, size):
            count = min(size, end - done)
            noise = self._noise.draw(count, stepper.diffusion.noises, len(stepper.dynamics.walled))
            self.cost += count * stepper.draws * self.count
            chunks = []
            for version, (span, _) in enumerate(self._readings):
                steps = grid.steps(level + 1 - span, done // span, (done + count) // span)
                passed = np.arange(done - begin + span, done - begin + count + 1, span)
                noted = passed % stride == 0 if stride else np.zeros(len(passed), dtype=bool)
                chunks.append(Chunk(steps, noise[0], self._advance(version, steps, noise, noted)))
            yield chunks

    def _advance(self, version: int, steps: Array, noise: list[Array], noted: Array) -> Array:
        (span, swap), step, states = self._readings[version], self._programs[version], self.held[version]
        code, outputs = step.program.code, step.program.outputs
        trace = np.empty((len(outputs) - len(states), np.count_nonzero(noted), self.count))
        clock = step.clock(np.vstack([steps, np.full(len(noted), span)]))
        slots = np.where(noted, np.cumsum(noted) - 1, -1)
        machine = code, self._registers[version], outputs
        index, path = advance(*machine, states, clock, *noise, swap, slots, trace, self._strict)
        if path >= 0:
            raise self._failure(steps[0, index], states[:, path])
        return trace

    def _failure(self, time: float, held: Array) -> SpecError:
        stepper = self.stepper
        state = stepper.dynamics.visible(held[:, None])[:, 0]
        return not_finite(stepper.diffusion, stepper.scheme.milstein, time, state)
