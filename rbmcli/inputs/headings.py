"""The columns that a table may have, and the headings by which people call them."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from rbmcli import limits
from rbmcli.inputs.units import Unit, read_unit

_BRACKETED = re.compile(r"(.+?)\s*[(\[]([^()\[\]]*)[)\]][\s*:]*", re.DOTALL)
# In brackets after a heading, these change nothing in its meaning.
_ASIDES = frozenset(["", "count", "number", "no", "n", "jobs", "optional", "required", "name", "id", "text"])
_LONGEST_HEADING, _MOST_UNIT_WORDS = 100, 4
SEARCHED_ROWS = 4 * limits.TITLE_ROWS
"""Headings are looked for well past the limit on titles, so that a refusal can name that limit."""


@dataclass(frozen=True)
class Column:
    key: str
    holds: Literal["text", "numbers", "either"] = "numbers"
    power: int = 0
    """Of time: `DURATION`, `RATE`, or 0 for a column that takes no unit."""
    aliases: Sequence[str] = ()
    """Other headings that mean the same. Their words may come in any order."""
    fallbacks: Sequence[str] = ()
    """Headings that mean it only if no better one is there, best first."""
    not_after: Collection[str] = ()
    """Columns after which a fallback could as well be about them, as `sd` is after `interarrival`."""
    percent: bool = False
    """Whether its numbers may be percentages."""
    meaning: str = ""
    """How a note describes it, if not by its key."""


class Heading(NamedTuple):
    column: Column
    unit: Unit | None
    rank: int
    """0 for the key itself, 1 for an alias, and more for each fallback."""

    @property
    def fits(self) -> bool:
        return self.unit is None or self.unit.power == self.column.power


def words(heading: str) -> list[str]:
    text = unicodedata.normalize("NFKC", heading[:_LONGEST_HEADING])
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold())


def bare(heading: str) -> str:
    return "".join(words(heading))


def _spellings(heading: str) -> tuple[str, str]:
    return bare(heading), " ".join(sorted(word for word in words(heading) if word not in ("of", "the")))


def readings(heading: str) -> list[tuple[str, Unit]]:
    """The ways to take it as a name and a unit: `Wait (min)`, `wait_min`, `Arrivals per hour`."""
    if match := _BRACKETED.fullmatch(heading[:_LONGEST_HEADING]):
        return [(match[1], unit)] if (unit := read_unit(match[2])) else []
    parts = words(heading.replace("/", " per "))
    cuts = range(len(parts) - 1, max(len(parts) - 1 - _MOST_UNIT_WORDS, 0), -1)
    return [(" ".join(parts[:cut]), unit) for cut in cuts if (unit := read_unit(" ".join(parts[cut:])))]


class Columns:
    """Headings match in any case, and with any spaces, dots or underscores.

    The first column names the rows. `weighty` has the words that make an unknown column of numbers look as
    if it mattered, each with a remedy or none, and `weighty_text` those that do so for any column.
    """

    def __init__(
        self, *columns: Column, weighty: Mapping[str, str] | None = None, weighty_text: Collection[str] = ()
    ) -> None:
        self.all, self.naming = columns, columns[0]
        self.weighty, self.weighty_text = weighty or {}, weighty_text
        ranked = [
            (rank, phrase, column)
            for column in columns
            for rank, phrase in (
                (0, column.key),
                *((1, alias) for alias in column.aliases),
                *enumerate(column.fallbacks, 2),
            )
        ]
        self._known = {
            spelling: Heading(column, None, rank)
            for rank, phrase, column in sorted(ranked, key=lambda entry: -entry[0])
            for spelling in _spellings(phrase)
        }

    def _plain(self, heading: str) -> Heading | None:
        joined, sorted_words = _spellings(heading)
        if found := self._known.get(joined):
            return found
        found = self._known.get(sorted_words)
        return found and found._replace(rank=max(found.rank, 1))

    def read(self, heading: str) -> Heading | None:
        if "%" in heading:
            return None
        timed = (
            found._replace(unit=unit) for name, unit in readings(heading) if (found := self._plain(name))
        )
        with_unit, plain = next(timed, None), self._plain(heading)
        if with_unit and (with_unit.fits or not plain):
            return with_unit
        if plain:
            return plain
        if (match := _BRACKETED.fullmatch(heading[:_LONGEST_HEADING])) and (found := self._plain(match[1])):
            aside = self._plain(match[2])
            if bare(match[2]) in _ASIDES or (aside and aside.column == found.column):
                return found
        return None

    def knows(self, heading: str) -> bool:
        return self.read(heading) is not None

    def count(self, cells: Sequence[str]) -> int:
        """How many of the columns a row names."""
        found = (self.read(cell) for cell in cells[: 10 * len(self.all)] if not cell[:1].isdigit())
        return len({heading.column.key for heading in found if heading and heading.fits})

    def score(self, lines: Sequence[Sequence[str]]) -> int:
        """The most headings in any one line."""
        return max(map(self.count, lines[:SEARCHED_ROWS]), default=0)

    def __str__(self) -> str:
        return ", ".join(column.key for column in self.all if not column.meaning)
