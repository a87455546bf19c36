"""Finds stored results and reads them back."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

from rbmcli.errors import Place, SpecError, listed
from rbmcli.results.csv_format import read_csv
from rbmcli.results.manifest import read_manifest, table_files
from rbmcli.results.store import ESTIMATES, PREVIOUS
from rbmcli.results.tables import ROW_COLUMNS, TASK_COLUMNS, VALUE_COLUMNS, Results


def find_results(paths: Iterable[Path]) -> list[Path]:
    """Every estimates table under the paths. Results that were set aside count only if named directly."""
    found: dict[Path, Path] = {}
    for path in paths:
        tables = [path] if path.is_file() else sorted(path.rglob(ESTIMATES))
        current = [table for table in tables if table.relative_to(path).parts[-3:-2] != (PREVIOUS,)]
        if not current:
            problem = "there are no results here" if path.exists() else "there is no such folder"
            raise SpecError(problem, "Name a folder that `rbm run` wrote", place=Place(str(path)))
        found |= {table.resolve(): table for table in current}
    return list(found.values())


def read_results(table: Path) -> Results:
    manifest = read_manifest(table.parent) or {}
    estimates = read_csv(table, (*VALUE_COLUMNS, "seconds"), ("dim", "replication", "samples", "cost"))
    if missing := [column for column in (*TASK_COLUMNS, *ROW_COLUMNS) if column not in estimates]:
        remedy = "Run the spec again to rewrite the table"
        raise SpecError(f"columns are missing: {listed(missing)}", remedy, place=Place(str(table), 1))
    others = {name: table.with_name(file) for name, file in table_files(manifest).items()}
    tables = {name: read_csv(path) for name, path in others.items() if path.exists()}
    name = str(estimates["experiment"].iloc[0]) if len(estimates) else table.parent.name
    return Results(name, estimates, tables, manifest)
