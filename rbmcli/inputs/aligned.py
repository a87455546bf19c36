"""Cuts a table with named columns that are set apart by spaces."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from rbmcli import limits
from rbmcli.errors import Place, SpecError
from rbmcli.inputs.cells import MOST_CELLS, Row, counts_up, filled_rows
from rbmcli.inputs.delimited import WORD, numbered_lines
from rbmcli.inputs.footnotes import is_marked
from rbmcli.inputs.remarks import is_comment


@dataclass(frozen=True)
class _Span:
    text: str
    start: int
    end: int

    def joined(self, other: _Span) -> _Span:
        return _Span(f"{self.text} {other.text}", self.start, other.end)


def split_aligned(text: str, path: Path, is_heading: Callable[[str], bool]) -> list[Row]:
    """The rows from the headings on. Where cells are empty or hold spaces, their positions must tell."""
    numbered = itertools.islice(numbered_lines(text, str(path)), MOST_CELLS + 1)
    lines = [(place, _words(line.expandtabs())) for place, line in numbered]
    candidates = [_headings(words, is_heading) for _, words in lines[: limits.TITLE_ROWS]]
    if not candidates:
        return []
    top = max(range(len(candidates)), key=lambda i: sum(is_heading(span.text) for span in candidates[i]))
    headings, body = candidates[top], [line for line in lines[top + 1 :] if not _is_rule(line[1])]
    labels = [words[0] for _, words in body]
    if counts_up([label.text for label in labels]) and all(
        label.end <= headings[0].start for label in labels
    ):
        body = [(place, words[1:]) for place, words in body]
    padded = any(len(_phrases(words)) > 1 for _, words in lines[top:])
    cut = _by_position if padded else _by_order
    rows = [(place, _remark(words) or cut(words, headings, place)) for place, words in body]
    return filled_rows([(lines[top][0], [span.text for span in headings]), *rows])


def _words(line: str) -> list[_Span]:
    matches = itertools.islice(WORD.finditer(line), MOST_CELLS)
    return [_Span(match[1] or match[2] or "", *match.span()) for match in matches]


def _remark(words: list[_Span]) -> list[str] | None:
    """A comment or a note stays in one cell."""
    text = " ".join(word.text for word in words)
    is_remark = (is_comment(text) and not text[1:2].isdigit()) or (
        is_marked([text]) and len(_phrases(words)) == 1
    )
    return [text] if is_remark else None


def _is_rule(words: list[_Span]) -> bool:
    return all(re.fullmatch(r"[-=_]{2,}", word.text) for word in words)


def _headings(words: list[_Span], is_heading: Callable[[str], bool]) -> list[_Span]:
    headings: list[_Span] = []
    for word in words:
        if headings and is_heading((joined := headings[-1].joined(word)).text):
            headings[-1] = joined
        else:
            headings.append(word)
    return headings


def _phrases(words: list[_Span]) -> list[list[_Span]]:
    phrases: list[list[_Span]] = []
    for word in words:
        if phrases and word.start - phrases[-1][-1].end == 1:
            phrases[-1].append(word)
        else:
            phrases.append([word])
    return phrases


def _unclear(place: Place) -> SpecError:
    remedy = "Line each cell up under its heading, or separate the cells by commas"
    return SpecError("it is not clear which column each cell is in", remedy, place=place)


def _by_order(words: list[_Span], headings: list[_Span], place: Place) -> list[str]:
    if len(words) < len(headings) - 1:
        raise _unclear(place)
    return [word.text for word in words]


def _by_position(words: list[_Span], headings: list[_Span], place: Place) -> list[str]:
    phrases = _phrases(words)
    if len(phrases) == len(headings):
        return [" ".join(word.text for word in phrase) for phrase in phrases]
    cells: list[list[str]] = [[] for _ in headings]
    for phrase in phrases:
        placed = list(_place(phrase, headings, place))
        if any(cells[column] for column, _ in placed):
            raise _unclear(place)
        for column, text in placed:
            cells[column].append(text)
    return [" ".join(cell) for cell in cells]


def _place(phrase: list[_Span], headings: list[_Span], place: Place) -> Iterator[tuple[int, str]]:
    """Each word goes under the heading that it overlaps, or else with its neighbour."""
    under = [[i for i, h in enumerate(headings) if h.start < w.end and w.start < h.end] for w in phrase]
    if not any(under) or max(map(len, under)) > 1:
        raise _unclear(place)
    column = next(columns[0] for columns in under if columns)
    for word, columns in zip(phrase, under, strict=True):
        column = columns[0] if columns else column
        yield column, word.text
