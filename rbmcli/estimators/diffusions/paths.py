"""Euler and Milstein paths of a diffusion, alone or coupled across two step sizes."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Literal

import numpy as np

from rbmcli.arrays import Array
from rbmcli.errors import SpecError, excerpt
from rbmcli.estimators.stream import Stream
from rbmcli.formula.algebra import ONE, build, total
from rbmcli.formula.derivative import derivatives
from rbmcli.formula.tree import TIME, Node, Variable
from rbmcli.kernels.diffusions.stepping import advance
from rbmcli.kernels.lanes import LANES, aligned_zeros
from rbmcli.kernels.random.normals import SEED_WORDS, draw
from rbmcli.models.diffusions.diffusion import Coefficient, Diffusion
from rbmcli.models.program import Program

Scheme = Literal["euler", "milstein"]

_STEP = Variable("step")
_CHUNK_NORMALS = 2**16
# Large enough to hide Python's overhead, and small enough to stay in cache.
_BLOCK_VALUES = 2**15
# How a path reads the fine steps' noise: how many it adds up, and whether it swaps them in pairs.
_FINE, _COARSE, _ANTITHETIC = (1, 0), (2, 0), (1, 1)


class Noise:
    """A stream's standard normals, from the vectorised generator."""

    def __init__(self, stream: Stream) -> None:
        self._stream, self._words, self._buffer = stream, stream.words(SEED_WORDS), aligned_zeros(0)

    def normals(self, *shape: int) -> Array:
        """The next ones, which the call after overwrites."""
        self._stream.checkpoint()
        count = math.prod(shape)
        rows = 2 * math.ceil(count / (2 * LANES))
        if len(self._buffer) < rows:
            self._buffer = aligned_zeros(rows)
        draw(self._words, self._buffer[:rows], self._buffer[:0], 1)
        return self._buffer.reshape(-1)[:count].reshape(shape)


class Paths:
    """Milstein's scheme leaves out the Levy areas, as Giles and Szpruch's does."""

    def __init__(self, diffusion: Diffusion, scheme: Scheme) -> None:
        self.diffusion = diffusion
        self.milstein = scheme == "milstein" and not diffusion.additive
        self.antithetic = self.milstein and diffusion.needs_levy_areas
        increments = [Variable(f"noise{j}") for j in range(diffusion.noises)]
        inputs = [TIME, _STEP, *diffusion.variables, *increments]
        self._program = Program(_step(diffusion, increments, self.milstein), inputs)

    @property
    def name(self) -> str:
        return "antithetic Milstein" if self.antithetic else "Milstein" if self.milstein else "Euler"

    def starts(self, size: int) -> Array:
        return np.repeat(self.diffusion.start[:, None], size, axis=1)

    def move(self, states: Array, start: float, end: float, steps: int, noise: Noise) -> None:
        """Take `states`, of shape (dim, paths), from time `start` to `end` in place."""
        self._run([states], [_FINE], start, end, steps, noise)

    def blocks(self, time: float, steps: int, size: int, stream: Stream, coupled: bool) -> Iterator[Array]:
        """Endpoints of shape (dim, versions, paths), for a block of the `size` paths at a time.

        The versions are the path with `steps` steps and, if `coupled`, its antithetic twin where there is
        one, and last the path with half as many steps.
        """
        twins = [_ANTITHETIC, _COARSE] if self.antithetic else [_COARSE]
        readings = [_FINE, *twins] if coupled else [_FINE]
        block, noise = max(_BLOCK_VALUES // self.diffusion.dim, 256), Noise(stream)
        for first in range(0, size, block):
            states = [self.starts(min(block, size - first)) for _ in readings]
            self._run(states, readings, 0.0, time, steps, noise)
            yield np.stack(states, axis=1)

    def _run(
        self,
        versions: list[Array],
        readings: list[tuple[int, int]],
        start: float,
        end: float,
        steps: int,
        noise: Noise,
    ) -> None:
        paths, noises, step = versions[0].shape[1], self.diffusion.noises, (end - start) / steps
        program = self._program
        machine = program.code, program.registers(paths), program.outputs
        chunk = 2 * math.ceil(_CHUNK_NORMALS / (2 * noises * paths))
        for done in range(0, steps, chunk):
            normals = noise.normals(min(chunk, steps - done), noises, paths)
            now = start + done * step
            for states, (span, swap) in zip(versions, readings, strict=True):
                index, path = advance(*machine, states, normals, now, span * step, span, swap)
                if path >= 0:
                    raise self._not_finite(now + index * span * step, states[:, path])

    def _not_finite(self, time: float, state: Array) -> SpecError:
        diffusion = self.diffusion
        values = diffusion.evaluate(time, state[:, None])[:, 0]
        worst = int(np.argmax(np.abs(values)))  # A NaN counts as the largest.
        entry, value = diffusion.coefficients[worst], values[worst]
        what = f"is {value}"
        remedy = "Check that the solution stays finite until then; if it does, give a smaller step"
        if math.isnan(value) and np.abs(state).max() < 1e100:
            remedy = "A step can overshoot a boundary, so define it everywhere, as in sqrt(pos(y))"
        elif math.isfinite(value):
            what = "makes the next step overflow"
            if self.milstein and abs(value) < 1e100:
                entry, what = self._steepest(time, state), "has no finite derivative"
                remedy = "Give the estimator `scheme: euler`"
        where = f"{diffusion.show(state, entry)}, which a path reached at time {time:.6g}"
        return SpecError(f"{excerpt(entry.text, 60)} {what} at {where}", remedy, ("model", *entry.key))

    def _steepest(self, time: float, state: Array) -> Coefficient:
        entries, variables = self.diffusion.volatility, self.diffusion.variables
        slopes = derivatives([entry.formula for entry in entries], dict.fromkeys(variables, ONE))
        values = Program(slopes, [TIME, *variables])(np.array([time, *state])[:, None])
        return entries[int(np.argmax(np.abs(values)))]


def _step(diffusion: Diffusion, increments: list[Variable], milstein: bool) -> list[Node]:
    """The next state, as formulas."""
    rates = [[entry.formula] for entry in diffusion.drift]
    shocks: list[list[Node]] = [[] for _ in diffusion.variables]
    for entry in diffusion.volatility:
        shocks[entry.row].append(build("*", entry.formula, increments[entry.noise or 0]))
    kicks = [total(terms) for terms in shocks]
    if milstein:
        # The term (dB_j dB_k - [j = k] h) / 2 times the derivative of column k along column j, summed.
        bends = derivatives(kicks, dict(zip(diffusion.variables, kicks, strict=True)))
        kicks = [build("+", kick, build("*", 0.5, bend)) for kick, bend in zip(kicks, bends, strict=True)]
        for j in range(diffusion.noises):
            column = [entry for entry in diffusion.volatility if entry.noise == j]
            along = {diffusion.variables[entry.row]: entry.formula for entry in column}
            for entry, slope in zip(column, derivatives(list(along.values()), along), strict=True):
                rates[entry.row].append(build("*", -0.5, slope))
    return [
        total([y, build("*", total(rate), _STEP), kick])
        for y, rate, kick in zip(diffusion.variables, rates, kicks, strict=True)
    ]
