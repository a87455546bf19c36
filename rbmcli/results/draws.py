"""A file of draws, written as they arrive and put in place only when it is complete."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
from pyarrow import csv, parquet

from rbmcli.arrays import Array
from rbmcli.errors import Place, RunError, SpecError

# Parquet compresses and reads well only in large groups of rows.
_VALUES_PER_BLOCK = 2**20


def write_draws(path: Path, dim: int, batches: Iterable[Array]) -> None:
    """Write batches of shape (dim, draws) as columns y1..yd. A bad path is refused before any is drawn."""
    schema = pa.schema([(f"y{i + 1}", pa.float64()) for i in range(dim)])
    open_writer = _WRITERS.get(path.suffix.lower())
    if open_writer is None:
        raise SpecError("the format is unknown", "End the name in .csv or .parquet", place=Place(str(path)))
    with _replacing(path) as file, open_writer(file, schema) as writer:
        for block in _blocks(batches):
            writer.write_table(pa.Table.from_arrays(list(block), schema=schema))


def _csv_writer(file: BinaryIO, schema: pa.Schema) -> Any:
    # Arrow would put the names in quotes.
    file.write(f"{','.join(schema.names)}\n".encode())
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


@contextlib.contextmanager
def _replacing(path: Path) -> Iterator[BinaryIO]:
    """A draft that becomes `path` on success. On any failure, what was there stays."""
    draft, place = path.with_name(f".{path.name}.{os.getpid()}.draft"), Place(str(path))
    try:
        if path.is_dir():
            raise SpecError("this is a folder", "Give --to a file's name", place=place)
        path.parent.mkdir(parents=True, exist_ok=True)
        file = draft.open("wb")
    except OSError as error:
        raise SpecError(f"cannot write here ({error.strerror})", "Choose another --to", place=place) from None
    try:
        with file:
            yield file
        draft.replace(path)
    except OSError as error:
        problem = f"cannot write to {path}: {error.strerror or error}"
        raise RunError(f"{problem}. Make room or choose another --to.") from None
    finally:
        draft.unlink(missing_ok=True)
