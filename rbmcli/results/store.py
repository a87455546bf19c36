"""An experiment's folder: locked while a run writes it, and never losing what an earlier run left."""

from __future__ import annotations

import contextlib
import errno
import itertools
import json
import logging
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO

from rbmcli.errors import RunError
from rbmcli.results.csv_format import text_columns, to_csv
from rbmcli.results.folders import claimed
from rbmcli.results.manifest import MANIFEST, DamagedManifest, read_manifest, table_files
from rbmcli.results.tables import Results

ESTIMATES = "estimates.csv"
PREVIOUS = "previous"
JOURNAL = "journal.jsonl"
_PARQUET = "estimates.parquet"
_log = logging.getLogger(__name__)


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turns a failure to write at `path` into a message with a remedy."""
    try:
        yield
    except OSError as error:
        remedy = "Make room" if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG) else "Put that right"
        if isinstance(error, PermissionError):
            remedy = "Close any of its files that a spreadsheet has open, or get the right to write there"
        raise RunError(
            f"cannot write to {path}: {error.strerror or error}. "
            f"{remedy}, then run the same command again; finished work is kept."
        ) from None


def write_atomically(path: Path, content: bytes) -> None:
    with replacing(path) as file:
        file.write(content)


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A draft that becomes `path` on success. On any failure, what was there stays."""
    draft = path.with_name(f".{path.name}.draft")
    try:
        with draft.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def _content(manifest: Mapping[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """What the tables follow from. The name is the folder's, however it was recorded."""
    return {**manifest["spec"], "name": None}, list(manifest["tasks"])


class Store:
    def __init__(self, folder: Path, fresh: bool) -> None:
        self.folder, self.journal_path, self._fresh = folder, folder / JOURNAL, fresh
        self._recorded: Mapping[str, Any] = {}
        try:
            self._recorded = read_manifest(folder) or {}
        except DamagedManifest:
            if not fresh:
                raise

    @classmethod
    @contextlib.contextmanager
    def open(cls, folder: Path, fresh: bool) -> Iterator[Store]:
        # Refuse a newer format before even the lock file is made.
        cls(folder, fresh)
        with claimed(folder, "--out"):
            yield cls(folder, fresh)

    def recorded_seed(self) -> int | None:
        """That of the earlier run in this folder, unless it is to start afresh."""
        seed = None if self._fresh else self._recorded.get("seed")
        return None if seed is None else int(seed)

    def begin(self, manifest: Mapping[str, Any]) -> None:
        """Record the spec and seed before any work, setting aside tables that this run would not rewrite."""
        old = self._recorded
        if self._fresh:
            reason = "Starting afresh"
        elif not old or not self.journal_path.exists():
            reason = "The manifest or the journal is missing"
        elif _content(old) != _content(manifest):
            reason = "The spec, a file that it names, or an estimator has changed"
        else:
            return
        names = [ESTIMATES, _PARQUET, *table_files(old).values(), *([JOURNAL] if self._fresh else [])]
        with writing(self.folder):
            self._set_aside(names, reason)
            self._write_manifest(manifest)

    def export(self, results: Results) -> None:
        """Writes the manifest and every table, each whole or not at all."""
        if results.estimates.empty and "search" not in results.manifest:
            return
        with writing(self.folder):
            tables = {"estimates": results.estimates, **results.tables}
            texts = {name: text_columns(table) for name, table in tables.items()}
            self._write_manifest({**results.manifest, "text_columns": texts})
            for name, file in table_files(results.manifest).items():
                write_atomically(self.folder / file, to_csv(results.tables[name]).encode())
            write_atomically(self.folder / _PARQUET, results.estimates.to_parquet(index=False))
            write_atomically(self.folder / ESTIMATES, to_csv(results.estimates).encode())

    def _write_manifest(self, manifest: Mapping[str, Any]) -> None:
        # A path on the command line need not be valid Unicode.
        content = json.dumps(manifest, indent=1, ensure_ascii=False).encode(errors="backslashreplace")
        write_atomically(self.folder / MANIFEST, content)

    def _set_aside(self, names: list[str], reason: str) -> None:
        present = [name for name in names if (self.folder / name).exists()]
        # Even with no table, the old manifest has the seed that the journal's batches belong to.
        if not present and not self.journal_path.exists():
            return
        archive = next(p for n in itertools.count(1) if not (p := self.folder / PREVIOUS / str(n)).exists())
        archive.mkdir(parents=True)
        # Copied, so that a kill at any moment leaves the folder with a manifest, and so with its seed.
        if (self.folder / MANIFEST).exists():
            write_atomically(archive / MANIFEST, (self.folder / MANIFEST).read_bytes())
        for name in present:
            (self.folder / name).rename(archive / name)
        _log.warning("%s; the earlier results are kept in %s.", reason, archive)
