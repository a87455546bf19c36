"""Compiles the engine's many small functions as one program.

Left alone, numba optimises and assembles each function with all that it calls, once for every mix of integer
types that it is called with. That takes minutes.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numba
from numba.core import codegen, compiler, types

from rbmcli.kernels.jit import kernel

entry = kernel(_nrt=False)
"""For what Python calls. The engine allocates nothing, so it needs no reference counts."""


class _WithoutEnvironments:
    """A code generator for code that is never loaded, and so has nowhere to keep an environment."""

    def __init__(self, generator: Any) -> None:
        self._generator = generator

    def __getattr__(self, name: str) -> Any:
        return getattr(self._generator, name)

    def set_env(self, name: str, environment: Any) -> None:
        pass


class _OnlyForLinking(codegen.JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0


class _Compiler(compiler.Compiler):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.state.library = _OnlyForLinking(_WithoutEnvironments(self.state.targetctx.codegen()), "engine")


def _widened(kind: Any) -> Any:
    plain = getattr(kind, "literal_type", kind)
    return types.int64 if plain in types.signed_domain else plain


def _part(function: Callable[..., Any], inline: bool) -> Any:
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "error_model": "numpy", "_nrt": False}
    dispatcher = numba.njit(function, pipeline_class=_Compiler, forceinline=inline, **options)
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda kinds, named: template(tuple(map(_widened, kinds)), named)
    return dispatcher


def inlined(function: Callable[..., Any]) -> Any:
    """For a part on every job's path. Only compiled code can call it."""
    return _part(function, True)


def called(function: Callable[..., Any]) -> Any:
    """For a part that is large or seldom needed. Only compiled code can call it."""
    return _part(function, False)
