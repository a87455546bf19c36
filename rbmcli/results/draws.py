"""A file of draws, put in place only when it is whole, and the folder in which its draws gather."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
from pyarrow import csv, parquet

from rbmcli.arrays import Array
from rbmcli.errors import Place, SpecError
from rbmcli.results.folders import LOCK, claimed
from rbmcli.results.store import JOURNAL, replacing, write_atomically, writing

# Parquet compresses and reads well only in large groups of rows.
_VALUES_PER_BLOCK = 2**20


class UnfinishedDraws:
    """The folder `FILE.partial`, which holds the journal and the seed until FILE has all its draws."""

    def __init__(self, folder: Path) -> None:
        self.journal_path, self._seed_path, self.complete = folder / JOURNAL, folder / "seed", False

    @classmethod
    @contextlib.contextmanager
    def open(cls, path: Path, fresh: bool) -> Iterator[UnfinishedDraws]:
        """A bad path is refused here, before anything is drawn. The folder goes if it has no work to keep."""
        if path.suffix.lower() not in _WRITERS:
            raise SpecError(
                "the format is unknown", "End the name in .csv or .parquet", place=Place(str(path))
            )
        if path.is_dir():
            raise SpecError("this is a folder", "Give --to a file's name", place=Place(str(path)))
        unfinished = cls(folder := path.with_name(f"{path.name}.partial"))
        with contextlib.ExitStack() as last, claimed(folder, "--to"):
            last.callback(unfinished._tidy)
            if fresh:
                unfinished._forget()
            yield unfinished

    def seed(self, drawn: int) -> int:
        """The seed that the unfinished draws have, or else `drawn`, which is then recorded."""
        with contextlib.suppress(OSError, ValueError):
            return int(self._seed_path.read_bytes())
        with writing(self._seed_path):
            write_atomically(self._seed_path, b"%d\n" % drawn)
        return drawn

    def _forget(self) -> None:
        for path in (self.journal_path, self._seed_path):
            with writing(path):
                path.unlink(missing_ok=True)

    def _tidy(self) -> None:
        if self.complete or not self.journal_path.exists() or not self.journal_path.stat().st_size:
            self._forget()
            with contextlib.suppress(OSError):
                self.journal_path.with_name(LOCK).unlink(missing_ok=True)
                self.journal_path.parent.rmdir()


def write_draws(path: Path, names: Sequence[str], batches: Iterable[Array]) -> None:
    """Write batches of shape (dim, draws), with a row for each draw."""
    _write(path, pa.schema([(name, pa.float64()) for name in names]), batches)


def write_paths(path: Path, names: Sequence[str], times: Sequence[float], batches: Iterable[Array]) -> None:
    """Write batches of shape (dim, times, paths), with a row for each path and time."""

    def rows() -> Iterator[Array]:
        done = 0
        for batch in batches:
            numbers = np.arange(done + 1, (done := done + batch.shape[2]) + 1)
            states = batch.transpose(0, 2, 1).reshape(len(batch), -1)
            yield np.vstack([np.repeat(numbers, len(times)), np.tile(times, len(numbers)), states])

    _write(
        path, pa.schema([("path", pa.int64()), *((name, pa.float64()) for name in ("time", *names))]), rows()
    )


def _write(path: Path, schema: pa.Schema, batches: Iterable[Array]) -> None:
    with writing(path), replacing(path) as file, _WRITERS[path.suffix.lower()](file, schema) as writer:
        for block in _blocks(batches):
            writer.write_table(pa.Table.from_arrays(list(block), schema=schema))


def _csv_writer(file: BinaryIO, schema: pa.Schema) -> Any:
    # Arrow would put every name in quotes.
    names = ('"{}"'.format(n.replace('"', '""')) if set(n) & set(',"\r\n') else n for n in schema.names)
    file.write(f"{','.join(names)}\n".encode())
    return csv.CSVWriter(file, schema, write_options=csv.WriteOptions(include_header=False))


_WRITERS = {".csv": _csv_writer, ".parquet": parquet.ParquetWriter}


def _blocks(batches: Iterable[Array]) -> Iterator[Array]:
    waiting, values = [], 0
    for batch in batches:
        waiting.append(batch)
        values += batch.size
        if values >= _VALUES_PER_BLOCK:
            yield np.hstack(waiting)
            waiting, values = [], 0
    if waiting:
        yield np.hstack(waiting)
