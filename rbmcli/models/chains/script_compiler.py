"""Compiles a user's step, with the functions it calls, or says why numba cannot."""

from __future__ import annotations

import functools
import hashlib
import pickle
import re
import types
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from rbmcli.kernels.chains import scripted
from rbmcli.kernels.chains.rng import compiled_rng
from rbmcli.kernels.jit import CheckedCache, kernel
from rbmcli.models.chains.script import FILENAME, Script

_STABLE_MODULES = ("math", "cmath", "numpy", "numba", "builtins", "typing", "__future__")


@functools.lru_cache(maxsize=32)
def compiled_driver(script: Script, scalar: bool) -> Any:
    """Lazily compiled, and cached on disk unless it may depend on code that we cannot see change."""
    step = _compiled_names(script)["step"]
    if not numba.extending.is_jitted(step) or step.py_func is script.step:
        step = _jit(script.step, script.step.__globals__)
    driver = kernel(scripted.driver(step, scalar, compiled_rng))
    digest = _digest(script)
    driver._cache = CheckedCache(f"script-{digest}-{scalar}") if digest else numba.core.caching.NullCache()
    return driver


def _compiled_names(script: Script) -> dict[str, Any]:
    """A copy of the script's names, in which its functions and those of its own modules are compiled."""
    spaces = [script.names, *map(vars, script.imported)]
    copies = {id(names): types.ModuleType(names["__name__"]) for names in spaces}
    for names in spaces:
        for name, value in names.items():
            function = getattr(value, "py_func", value)
            if isinstance(function, types.FunctionType) and id(function.__globals__) in copies:
                value = _jit(function, vars(copies[id(function.__globals__)]))
            elif isinstance(value, types.ModuleType):
                value = copies.get(id(vars(value)), value)
            setattr(copies[id(names)], name, _frozen(value) if isinstance(value, list) else value)
    return vars(copies[id(script.names)])


def _jit(function: types.FunctionType, names: dict[str, Any]) -> Callable[..., Any]:
    copy = types.FunctionType(function.__code__, names, None, function.__defaults__, function.__closure__)
    # Checked indices and divisions turn a mistake into an error, and not into a crash or a wrong number.
    return numba.njit(copy, boundscheck=True, error_model="python", forceinline=True)


def _frozen(values: list[Any]) -> tuple[Any, ...]:
    """Compiled code reads a global tuple of one type, but not a list."""
    if {type(value) for value in values} == {int, float}:
        return tuple(map(float, values))
    return tuple(_frozen(value) if isinstance(value, list) else value for value in values)


def _digest(script: Script) -> str | None:
    """Of the text and of the constants, which may have been read from other files."""
    digest, spaces = hashlib.sha256(script.text.encode()), [script.names, *map(vars, script.imported)]
    digest.update(repr([(module.name, module.text) for module in script.modules]).encode())
    for name, value in (entry for names in spaces for entry in names.items()):
        function = getattr(value, "py_func", value)
        if (name.startswith("__") and name.endswith("__")) or any(value is own for own in script.imported):
            continue
        if isinstance(function, types.FunctionType) and any(function.__globals__ is s for s in spaces):
            if function.__closure__:
                return None
            value = function.__defaults__
        elif not isinstance(value, int | float | str | tuple | list | np.ndarray | np.generic | None):
            module = (
                value.__name__ if isinstance(value, types.ModuleType) else getattr(value, "__module__", "")
            )
            if str(module).partition(".")[0] in _STABLE_MODULES:
                continue
            return None
        try:
            digest.update(pickle.dumps(value))
        except (pickle.PicklingError, TypeError, AttributeError):
            return None
    return digest.hexdigest()[:32]


def explain_failure(script: Script, error: Exception) -> str:
    """A warning that names the first line that numba complained of."""
    lines = re.findall(rf'{FILENAME}(?:", line | \()(\d+)', str(error))
    where = f"line {lines[0]} of {script.path}" if lines else script.path
    return (
        f"numba cannot compile {where}, so the chain runs as plain Python, about 100 times slower. "
        "For speed, keep to numbers, tuples, arrays, math and NumPy."
    )
