"""The append-only record of finished batches, from which a run resumes."""

from __future__ import annotations

import base64
import contextlib
import json
import os
import time
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from rbmcli.arrays import Array
from rbmcli.estimators.summary import CoMoments, Moments, Summary
from rbmcli.results.store import writing
from rbmcli.runner.batches import Batch, Finished

_PREFIX = b'{"crc":"%08x","entry":'
_SYNC_SECONDS = 5.0


class Journal:
    """One checksummed JSON line per batch. A torn or damaged line is skipped, and its batch is run again."""

    def __init__(self, path: Path) -> None:
        self._path, self._synced = path, time.monotonic()
        self._offsets: dict[tuple[str, int], dict[str, int]] = {}
        with writing(path):
            self._writer = path.open("ab", buffering=0)
            self._reader = path.open("rb")
        self._size, line = 0, b"\n"
        for line in self._reader:
            if entry := _parse(line):
                self._index(entry, self._size)
            self._size += len(line)
        self._torn = not line.endswith(b"\n")

    def close(self) -> None:
        with self._reader, self._writer, contextlib.suppress(OSError):
            os.fsync(self._writer.fileno())

    def has(self, task: str, replication: int) -> bool:
        """Whether any batch of this replication is stored."""
        return (task, replication) in self._offsets

    def read(self, batch: Batch) -> Finished | None:
        offsets = self._offsets.get((batch.task, batch.replication))
        if not offsets or (offset := offsets.get(batch.key)) is None:
            return None
        self._reader.seek(offset)
        entry = _parse(self._reader.readline())
        return Finished(_decode(entry["summary"]), entry["seconds"]) if entry else None

    def append(self, batch: Batch, finished: Finished) -> None:
        """Adds a line with a checksum, after ending any line that an earlier write left torn."""
        entry = {
            "task": batch.task,
            "replication": batch.replication,
            "batch": batch.key,
            "seconds": finished.seconds,
            "summary": _encode(finished.summary),
        }
        body = json.dumps(entry, separators=(",", ":")).encode()
        with writing(self._path):
            if self._torn:
                self._write(b"\n")
            offset = self._size
            self._write(_PREFIX % zlib.crc32(body) + body + b"}\n")
            if time.monotonic() - self._synced > _SYNC_SECONDS:
                os.fsync(self._writer.fileno())
                self._synced = time.monotonic()
        self._index(entry, offset)

    def _index(self, entry: dict[str, Any], offset: int) -> None:
        self._offsets.setdefault((entry["task"], entry["replication"]), {})[entry["batch"]] = offset

    def _write(self, data: bytes) -> None:
        self._torn = True
        while data:
            written = self._writer.write(data)
            self._size += written
            data = data[written:]
        self._torn = False


def _parse(line: bytes) -> dict[str, Any] | None:
    line = line.rstrip(b"\r\n")
    body = line[len(_PREFIX % 0) : -1]
    return json.loads(body) if body and line == _PREFIX % zlib.crc32(body) + body + b"}" else None


def _pack(array: Array) -> list[Any]:
    array = np.asarray(array)
    kind = "<i8" if array.dtype.kind in "iub" else "<f8"
    return [kind, array.shape, base64.b64encode(array.astype(kind).tobytes()).decode()]


def _unpack(packed: list[Any]) -> Array:
    kind, shape, data = packed
    return np.frombuffer(base64.b64decode(data), kind).reshape(shape).copy()


def _encode(summary: Summary) -> dict[str, Any]:
    return {
        "samples": int(summary.samples),
        "cost": int(summary.cost),
        "moments": {n: [int(m.count), _pack(m.mean), _pack(m.squares)] for n, m in summary.moments.items()},
        "extremes": {n: _pack(m.extremes) for n, m in summary.moments.items() if m.extremes is not None},
        "totals": {name: _pack(part) for name, part in summary.totals.items()},
        "maxima": {name: _pack(part) for name, part in summary.maxima.items()},
    }


def _decode(stored: dict[str, Any]) -> Summary:
    extremes = {name: _unpack(part) for name, part in stored.get("extremes", {}).items()}
    return Summary(
        stored["samples"],
        stored["cost"],
        {name: _moments(part, extremes.get(name)) for name, part in stored["moments"].items()},
        {name: _unpack(part) for name, part in stored["totals"].items()},
        {name: _unpack(part) for name, part in stored["maxima"].items()},
    )


def _moments(stored: list[Any], extremes: Array | None) -> Moments:
    count, packed_mean, packed_squares = stored
    mean, squares = _unpack(packed_mean), _unpack(packed_squares)
    return (CoMoments if squares.ndim > mean.ndim else Moments)(count, mean, squares, extremes)
