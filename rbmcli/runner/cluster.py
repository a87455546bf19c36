"""Sends batches to a Dask cluster."""

from __future__ import annotations

import contextlib
import functools
import logging
import pickle
import queue
import threading
import uuid
import warnings
import weakref
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any

from rbmcli.errors import Place, RunError, SpecError
from rbmcli.estimators.base import Estimator
from rbmcli.estimators.stream import Cancelled
from rbmcli.runner import remote
from rbmcli.runner.batches import Batch
from rbmcli.runner.work import T, Work

_log = logging.getLogger(__name__)
CONNECT_SECONDS = 10.0
SILENCE_SECONDS = 60.0
_WATCH_SECONDS = 0.25
# A second batch waits at each thread while the first one's result travels.
_BATCHES_PER_THREAD = 2
_PARCELS_KEPT = 64
# Sent as text. A function would travel either as bytecode, which crashes another version of Python, or by
# name, which a scheduler without rbmcli could not unpack.
_ENTRY = "__import__('importlib').import_module('rbmcli.runner.remote').run(*arguments)"


@dataclass(frozen=True)
class _Sent:
    result: Future[Any]
    cancelled: Callable[[], bool]


class Cluster:
    """An `Executor`. Dask runs a lost worker's batches again, and each result is delivered once."""

    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address
        self._threads = 0
        self._checked: set[str] = set()
        self._sent: dict[Any, _Sent] = {}
        self._lock = threading.Lock()
        self._answered: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._closed = threading.Event()
        self._failure: RunError | None = None
        self._parcel = functools.lru_cache(_PARCELS_KEPT)(self._send_parcel)
        self._parcels: weakref.WeakKeyDictionary[Estimator[Any, Any], Any] = weakref.WeakKeyDictionary()

    @property
    def slots(self) -> int:
        return max(_BATCHES_PER_THREAD * self._threads, 1)

    def start(self) -> None:
        """Wait for a first worker, and refuse workers with other software."""
        try:
            self._count_threads(before=1)
            while not self._threads:
                self._closed.wait(_WATCH_SECONDS)
                self._count_threads(before=0)
            answers = self._client.run(eval, _ENTRY, {"arguments": [remote.software()]}, on_error="return")
        except RunError:
            raise
        except Exception:
            raise self._loss() from None
        for answer in answers.values():
            if isinstance(answer, ImportError):
                raise _not_installed(answer)
            if isinstance(answer, bytes) and isinstance(error := pickle.loads(answer), Exception):
                raise error
        for loop in (self._watch, self._collect):
            threading.Thread(target=loop, name="rbm-cluster", daemon=True).start()

    def close(self) -> None:
        """Withdraws all our work from the cluster. The client stays open."""
        self._closed.set()
        self._answered.put(None)
        with self._lock:
            waiting, self._sent = list(self._sent), {}
        for sent in (*waiting, *(parcel for parcels in self._parcels.values() for parcel in parcels)):
            with contextlib.suppress(Exception):
                sent.release()
        self._parcel.cache_clear()

    def submit(
        self, work: Work[T], estimator: Estimator[Any, Any], batch: Batch, cancelled: Callable[[], bool]
    ) -> Future[T]:
        order = pickle.dumps((work, batch))
        # A key of its own, or Dask would merge this batch with an equal one.
        key = f"batch-{uuid.uuid4().hex}"
        arguments = [remote.software(), *self._parcels_of(estimator), order]
        sent = self._submit(eval, _ENTRY, {"arguments": arguments}, key=key)
        result: Future[T] = Future()
        with self._lock:
            if self._failure:
                raise self._failure
            self._sent[sent] = _Sent(result, cancelled)
        sent.add_done_callback(self._answered.put)
        return result

    def _parcels_of(self, estimator: Estimator[Any, Any]) -> list[Any]:
        if estimator not in self._parcels:
            contents = remote.pack_model(estimator.model), remote.pack_method(estimator)
            self._parcels[estimator] = [self._parcel(content) for content in contents]
        return self._parcels[estimator]

    def _send_parcel(self, content: bytes) -> Any:
        # As a task, which the scheduler keeps. Scattered data would die with the worker that held it.
        return self._submit(bytes, content, key=f"parcel-{uuid.uuid4().hex}")

    def _submit(self, function: Callable[..., Any], *arguments: Any, key: str) -> Any:
        try:
            return self._client.submit(function, *arguments, key=key)
        except Exception:
            if self._client.status == "running":
                raise
            raise self._loss() from None

    def _count_threads(self, before: int) -> None:
        cores = self._client.sync(self._client.scheduler.ncores, callback_timeout=SILENCE_SECONDS)
        if cores.keys() - self._checked:
            self._check_pythons()
            self._checked = set(cores)
        self._threads = sum(cores.values())
        if before and not self._threads:
            _log.warning("The scheduler at %s has no workers. Waiting for one.", self._address)

    def _check_pythons(self) -> None:
        """Dask itself answers this, so it works for any Python, with or without rbmcli."""
        ask = functools.partial(self._client.scheduler.broadcast, msg={"op": "versions"}, on_error="ignore")
        for versions in self._client.sync(ask, callback_timeout=SILENCE_SECONDS).values():
            found = ".".join(versions["host"]["python"].split(".")[:2])
            remote.check_same({"Python": remote.software()["Python"]}, {"Python": found})

    def _watch(self) -> None:
        """Follows workers as they come and go, withdraws unwanted batches, and notices a lost scheduler."""
        try:
            while not self._closed.wait(_WATCH_SECONDS):
                self._count_threads(before=self._threads)
                with self._lock:
                    unwanted = [sent for sent, entry in self._sent.items() if entry.cancelled()]
                for sent in unwanted:
                    self._settle(sent, Cancelled())
                    sent.release()
        except Exception as error:
            self._fail(error if isinstance(error, RunError) else self._loss())

    def _collect(self) -> None:
        from distributed import KilledWorker

        while (sent := self._answered.get()) is not None:
            if sent not in self._sent:
                continue
            try:
                self._settle(sent, pickle.loads(sent.result()))
            except KilledWorker:
                problem = "several workers died on the same batch"
                self._settle(sent, RunError(f"{problem}. Give them more memory, then run the command again."))
            except Exception as error:
                if sent.status == "error":
                    self._settle(sent, self._explain(error))
                elif sent in self._sent:
                    self._fail(self._loss())

    def _explain(self, error: Exception) -> RunError:
        """A worker that has only just joined may fail a batch before `_watch` has seen its Python."""
        try:
            self._check_pythons()
        except Exception as cause:
            return cause if isinstance(cause, RunError) else self._loss()
        if isinstance(error, ImportError):
            return _not_installed(error)
        return RunError(f"the cluster could not run a batch: {error!r}")

    def _settle(self, sent: Any, answer: Any) -> None:
        with self._lock:
            entry = self._sent.pop(sent, None)
        if entry is not None:
            (entry.result.set_exception if isinstance(answer, Exception) else entry.result.set_result)(answer)

    def _fail(self, failure: RunError) -> None:
        with self._lock:
            self._failure, waiting = failure, list(self._sent)
        for sent in waiting:
            self._settle(sent, failure)

    def _loss(self) -> RunError:
        return RunError(
            f"lost the scheduler at {self._address}. Finished work is kept: "
            "run the command again to resume, with or without --scheduler."
        )


def _not_installed(error: ImportError) -> RunError:
    return RunError(f"a worker cannot import rbmcli ({error}). Install the same version on every worker.")


@contextlib.contextmanager
def open_cluster(scheduler: Any) -> Iterator[Cluster]:
    """From an address, or from a user's client, which is theirs to close."""
    with _quiet_dask(), contextlib.ExitStack() as stack:
        if isinstance(scheduler, str):
            client, address = _connect(scheduler), scheduler
            stack.callback(_disconnect, client)
        else:
            client, address = scheduler, _address_of(scheduler)
        cluster = stack.enter_context(contextlib.closing(Cluster(client, address)))
        cluster.start()
        yield cluster


def _address_of(client: Any) -> str:
    from distributed import Client

    if not isinstance(client, Client) or client.asynchronous:
        remedy = "Give a distributed.Client that is not asynchronous, or a scheduler's address"
        raise SpecError(f"this {type(client).__name__} cannot be used", remedy, ("client",))
    if client.status != "running" or client.scheduler is None:
        raise SpecError("this client is not connected", "Open a new one", ("client",))
    return str(client.scheduler.address)


def _disconnect(client: Any) -> None:
    with contextlib.suppress(Exception):
        client.close(timeout=2)


def _connect(address: str) -> Any:
    from distributed import Client
    from distributed.comm.addressing import get_address_host_port

    try:
        host, port = get_address_host_port(address)
        if not host or not 0 < port < 2**16:
            raise ValueError
    except (ValueError, NotImplementedError):
        remedy = "Give the one that `dask scheduler` prints, like tcp://HOST:8786"
        raise SpecError("this is not an address", remedy, place=Place(f"--scheduler {address}")) from None
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False, name="rbm")
    except Exception as error:
        raise RunError(
            f"cannot reach the scheduler at {address} ({error.__cause__ or error or 'no answer'}). "
            "Check that `dask scheduler` runs there, or leave out --scheduler."
        ) from None


@contextlib.contextmanager
def _quiet_dask() -> Iterator[None]:
    """Dask logs a traceback for each fault that we report in a line."""
    try:
        import distributed  # noqa: F401  Importing it sets its loggers' levels.
    except ImportError:
        remedy = "Install rbmcli with its `cluster` extra, or add: pip install 'dask[distributed]'"
        raise SpecError("Dask is not installed", remedy, place=Place("--scheduler")) from None
    logs = [logging.getLogger(name) for name in ("distributed", "distributed.client", "tornado.application")]
    levels = [log.level for log in logs]
    for log in logs:
        log.setLevel(logging.CRITICAL + 1)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph|Mismatched versions found")
            yield
    finally:
        for log, level in zip(logs, levels, strict=True):
            log.setLevel(level)
