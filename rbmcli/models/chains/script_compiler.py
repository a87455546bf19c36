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
    names = dict(script.names)
    for name, value in script.names.items():
        function = getattr(value, "py_func", value)
        if isinstance(function, types.FunctionType) and function.__globals__ is script.names:
            names[name] = _jit(function, names)
        elif isinstance(value, list):
            names[name] = _frozen(value)
    step = (
        names["step"]
        if script.step.__globals__ is script.names
        else _jit(script.step, script.step.__globals__)
    )
    driver = kernel(scripted.driver(step, scalar, compiled_rng))
    digest = _digest(script)
    driver._cache = CheckedCache(f"script-{digest}-{scalar}") if digest else numba.core.caching.NullCache()
    return driver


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
    digest = hashlib.sha256(script.text.encode())
    for name, value in script.names.items():
        function = getattr(value, "py_func", value)
        if name.startswith("__") and name.endswith("__"):
            continue
        if isinstance(function, types.FunctionType) and function.__globals__ is script.names:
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
    lines = re.findall(rf'{FILENAME}(?:", line | \()(\d+)', str(error))
    where = f"line {lines[0]} of {script.path}" if lines else script.path
    return (
        f"numba cannot compile {where}, so the chain runs as plain Python, about 100 times slower. "
        "For speed, keep to numbers, tuples, arrays, math and NumPy."
    )
