"""Cuts a text file's lines into cells."""

from __future__ import annotations

import csv
import itertools
import math
import re
from collections.abc import Callable, Iterator
from pathlib import Path

from rbmcli import limits
from rbmcli.errors import Place, SpecError
from rbmcli.inputs.cells import MOST_CELLS, Row, filled_rows, is_number, too_large
from rbmcli.inputs.labels import are_numbered

SPACES = " "
WORD = re.compile(r'"([^"]*)"|([^ \t]+)')
_DELIMITERS = (";", "\t", ",", "|", SPACES)
_SEPARATOR_LINE = re.compile(r'\A"?sep=.*')
_FILLED_LINE = re.compile(r"^[ \t,;]*[^\s,;].*", re.MULTILINE)
_SAMPLE_CHARACTERS, _SAMPLE_LINES = 2_000, 4 * limits.TITLE_ROWS
# Headings, and enough rows to see whether their first cells count up.
_ROWS_TO_JUDGE = 6
# Excel can pad a table with separators up to its last column and row.
_MOST_SEPARATORS, _MOST_LINES = 2**14, 2**20


def best_delimiter(text: str, score: Callable[[list[list[str]]], float], enough: float = math.inf) -> str:
    """The one under which the starts of the first lines score highest.

    Spaces also part the words of a heading, so they are passed over if another delimiter scores `enough`.
    """
    matches = itertools.islice(_FILLED_LINE.finditer(text), _SAMPLE_LINES)
    lines = [match[0][:_SAMPLE_CHARACTERS] for match in matches]
    scores = {delimiter: score([_split_line(line, delimiter) for line in lines]) for delimiter in _DELIMITERS}
    if any(scores[delimiter] >= enough for delimiter in scores if delimiter != SPACES):
        del scores[SPACES]
    return max(scores, key=scores.__getitem__)


def _split_line(line: str, delimiter: str) -> list[str]:
    if delimiter == SPACES:
        return [match[1] or match[2] or "" for match in itertools.islice(WORD.finditer(line), MOST_CELLS + 1)]
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error:  # A cell is too long, which `split` reports with its place.
        return []


def check_width(head: str, path: Path, delimiter: str) -> None:
    """Refuse a matrix that is too large by the start of its file, since reading it all takes many seconds."""
    lines = [(at, line) for at, line in numbered_lines(head, str(path)) if len(line) > limits.DIMENSION]
    rows = [
        (place, list(filter(is_number, _split_line(line, delimiter))))
        for place, line in lines[:_ROWS_TO_JUDGE]
    ]
    too_wide = [(place, cells) for place, cells in rows if len(cells) > limits.DIMENSION]
    has_labels = are_numbered([cells[0] for _, cells in too_wide[1:]])
    if len(too_wide) > 2 and (not has_labels or len(too_wide[-1][1]) > limits.DIMENSION + 1):
        raise too_large(too_wide[0][0])


def split(text: str, path: Path, delimiter: str, most_rows: int = limits.DIMENSION) -> list[Row]:
    """The rows that hold anything. Quotes work as they do in a spreadsheet."""
    return filled_rows(_rows(_SEPARATOR_LINE.sub("", text), str(path), delimiter), most_rows)


def _rows(text: str, source: str, delimiter: str) -> Iterator[tuple[Place, list[str]]]:
    if delimiter == SPACES:
        yield from ((place, _split_line(line, SPACES)) for place, line in numbered_lines(text, source))
        return
    lines = _bounded_lines(text, source, delimiter)
    (ahead, behind), line, widest = itertools.tee(lines), 1, 0
    reader = csv.reader(ahead, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            written = list(itertools.islice(behind, reader.line_num + 1 - line))
            if len(written) > 1:
                _check_quotes(written, delimiter, widest)
            if cells:
                yield Place(source, line), cells
            line, widest = reader.line_num + 1, max(widest, len(cells))
    except csv.Error:
        problem = "a quoted cell runs on over the rows below, or a cell is far too long"
        raise SpecError(problem, "Close the quote on this line", place=Place(source, line)) from None


def _check_quotes(lines: list[str], delimiter: str, width: int) -> None:
    """A note may run over several lines. A quote that is never closed, or swallows a row, is a slip."""
    trimmed = [line.rstrip(" \n") + "\n" for line in lines]
    cells = next(csv.reader(trimmed, delimiter=delimiter, skipinitialspace=True, strict=True))
    for swallowed in (line.split(delimiter) for cell in cells for line in cell.split("\n")[1:]):
        if len(swallowed) >= max(width, 2) and any(is_number(part) for part in swallowed):
            raise csv.Error


def _bounded_lines(text: str, source: str, delimiter: str) -> Iterator[str]:
    for number, line in _lines(text, source):
        if line.count(delimiter) > _MOST_SEPARATORS:
            raise too_large(Place(source, number))
        yield line


def numbered_lines(text: str, source: str) -> Iterator[tuple[Place, str]]:
    """Those that are not blank."""
    lines = _lines(text, source)
    return ((Place(source, number), line.rstrip()) for number, line in lines if line.strip())


def _lines(text: str, source: str) -> Iterator[tuple[int, str]]:
    if text.count("\n") > _MOST_LINES:
        raise too_large(Place(source))
    return enumerate((match[0] for match in re.finditer(r".*\n|.+", text)), 1)
