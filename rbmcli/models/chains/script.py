"""Loads a user's Python file that defines a chain, and reports its faults at the user's line."""

from __future__ import annotations

import contextlib
import dis
import functools
import hashlib
import inspect
import sys
import traceback
import types
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from rbmcli.errors import Place, SpecError, suggest

FILENAME = "<chain>"
"""Not the real path, so that nothing is ever cached beside the user's file."""
STEP_ARGUMENTS = 3
_EXAMPLE = "def step(y, t, rng): return 0.5 * y + rng.normal()"


@dataclass(frozen=True)
class Script:
    text: str
    path: str = field(compare=False)
    """For messages only: the text travels with the model, and identifies it."""

    def error(self, problem: str, remedy: str, line: int | None = None) -> SpecError:
        return SpecError(problem, remedy, place=Place(self.path, line))

    @contextlib.contextmanager
    def blaming(self, context: str = "") -> Iterator[None]:
        """Turns anything that the user's code raises into a message about its deepest line in the file."""
        try:
            yield
        except (Exception, SystemExit) as error:
            lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == FILENAME]
            line, reason = (lines[-1] if lines else None), str(error).strip().partition("\n")[0][:300]
            if isinstance(error, SyntaxError) and error.filename == FILENAME:
                line, reason = error.lineno, error.msg
            raise self.error(
                f"{type(error).__name__}: {reason.rstrip('.')}{context}", "Fix that line", line
            ) from None

    @property
    def names(self) -> dict[str, Any]:
        """What the file defines. It runs once in each process."""
        return _execute(self)

    @property
    def step(self) -> Any:
        step = getattr(self.names.get("step"), "py_func", self.names.get("step"))
        if not isinstance(step, types.FunctionType):
            raise self.error("there is no function named step", f"Add one, like: {_EXAMPLE}")
        if step.__code__.co_argcount < STEP_ARGUMENTS:
            remedy = "Begin it with def step(y, t, rng, ...), and any params after those"
            raise self.error("step takes too few arguments", remedy, step.__code__.co_firstlineno)
        return step

    @property
    def step_line(self) -> int | None:
        code = self.step.__code__
        return code.co_firstlineno if code.co_filename == FILENAME else None

    @property
    def start(self) -> Any:
        if "start" not in self.names:
            raise self.error("there is no start", "Add a line such as start = 0, or a function named start")
        return getattr(self.names["start"], "py_func", self.names["start"])

    def reads_time(self) -> bool:
        code = self.step.__code__
        time = code.co_varnames[1]
        loads = (i.argval for i in dis.get_instructions(code) if "LOAD_FAST" in i.opname)
        return time in code.co_cellvars or any(time in (v if isinstance(v, tuple) else (v,)) for v in loads)

    def arguments(
        self, function: Callable[..., Any], skip: int, params: Mapping[str, Any]
    ) -> tuple[Any, ...]:
        """Values for the function's arguments after the first `skip`, by name from `params`."""
        values = []
        for argument in list(inspect.signature(function).parameters.values())[skip:]:
            if argument.kind not in (argument.POSITIONAL_ONLY, argument.POSITIONAL_OR_KEYWORD):
                problem = f"{function.__name__} has a starred or keyword-only argument, {argument.name}"
                raise self.error(
                    problem, "Name each param as an ordinary argument", function.__code__.co_firstlineno
                )
            if argument.name not in params and argument.default is argument.empty:
                problem = f"{function.__name__} in {self.path} takes '{argument.name}', which has no value"
                raise SpecError(problem, "Add it under `params`", ("params",))
            values.append(params.get(argument.name, argument.default))
        return tuple(values)

    def check_params(self, params: Mapping[str, Any]) -> None:
        known = list(inspect.signature(self.step).parameters)[STEP_ARGUMENTS:]
        if isinstance(self.start, types.FunctionType):
            known += inspect.signature(self.start).parameters
        for name in params:
            if name not in known:
                problem = f"neither start nor step in {self.path} takes an argument of this name"
                raise SpecError(problem, suggest(name, dict.fromkeys(known)), ("params", name))


@functools.lru_cache(maxsize=32)
def _execute(script: Script) -> dict[str, Any]:
    module = types.ModuleType(f"rbm_chain_{hashlib.sha256(script.text.encode()).hexdigest()[:16]}")
    # Dataclasses and numba look a function's module up by name.
    sys.modules[module.__name__] = module
    with script.blaming(), contextlib.redirect_stdout(sys.stderr):
        exec(compile(script.text, FILENAME, "exec", dont_inherit=True), vars(module))
    return vars(module)
