"""Runs a user's step with their params: compiled where numba allows, and in Python to explain a fault."""

from __future__ import annotations

import contextlib
import functools
import json
import sys
import threading
import types
import warnings
from typing import Any

import numpy as np

from rbmcli import limits
from rbmcli.arrays import Array
from rbmcli.errors import SpecError, excerpt, listed
from rbmcli.kernels.chains import scripted
from rbmcli.kernels.chains.rng import Rng
from rbmcli.models.chains.base import Chain
from rbmcli.models.chains.script import STEP_ARGUMENTS, Script
from rbmcli.models.chains.script_compiler import compiled_driver, explain_failure

_PROBED_STEPS = 32
_MOST_SLOTS = 16
_COMPILED_EFFORT, _PYTHON_EFFORT = 8, 1000
_LOCK = threading.RLock()


def script_chain(script: Script, params: str) -> ScriptChain:
    """`params` is JSON. Threads share one chain, so that the file runs and compiles once."""
    with _LOCK:
        return _script_chain(script, script.path, params)


@functools.lru_cache(maxsize=64)
def _script_chain(script: Script, path: str, params: str) -> ScriptChain:
    return ScriptChain(script, {name: _argument(value) for name, value in json.loads(params).items()})


def _argument(value: Any) -> Any:
    if isinstance(value, list):
        value = np.array(value)
        value.flags.writeable = False
    return value


class ScriptChain:
    def __init__(self, script: Script, params: dict[str, Any]) -> None:
        script.check_params(params)
        self.script, self.arguments = script, script.arguments(script.step, STEP_ARGUMENTS, params)
        start, line = script.start, None
        if isinstance(start, types.FunctionType):
            arguments, line = script.arguments(start, 0, params), start.__code__.co_firstlineno
            with script.blaming():
                start = start(*arguments)
        numbers = _numbers(start)
        if numbers is None or not 0 < numbers.size <= limits.DIMENSION:
            remedy = f"Give a finite number, or a tuple of up to {limits.DIMENSION:,}"
            raise script.error(f"start gives {excerpt(start)}", remedy, line)
        self.scalar, self.start = numbers.ndim == 0, np.atleast_1d(numbers)
        self._slots: dict[int, int] = {}

    def chain(self, time: float) -> Chain:
        with _LOCK:
            slots, failure = self.probe(time), self.compile_failure
        if failure:
            driver, effort = scripted.driver(self.script.step, self.scalar, Rng), _PYTHON_EFFORT
        else:
            driver, effort = compiled_driver(self.script, self.scalar), _COMPILED_EFFORT
        return Chain(self.start, functools.partial(self._advance, driver), slots, effort + len(self.start))

    def probe(self, time: float) -> int:
        """Tries the first steps in Python. Returns the most random numbers that one drew."""
        steps = int(min(time, _PROBED_STEPS))
        if steps not in self._slots:
            rng, state, slots = Rng(None), self.start, 1
            with contextlib.redirect_stdout(sys.stderr):
                for step in range(steps):
                    state, again = (self._checked_step(state, step, rng, np.uint64(0), 0) for _ in range(2))
                    slots = max(slots, rng.slot)
                    if (state != again).any():
                        raise self.script.error(
                            "step gave two results from the same state and the same random numbers",
                            "Draw only from its rng argument, and keep all memory in the state",
                            self.script.step_line,
                        )
            self._slots[steps] = min(slots, _MOST_SLOTS)
        return self._slots[steps]

    @functools.cached_property
    def compile_failure(self) -> str | None:
        """A warning that says why numba cannot compile the step, or None if it can."""
        driver = compiled_driver(self.script, self.scalar)
        try:
            with warnings.catch_warnings(action="ignore"):
                driver(
                    self.arguments,
                    np.zeros(2, int),
                    np.zeros((1, 1)),
                    0,
                    0,
                    np.zeros(1, np.uint64),
                    None,
                    None,
                )
        # Unsupported code fails in many ways inside numba, and not all of them are its own error types.
        except Exception as error:
            return explain_failure(self.script, error)
        return None

    def _advance(
        self,
        driver: Any,
        states: Array,
        first: int,
        steps: int,
        keys: Array,
        points: Array | None,
        trace: Array | None,
    ) -> None:
        where, reason = np.zeros(2, int), "a state that is not finite"
        try:
            with np.errstate(all="ignore"):
                if driver(self.arguments, where, states, first, steps, keys, points, trace):
                    return
        except (Exception, SystemExit) as error:
            reason = f"{type(error).__name__} ({error})"
        # Compiled code has no traceback, so take the same step again in Python.
        step, lane = where.tolist()
        self._checked_step(states[:, lane], step, Rng(points), keys[lane], lane)
        problem = f"step gave {reason}{self._context(states[:, lane], step)}, but only when compiled"
        remedy = "Look for integer overflow, or an integer raised to a negative power"
        raise self.script.error(problem, remedy, self.script.step_line)

    def _context(self, state: Array, step: int) -> str:
        time = f"t = {step + 1}, " if self.script.reads_time() else ""
        return f", at {time}y = {listed(f'{value:.6g}' for value in state)}"

    def _checked_step(self, state: Array, step: int, rng: Rng, key: np.uint64, lane: int) -> Array:
        rng.seek(key, step, lane)
        function, context = self.script.step, self._context(state, step)
        with self.script.blaming(context), np.errstate(all="ignore"):
            result = function(
                float(state[0]) if self.scalar else state.copy(), step + 1, rng, *self.arguments
            )
        numbers = _numbers(result)
        if numbers is None or numbers.shape != (() if self.scalar else state.shape):
            raise self._bad_state(result, context)
        return np.atleast_1d(numbers)

    def _bad_state(self, result: Any, context: str) -> SpecError:
        wanted = "one finite number" if self.scalar else f"{len(self.start)} finite numbers"
        problem = f"step returned {excerpt(result)}{context}"
        return self.script.error(
            problem, f"Return the next state: {wanted}, like start", self.script.step_line
        )


def _numbers(value: Any) -> Array | None:
    try:
        numbers = np.array(value)
    except (TypeError, ValueError):
        return None
    usable = numbers.dtype.kind in "biuf" and numbers.ndim <= 1 and np.isfinite(numbers).all()
    return numbers.astype(float) if usable else None
