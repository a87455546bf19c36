"""Loads a user's Python file that defines a chain, and reports its faults at the user's line."""

from __future__ import annotations

import contextlib
import dis
import functools
import inspect
import os
import sys
import traceback
import types
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rbmcli import limits
from rbmcli.errors import Place, SpecError, suggest
from rbmcli.inputs.text import read_text
from rbmcli.models.chains.script_files import Importer, Module, Neighbours

FILENAME = "<chain>"
"""Not the real path, so that nothing is ever cached beside the user's file."""
STEP_ARGUMENTS = 3
_EXAMPLE = "def step(y, t, rng): return 0.5 * y + rng.normal()"


@dataclass(frozen=True)
class Script:
    text: str
    path: str = field(compare=False)
    """For messages only: the text travels with the model, and identifies it."""
    modules: tuple[Module, ...] = field(default=(), metadata={"optional": True})
    """The user's own modules that it imports, which travel with it."""
    data: tuple[tuple[str, str], ...] = field(default=(), metadata={"optional": True})
    """The name and hash of each other file that it may read."""

    @classmethod
    def read(cls, path: Path) -> Script:
        """The file as it is now, with the files beside it that it depends on."""
        text = read_text(path, limits.SPEC_BYTES)
        beside = Neighbours(text, path)
        return cls(text, str(path), tuple(beside.modules.values()), tuple(sorted(beside.data.items())))

    def error(self, problem: str, remedy: str, line: int | None = None) -> SpecError:
        """An error that is placed in this file."""
        return SpecError(problem, remedy, place=Place(self.path, line))

    @contextlib.contextmanager
    def blaming(self, context: str = "") -> Iterator[None]:
        """Turns anything that the user's code raises into a message about its deepest line of theirs."""
        try:
            yield
        except (Exception, SystemExit) as error:
            own = {FILENAME: self.path} | {module.path: module.path for module in self.modules}
            frames = traceback.extract_tb(error.__traceback__)
            places = [Place(own[frame.filename], frame.lineno) for frame in frames if frame.filename in own]
            reason = str(error).strip().partition("\n")[0][:300]
            if isinstance(error, SyntaxError) and error.filename in own:
                places, reason = [Place(own[error.filename], error.lineno)], error.msg
            problem = f"{type(error).__name__}: {reason.rstrip('.')}{context}"
            raise SpecError(
                problem, "Fix that line", place=places[-1] if places else Place(self.path)
            ) from None

    @property
    def names(self) -> dict[str, Any]:
        """What the file defines. It runs once in each process."""
        return vars(_execute(self)[0])

    @property
    def imported(self) -> list[types.ModuleType]:
        """The user's own modules that it has imported so far."""
        return list(_execute(self)[1].loaded.values())

    @property
    def step(self) -> Any:
        """The plain Python function, even if the user has given it to numba."""
        step = getattr(self.names.get("step"), "py_func", self.names.get("step"))
        if not isinstance(step, types.FunctionType):
            raise self.error("there is no function named step", f"Add one, like: {_EXAMPLE}")
        if step.__code__.co_argcount < STEP_ARGUMENTS:
            remedy = "Begin it with def step(y, t, rng, ...), and any params after those"
            raise self.error("step takes too few arguments", remedy, step.__code__.co_firstlineno)
        return step

    @property
    def step_line(self) -> int | None:
        """Where `step` is defined, or None if the file imports it."""
        code = self.step.__code__
        return code.co_firstlineno if code.co_filename == FILENAME else None

    @property
    def start(self) -> Any:
        """The first state, or a function of the params that gives it."""
        if "start" not in self.names:
            raise self.error("there is no start", "Add a line such as start = 0, or a function named start")
        return getattr(self.names["start"], "py_func", self.names["start"])

    def reads_time(self) -> bool:
        """Whether `step` uses its second argument."""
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
        """Refuse a param that neither `start` nor `step` takes."""
        known = list(inspect.signature(self.step).parameters)[STEP_ARGUMENTS:]
        if isinstance(self.start, types.FunctionType):
            known += inspect.signature(self.start).parameters
        for name in params:
            if name not in known:
                problem = f"neither start nor step in {self.path} takes an argument of this name"
                raise SpecError(problem, suggest(name, dict.fromkeys(known)), ("params", name))


@functools.lru_cache(maxsize=32)
def _execute(script: Script) -> tuple[types.ModuleType, Importer]:
    importer = Importer(script.modules)
    with script.blaming(), contextlib.redirect_stdout(sys.stderr):
        return importer.run(script.text, FILENAME, __file__=os.path.abspath(script.path)), importer
