"""An experiment's folder: locked while a run writes it, and never losing what an earlier run left."""

from __future__ import annotations

import contextlib
import itertools
import json
import logging
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import filelock

from rbmcli.errors import Place, RunError, SpecError
from rbmcli.results.csv_format import to_csv
from rbmcli.results.manifest import MANIFEST, DamagedManifest, read_manifest
from rbmcli.results.tables import Results

ESTIMATES = "estimates.csv"
PREVIOUS = "previous"
_PARQUET, _JOURNAL, _LOCK = "estimates.parquet", "journal.jsonl", ".lock"
_log = logging.getLogger(__name__)


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise RunError(
            f"cannot write to {path}: {error.strerror or error}. "
            "Make room or choose another place, then run the same command again; finished work is kept."
        ) from None


def write_atomically(path: Path, content: bytes) -> None:
    draft = path.with_name(f".{path.name}.draft")
    try:
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


class Store:
    def __init__(self, folder: Path, fresh: bool) -> None:
        self.folder, self.journal_path, self._fresh = folder, folder / _JOURNAL, fresh
        self._recorded: Mapping[str, Any] = {}
        try:
            self._recorded = read_manifest(folder) or {}
        except DamagedManifest:
            if not fresh:
                raise

    @classmethod
    @contextlib.contextmanager
    def open(cls, folder: Path, fresh: bool) -> Iterator[Store]:
        lock = filelock.FileLock(folder / _LOCK, timeout=0)
        try:
            # Refuse a newer format before even the lock file is made.
            cls(folder, fresh)
            folder.mkdir(parents=True, exist_ok=True)
            lock.acquire()
        except filelock.Timeout:
            remedy = "Wait for it to end, or choose another --out"
            raise SpecError("another run is writing here", remedy, place=Place(str(folder))) from None
        except OSError as error:
            problem = f"cannot write here ({error.strerror})"
            raise SpecError(problem, "Choose another --out", place=Place(str(folder))) from None
        try:
            yield cls(folder, fresh)
        finally:
            lock.release()

    def recorded_seed(self) -> int | None:
        seed = None if self._fresh else self._recorded.get("seed")
        return None if seed is None else int(seed)

    def begin(self, manifest: Mapping[str, Any]) -> None:
        """Record the spec and seed before any work, setting aside the tables of a different spec."""
        old = self._recorded
        same = old.get("spec") == manifest["spec"] and list(old.get("tasks", ())) == list(manifest["tasks"])
        if same and not self._fresh:
            return
        names = [ESTIMATES, _PARQUET, *(f"{Path(name).name}.csv" for name in old.get("tables", ["levels"]))]
        self._set_aside([*names, *([_JOURNAL] if self._fresh else []), MANIFEST])
        self._write_manifest(manifest)

    def export(self, results: Results) -> None:
        if results.estimates.empty:
            return
        self._write_manifest(results.manifest)
        for name, table in results.tables.items():
            write_atomically(self.folder / f"{name}.csv", to_csv(table).encode())
        write_atomically(self.folder / _PARQUET, results.estimates.to_parquet(index=False))
        write_atomically(self.folder / ESTIMATES, to_csv(results.estimates).encode())

    def _write_manifest(self, manifest: Mapping[str, Any]) -> None:
        write_atomically(self.folder / MANIFEST, json.dumps(manifest, indent=1, ensure_ascii=False).encode())

    def _set_aside(self, names: list[str]) -> None:
        if not (present := [name for name in names if (self.folder / name).exists()]):
            return
        archive = next(p for n in itertools.count(1) if not (p := self.folder / PREVIOUS / str(n)).exists())
        archive.mkdir(parents=True)
        for name in present:
            (self.folder / name).rename(archive / name)
        reason = "Starting afresh" if self._fresh else "The spec has changed"
        _log.warning("%s; the earlier results are kept in %s.", reason, archive)
