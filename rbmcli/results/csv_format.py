"""CSV that a spreadsheet opens as data and never as formulas, and that reads back once saved there."""

from __future__ import annotations

import io
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

import pandas as pd

from rbmcli import limits
from rbmcli.errors import Place, SpecError, excerpt
from rbmcli.inputs.cells import check_titles
from rbmcli.inputs.text import read_text

_FORMULA = re.compile(r"'*(\s*[=+\-@]|[\t\r])")
_TEXT_COLUMNS = ("experiment", "task", "model", "estimator", "measure", "station", "status")
_HEADER = re.compile(r'(?:^|[,;\t])[ "]*task[ "]*([,;\t])', re.IGNORECASE | re.MULTILINE)
_FILLED_LINE = re.compile(r"^[ \t,;]*[^\s,;]", re.MULTILINE)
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


def text_columns(frame: pd.DataFrame) -> list[str]:
    """A CSV cannot tell the name 010 from the number 10, so the manifest lists the columns of text."""
    return [str(name) for name in frame if pd.api.types.infer_dtype(frame[name]) == "string"]


def read_csv(
    path: Path, numbers: Collection[str] = (), counts: Collection[str] = (), texts: Collection[str] = ()
) -> pd.DataFrame:
    """One of our tables, in any encoding, separator and decimal mark.

    `numbers` and `counts` must be numeric, and `texts` stay text. Any other column is numeric if it can be.
    """
    text = read_text(path, limits.RESULTS_BYTES)
    top, start, delimiter = _header(text, path)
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
    for name in [name for name in cells if name not in (*_TEXT_COLUMNS, *texts)]:
        values, faulty = _numeric(cells[name], whole=name in counts)
        if faulty is None:
            cells[name] = values.astype(float) if name in numbers else values
        elif name in numbers or name in counts:
            problem = f"{excerpt(cells[name][faulty])} in column {name} is not a number"
            place = Place(str(path), top + faulty + 2)
            raise SpecError(problem, "Mend it, or run the spec again to rewrite the table", place=place)
    return _map_text(cells.reset_index(drop=True), _unguard)


def _header(text: str, path: Path) -> tuple[int, int, str]:
    """The number of lines above the headings, where they start, and their separator."""
    found = _HEADER.search(text)
    if found is None:
        return 0, 0, ","
    start = text.rfind("\n", 0, found.end()) + 1
    top = text.count("\n", 0, start)
    check_titles(sum(1 for _ in _FILLED_LINE.finditer(text, 0, start)), Place(str(path), top + 1))
    return top, start, found[1]


def plain_heading(written: str) -> str:
    """In lower case, with underscores for spaces."""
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
