"""Cuts a text file's lines into cells."""

from __future__ import annotations

import csv
import itertools
import re
from collections.abc import Callable, Iterator
from pathlib import Path

from rbmcli import limits
from rbmcli.errors import Place, SpecError
from rbmcli.inputs.cells import MOST_CELLS, Row, filled_rows, too_large

SPACES = " "
WORD = re.compile(r'"([^"]*)"|([^ \t]+)')
_DELIMITERS = (";", "\t", ",", SPACES)
_SEPARATOR_LINE = re.compile(r'\A"?sep=.*')
_FILLED_LINE = re.compile(r"^[ \t,;]*[^\s,;].*", re.MULTILINE)
_SAMPLE_CHARACTERS = 2_000
# Excel can pad a table with separators up to its last column and row.
_MOST_SEPARATORS, _MOST_LINES = 2**14, 2**20


def best_delimiter(text: str, score: Callable[[list[list[str]]], float]) -> str:
    """The one under which the starts of the first lines score highest."""
    matches = itertools.islice(_FILLED_LINE.finditer(text), 2 * limits.TITLE_ROWS)
    lines = [match[0][:_SAMPLE_CHARACTERS] for match in matches]
    return max(_DELIMITERS, key=lambda delimiter: score([_split_line(line, delimiter) for line in lines]))


def _split_line(line: str, delimiter: str) -> list[str]:
    if delimiter == SPACES:
        return [match[1] or match[2] or "" for match in itertools.islice(WORD.finditer(line), MOST_CELLS + 1)]
    return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]


def split(text: str, path: Path, delimiter: str) -> list[Row]:
    return filled_rows(_rows(_SEPARATOR_LINE.sub("", text), str(path), delimiter))


def _rows(text: str, source: str, delimiter: str) -> Iterator[tuple[Place, list[str]]]:
    if delimiter == SPACES:
        yield from ((place, _split_line(line, SPACES)) for place, line in numbered_lines(text, source))
        return
    reader = csv.reader(_bounded_lines(text, source, delimiter), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if any(cell.count("\n") and delimiter in cell.partition("\n")[2] for cell in cells):
                raise csv.Error
            if cells:
                yield Place(source, line), cells
            line = reader.line_num + 1
    except csv.Error:
        problem = "a quoted cell runs on over the rows below, or a cell is far too long"
        raise SpecError(problem, "Close the quote on this line", place=Place(source, line)) from None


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
