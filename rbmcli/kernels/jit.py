"""The `kernel` decorator: compilation without the GIL, and a cache that survives edits and damage."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import os
import pickle
import sys
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, compiler, serialize
from numba.core.runtime import rtsys

_DIGEST_BYTES = hashlib.sha256().digest_size


def kernel(function: Callable[..., Any] | None = None, /, **options: Any) -> Any:
    """Compile `function` on first use. Takes `numba.njit`'s options; `fastmath` stays off by default."""
    if function is None:
        return functools.partial(kernel, **options)
    dispatcher = numba.njit(function, nogil=True, error_model="numpy", **options)
    dispatcher._cache = CheckedCache(f"{function.__module__}.{function.__qualname__}")
    return dispatcher


def cache_folder(family: str = "") -> Path:
    """Named by a hash of the sources that a family's kernels may call, as numba misses a change in a callee.

    A family is a folder of this package. Any other name stands for code that may call every kernel.
    """
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(os.environ.get("RBM_CACHE_DIR") or Path(home, "rbmcli"), _sources_hash(family))


@functools.cache
def _sources_hash(family: str) -> str:
    root = Path(__file__).parent
    sources = set(root.rglob("*.py"))
    if family and ((root / family).is_dir() or (root / f"{family}.py").is_file()):
        sources = {*root.glob("*.py"), *root.glob("random/*.py"), *root.glob(f"{family}/*.py")}
    digest = hashlib.sha256(f"{numba.__version__} {sys.version}".encode())
    for source in sorted(sources):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:16]


class CheckedCache(caching.NullCache):
    """One checksummed file per signature. A damaged or unwritable cache only costs a compilation."""

    def __init__(self, name: str) -> None:
        self._name = name

    def _path(self, signature: Any, codegen: Any) -> Path:
        key = hashlib.sha256(f"{signature} {codegen.magic_tuple()}".encode()).hexdigest()[:16]
        family = self._name.removeprefix(f"{__package__}.").partition(".")[0]
        return cache_folder(family) / f"{self._name}-{key}.nbc"

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The stored code, or None if it is missing or its checksum fails."""
        try:
            stored = self._path(signature, context.codegen()).read_bytes()
        except OSError:
            return None
        digest, payload = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
        if hashlib.sha256(payload).digest() != digest:
            return None
        # Our own kernels need only numba's runtime. Loading all that its compiler knows takes 0.3 s.
        if self._name.startswith(f"{__package__}."):
            rtsys.initialize(context)
        else:
            context.refresh()
        return compiler.CompileResult._rebuild(context, *pickle.loads(payload))

    def save_overload(self, signature: Any, result: Any) -> None:
        """Stores the code whole or not at all. A cache that cannot be written is no error."""
        if result.library.has_dynamic_globals:
            return
        payload = serialize.dumps(result._reduce())
        path = self._path(signature, result.codegen)
        draft = path.with_suffix(f".{uuid.uuid4().hex}")
        with contextlib.suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            try:
                draft.write_bytes(hashlib.sha256(payload).digest() + payload)
                draft.replace(path)
            finally:
                draft.unlink(missing_ok=True)
