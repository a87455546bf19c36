"""Keeps a sweep's models and measures packed away, so that memory follows the tasks in progress."""

from __future__ import annotations

import copy
import functools
import hashlib
import pickle
import weakref
import zlib
from collections import deque
from typing import Any, Generic, TypeVar

T = TypeVar("T")
# A model and its measures, for the task in hand and the one before, stay unpacked.
_RECENT = 4
# An array of this size is kept once, however many tasks have it.
_SHARED_BYTES = 4096


def without_caches(value: T) -> T:
    """A shallow copy that has forgotten its cached properties, such as a network's routing matrix."""
    bare = copy.copy(value)
    for name in list(vars(bare)):
        if isinstance(getattr(type(bare), name, None), functools.cached_property):
            del vars(bare)[name]
    return bare


class Shelf:
    """Holds one experiment's objects as compressed pickles, which never leave the process.

    Validating the spec again would take no memory at all, but the user may edit its files during a run.
    """

    def __init__(self) -> None:
        self.recent: deque[Any] = deque(maxlen=_RECENT)
        self._pickles: dict[bytes, bytes] = {}
        self._arrays: dict[tuple[bytes, bool], pickle.PickleBuffer] = {}

    def put(self, value: T) -> Shelved[T]:
        """Packs the value away, and returns the means to get it back."""
        self.recent.append(value)
        arrays: list[pickle.PickleBuffer] = []

        def stays_inside(array: pickle.PickleBuffer) -> bool:
            if (content := array.raw()).nbytes < _SHARED_BYTES:
                return True
            arrays.append(
                self._arrays.setdefault((hashlib.sha256(content).digest(), content.readonly), array)
            )
            return False

        try:
            packed = zlib.compress(pickle.dumps(without_caches(value), 5, buffer_callback=stays_inside), 1)
        except (pickle.PicklingError, AttributeError, TypeError, RecursionError):
            # A plugin's model that has never met a cluster need not be fit to pickle.
            return self.hold(value)
        return Shelved(self, value, self._pickles.setdefault(packed, packed), arrays)

    def hold(self, value: T) -> Shelved[T]:
        """Unpacked, for a value that would be costly to pack."""
        return Shelved(self, value, None, [])


class Shelved(Generic[T]):
    def __init__(
        self, shelf: Shelf, value: T, packed: bytes | None, arrays: list[pickle.PickleBuffer]
    ) -> None:
        self._shelf, self._packed, self._arrays = shelf, packed, arrays
        self._in_use, self._unpackable = weakref.ref(value), None if packed else value

    def get(self) -> T:
        """The same object for as long as anything else holds it, and then an equal one."""
        if (value := self._in_use()) is None:
            value = pickle.loads(zlib.decompress(self._packed or b""), buffers=self._arrays)
            self._in_use = weakref.ref(value)
            self._shelf.recent.append(value)
        return value

    def __reduce__(self) -> tuple[Any, ...]:
        """It travels as its value, without the rest of the shelf."""
        return Shelved, (Shelf(), self.get(), None, [])
