"""Finds stored results and reads them back."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from rbmcli.errors import Place, SpecError, listed
from rbmcli.results.csv_format import plain_heading, read_csv
from rbmcli.results.manifest import read_manifest, table_files
from rbmcli.results.store import ESTIMATES, PREVIOUS
from rbmcli.results.studies import SCENARIO
from rbmcli.results.tables import ROW_COLUMNS, TASK_COLUMNS, VALUE_COLUMNS, Results


def find_results(paths: Iterable[Path]) -> list[Path]:
    """Every estimates table under the paths. Results that were set aside count only if named directly."""
    found: dict[Path, Path] = {}
    for path in paths:
        if path.is_file():
            current = [path.with_suffix(".csv") if path.suffix == ".parquet" else path]
        else:
            tables = sorted(path.rglob(ESTIMATES))
            current = [table for table in tables if table.relative_to(path).parts[-3:-2] != (PREVIOUS,)]
        if not current:
            problem = "there are no results here" if path.exists() else "there is no such folder"
            raise SpecError(problem, "Name a folder that `rbm run` wrote", place=Place(str(path)))
        found |= {table.resolve(): table for table in current}
    return list(found.values())


def read_results(table: Path) -> Results:
    """From a table of estimates, with the manifest and other tables that lie beside it."""
    manifest = read_manifest(table.parent) or {}
    estimates = _read_estimates(table, manifest)
    others = {name: table.with_name(file) for name, file in table_files(manifest).items()}
    tables = {
        name: read_csv(path, texts=_texts(manifest, name)) for name, path in others.items() if path.exists()
    }
    return Results(str(estimates["experiment"].iloc[0]), estimates, tables, manifest)


def _texts(manifest: Mapping[str, Any], table: str) -> list[str]:
    return manifest.get("text_columns", {}).get(table, [])


def _read_estimates(table: Path, manifest: Mapping[str, Any]) -> pd.DataFrame:
    """Our own rows and columns, in our order, whatever was added or moved in a spreadsheet."""
    counts = ("dim", "replication", "samples", "cost")
    rows = read_csv(table, (*VALUE_COLUMNS, "seconds"), counts, _texts(manifest, "estimates"))
    remedy, ours = "Run the spec again to rewrite the table", (*TASK_COLUMNS, *ROW_COLUMNS)
    if missing := [column for column in ours if column not in rows]:
        raise SpecError(f"columns are missing: {listed(missing)}", remedy, place=Place(str(table), 1))
    swept = [column for column in rows if column not in ours]
    if manifest:
        axes = {plain_heading(key): key for key in (*(manifest["spec"].get("sweep") or ()), SCENARIO)}
        found = {column: axes[plain_heading(column)] for column in swept if plain_heading(column) in axes}
        rows, swept = rows.rename(columns=found), [key for key in axes.values() if key in found.values()]
    rows = rows.loc[rows[["task", "estimator", "measure"]].notna().all(axis=1)].reset_index(drop=True)
    if rows.empty:
        raise SpecError("there are no rows of estimates", remedy, place=Place(str(table)))
    return rows[[*TASK_COLUMNS, *swept, *ROW_COLUMNS]]
