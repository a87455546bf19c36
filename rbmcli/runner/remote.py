"""What runs on a cluster's worker. Work and answers cross as pickles, which only the two ends open."""

from __future__ import annotations

import functools
import hashlib
import pickle
import sys
import threading
import traceback
import zlib
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from rbmcli.errors import RunError, SpecError
from rbmcli.estimators.base import Estimator
from rbmcli.estimators.stream import Cancelled
from rbmcli.models.base import Model
from rbmcli.spec.shelf import without_caches
from rbmcli.version import VERSION

_LARGE_BYTES = 2**20
_BUILDING = threading.Lock()


@functools.cache
def software() -> dict[str, str]:
    """All that decides a batch's digits. Two installs from git can share a version and differ in code."""
    code = hashlib.sha256()
    for source in sorted(Path(__file__).parent.parent.rglob("*.py"), key=Path.as_posix):
        code.update(source.read_bytes().replace(b"\r\n", b"\n"))
    return {
        "rbmcli": f"{VERSION} (code {code.hexdigest()[:8]})",
        "Python": "{}.{}".format(*sys.version_info),
        **{name: metadata.version(name) for name in ("numpy", "scipy", "numba")},
    }


@functools.cache
def _plugin_version(plugin: type) -> str:
    """The version of an outside class: its own number, and that of the package that registers it."""
    entries = (e for kind in ("models", "estimators") for e in metadata.entry_points(group=f"rbmcli.{kind}"))
    package = next((e.dist.version for e in entries if e.dist and e.module == plugin.__module__), "")
    return f"{package} (version {getattr(plugin, 'version', 1)})".strip()


def _plugin_versions(*plugins: type) -> dict[str, str]:
    return {plugin.__name__: _plugin_version(plugin) for plugin in plugins}


def run(wanted: dict[str, str], model: bytes = b"", method: bytes = b"", order: bytes = b"") -> bytes:
    """The pickled result of one batch, or the error that it ended with. With no order, only the check."""
    try:
        check_same(wanted, software())
        if not order:
            return pickle.dumps(None)
        with _BUILDING:
            estimator = _estimator(model, method)
        work, batch = pickle.loads(order)
        return pickle.dumps(work(estimator, batch, _cancellation()))
    except (SpecError, RunError, Cancelled) as error:
        return pickle.dumps(error)
    except Exception:
        return pickle.dumps(RunError(f"a batch failed on a worker:\n{traceback.format_exc()}"))


def check_same(wanted: dict[str, str], found: dict[str, str]) -> None:
    """Raise `RunError` naming both versions of whatever differs on a worker."""
    if differences := [f"{n} {found.get(n)}, not {wanted[n]}" for n in wanted if found.get(n) != wanted[n]]:
        raise RunError(
            f"version mismatch: a worker has {'; '.join(differences)}. "
            "Install the same versions on every worker, and start them again."
        )


def pack_model(model: Model) -> bytes:
    """A large one is compressed, since its matrices are often mostly zeros."""
    packed = pickle.dumps(without_caches(model))
    return zlib.compress(packed, 1) if len(packed) > _LARGE_BYTES else packed


def pack_method(estimator: Estimator[Any, Any]) -> bytes:
    """All of an estimator but its model, which many tasks may share."""
    versions = _plugin_versions(type(estimator), type(estimator.model))
    measures = without_caches(estimator.measures)
    return pickle.dumps((type(estimator), estimator.time, measures, estimator.options, versions))


@functools.lru_cache(maxsize=8)
def _estimator(packed_model: bytes, method: bytes) -> Estimator[Any, Any]:
    try:
        model = pickle.loads(
            packed_model if packed_model.startswith(pickle.PROTO) else zlib.decompress(packed_model)
        )
        estimator_type, time, measures, options, versions = pickle.loads(method)
    except (ImportError, AttributeError) as error:
        raise RunError(f"a worker lacks a plugin ({error}). Install it on every worker.") from None
    check_same(versions, _plugin_versions(estimator_type, type(model)))
    threadpool_limits(1, "blas")
    return estimator_type.serving(model, time, measures, options)


def _cancellation() -> Callable[[], bool]:
    """Dask cannot stop a running task, but marks it, and a long batch can look for the mark."""
    from distributed import get_worker

    worker = get_worker()
    task = worker.state.tasks.get(worker.get_current_task())
    return lambda: task is not None and task.state == "cancelled"
