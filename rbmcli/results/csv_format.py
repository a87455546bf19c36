"""CSV that a spreadsheet opens as data and never as formulas, and that reads back once saved there."""

from __future__ import annotations

import io
import itertools
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

import pandas as pd

from rbmcli import limits
from rbmcli.errors import Place, SpecError, excerpt
from rbmcli.inputs.text import read_text

_FORMULA = re.compile(r"'*(\s*[=+\-@]|[\t\r])")
_TEXT_COLUMNS = ("experiment", "task", "model", "estimator", "measure", "station", "status")
_HEADER = re.compile(r'(?:^|[,;\t])[ "]*task[ "]*([,;\t])', re.IGNORECASE)
_THOUSANDS = r"^[0-9]{1,3}(?:[.,\s'][0-9]{3})+$"


def _guard(value: Any) -> Any:
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


def _unguard(value: Any) -> Any:
    return value[1:] if isinstance(value, str) and value.startswith("'") and _FORMULA.match(value) else value


def _map_text(frame: pd.DataFrame, change: Any) -> pd.DataFrame:
    text = [column for column in frame if not pd.api.types.is_numeric_dtype(frame[column])]
    frame = frame.copy(deep=False)
    for column in text:
        if any(change(value) is not value for value in frame[column].unique()):
            frame[column] = frame[column].map(change)
    return frame.rename(columns=change)


def to_csv(frame: pd.DataFrame) -> str:
    """Text that starts like a formula gets a leading apostrophe, which `read_csv` takes off again."""
    return _map_text(frame, _guard).to_csv(index=False, lineterminator="\n")


def read_csv(path: Path, numbers: Collection[str] = (), counts: Collection[str] = ()) -> pd.DataFrame:
    """One of our tables, in any encoding, separator and decimal mark. The named columns must be numeric."""
    text = read_text(path, limits.RESULTS_BYTES)
    lines = itertools.islice(re.finditer(r".*\n?", text), limits.TITLE_ROWS)
    headers = (
        (top, line.start(), found[1]) for top, line in enumerate(lines) if (found := _HEADER.search(line[0]))
    )
    top, start, delimiter = next(headers, (0, 0, ","))
    try:
        cells = pd.read_csv(
            io.StringIO(text[start:]),
            sep=delimiter,
            dtype=str,
            keep_default_na=False,
            na_values=[""],
            skipinitialspace=True,
            skip_blank_lines=False,
        )
        if not isinstance(cells.index, pd.RangeIndex):
            raise ValueError("the rows have more cells than there are headings")
    except ValueError as error:
        problem = f"this is not a table that rbm wrote ({str(error).strip().rpartition(': ')[2]})"
        raise SpecError(problem, "Run the spec again to rewrite it", place=Place(str(path))) from None
    cells = _tidied(cells, [*_TEXT_COLUMNS, "dim", "time", *numbers, *counts])
    for name in [name for name in cells if name not in _TEXT_COLUMNS]:
        values, faulty = _numeric(cells[name], whole=name in counts)
        if faulty is None:
            cells[name] = values.astype(float) if name in numbers else values
        elif name in numbers or name in counts:
            problem = f"{excerpt(cells[name][faulty])} in column {name} is not a number"
            place = Place(str(path), top + faulty + 2)
            raise SpecError(problem, "Mend it, or run the spec again to rewrite the table", place=place)
    return _map_text(cells.reset_index(drop=True), _unguard)


def plain_heading(written: str) -> str:
    return re.sub(r"\s+", "_", written.strip().lower())


def _tidied(cells: pd.DataFrame, known: Collection[str]) -> pd.DataFrame:
    """With our own headings, and without empty rows and unnamed columns."""
    spelt = {name: plain_heading(name) for name in cells}
    cells = cells.rename(columns={name: ours for name, ours in spelt.items() if ours in known})
    cells = cells.loc[:, [not name.startswith("Unnamed: ") for name in cells] & ~cells.columns.duplicated()]
    trimmed = {name: cells[name].str.strip() for name in cells if name in known and name != "measure"}
    return cells.assign(**trimmed).dropna(how="all")


def _numeric(cells: pd.Series, whole: bool) -> tuple[pd.Series, int | None]:
    """The column as numbers, and the first row that is not one."""
    written = pd.Series(cells.dropna().unique(), dtype=str)
    plain = written.str.strip().str.replace("\u2212", "-")
    if whole:
        plain = plain.mask(plain.str.match(_THOUSANDS), plain.str.replace(r"\D", "", regex=True))
    values: dict[str, float] = {}
    for cell, digits in zip(written, plain.str.replace(",", "."), strict=True):
        try:
            values[cell] = int(digits) if digits.lstrip("-").isdecimal() else float(digits)
        except ValueError:
            if cell != "NA":  # R's empty cell
                return cells, int((cells == cell).idxmax())
    return pd.to_numeric(cells.map(values)), None
