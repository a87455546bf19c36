"""CSV that a spreadsheet opens as data and never as formulas."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import pandas as pd

_FORMULA = re.compile(r"'*[=+\-@\t\r]")


def _guard(value: Any) -> Any:
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


def _unguard(value: Any) -> Any:
    return value[1:] if isinstance(value, str) and value.startswith("'") and _FORMULA.match(value) else value


def _map_text(frame: pd.DataFrame, change: Any) -> pd.DataFrame:
    text = [column for column in frame if not pd.api.types.is_numeric_dtype(frame[column])]
    changed = {column: frame[column].map({v: change(v) for v in frame[column].unique()}) for column in text}
    return frame.assign(**changed).rename(columns=change)


def to_csv(frame: pd.DataFrame) -> str:
    """Text that starts like a formula gets a leading apostrophe, which `read_csv` takes off again."""
    return _map_text(frame, _guard).to_csv(index=False, lineterminator="\n")


def read_csv(path: Path) -> pd.DataFrame:
    text = dict.fromkeys(("experiment", "task", "measure", "station"), str)
    frame = pd.read_csv(path, dtype=text, keep_default_na=False, na_values=[""], float_precision="round_trip")
    return _map_text(frame, _unguard)
