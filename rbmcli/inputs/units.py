"""Units of time as people write them: `5 min`, `1 h 30 min`, `00:05:30`, `12/h` and `40 calls per hour`."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from rbmcli.errors import Key, SpecError, excerpt

DURATION, RATE = 1, -1
"""The power of time in a quantity."""

SECONDS = {
    "milliseconds": Fraction(1, 1000),
    "seconds": Fraction(1),
    "minutes": Fraction(60),
    "hours": Fraction(3600),
    "days": Fraction(86400),
    "weeks": Fraction(604800),
}
_SPELLINGS = {
    "milliseconds": "ms msec millisecond milliseconds",
    "seconds": "s sec secs second seconds",
    "minutes": "min m mins minute minutes",
    "hours": "h hr hrs hour hours",
    "days": "d day days",
    "weeks": "wk wks week weeks",
}
_NAMES = {word: name for name, words in _SPELLINGS.items() for word in words.split()}
_WORD = rf"(?:{'|'.join(sorted(_NAMES, key=len, reverse=True))})(?![a-z])"
_NOUN = rf"(?!{_WORD}|per\b)[a-z]{{3,}}"
_NUMBER = r"[-+]?(?:[0-9]{1,30}(?:\.[0-9]{0,30})?|\.[0-9]{1,30})(?:e[-+]?[0-9]{1,2})?"
_DURATION = re.compile(rf"(?:in )?(?P<word>{_WORD})\.?(?: ?(?:/|per ) ?{_NOUN})?")
_RATE = re.compile(
    rf"(?:1 ?|{_NOUN} ?)?(?:/|per |every ) ?(?P<count>[1-9][0-9]{{0,5}})?[ -]?(?P<word>{_WORD})\.?"
)
_INVERSE = re.compile(rf"(?P<word>{_WORD}) ?\^?[-\u2212\u207b][1\u00b9]")
_QUANTITY = re.compile(rf"((?>{_NUMBER})) ?(.+)")
_PART = re.compile(rf"((?>{_NUMBER})) ?({_WORD}) ?")
_CLOCK = re.compile(r"(?:(\d{1,6}) days?,? )?(\d{1,6}):([0-5]\d)(?::([0-5]\d(?:\.\d{1,9})?))?")
_SUFFIX_START = re.compile(r"(?<=[\s\d)\]}])(?=[a-zA-Z])|(?=/)")
_LONGEST = 80

Convert = Callable[[Any, int, Key], Any]
"""Takes a value as it was written, its power of time and its key, and gives it in the experiment's unit.

While that unit is still being chosen, it gives the value back as it is."""


@dataclass(frozen=True)
class Unit:
    name: str
    power: int = DURATION
    count: int = 1
    """15 in a rate per 15 minutes."""

    def __str__(self) -> str:
        short = _SPELLINGS[self.name].split()[0]
        if self.power == DURATION:
            return short
        return f"/{short}" if self.count == 1 else f"per {self.count} {short}"

    def over(self, other: Unit) -> float:
        """How many of another unit of time this one makes."""
        return float(SECONDS[self.name] / SECONDS[other.name])

    @property
    def in_words(self) -> str:
        if self.power == DURATION:
            return f"in {self.name}"
        return f"per {self.name[:-1]}" if self.count == 1 else f"per {self.count} {self.name}"


@dataclass(frozen=True)
class Quantity:
    size: Fraction
    unit: Unit
    on_a_clock: bool = False
    """Written like 1:30:00, which says nothing of the unit that its writer thinks in."""

    def to(self, name: str) -> float:
        """Rounded once, so that 330 s is the very number that 5.5 min is."""
        ratio = self.unit.count * SECONDS[self.unit.name] / SECONDS[name]
        return float(self.size * ratio**self.unit.power)


def _folded(text: str) -> str:
    return " ".join(text.lower().split()) if len(text) <= _LONGEST else ""


def read_unit(text: str) -> Unit | None:
    """If the whole text is a unit."""
    if match := _DURATION.fullmatch(text := _folded(text)):
        return Unit(_NAMES[match["word"]])
    if match := _RATE.fullmatch(text) or _INVERSE.fullmatch(text):
        return Unit(_NAMES[match["word"]], RATE, int(match.groupdict().get("count") or 1))
    return None


def read_quantity(value: Any, time_of_day: bool = False) -> Quantity | None:
    """If it is a number with a unit. As a duration 5:30 could be minutes or hours, so it is none."""
    if not isinstance(value, str):
        return None
    if (match := _QUANTITY.fullmatch(text := _folded(value))) and (unit := read_unit(match[2])):
        return Quantity(Fraction(match[1]), unit)
    if (match := _CLOCK.fullmatch(text)) and (time_of_day or match[4]):
        days, hours, minutes, seconds = (Fraction(part or 0) for part in match.groups())
        return Quantity(((days * 24 + hours) * 60 + minutes) * 60 + seconds, Unit("seconds"), True)
    if text[:1].isdigit() and not _PART.sub("", text):
        parts = [(Fraction(size), _NAMES[word]) for size, word in _PART.findall(text)]
        last = parts[-1][1]
        return Quantity(sum(size * SECONDS[name] for size, name in parts) / SECONDS[last], Unit(last))
    return None


def split_unit(text: str) -> tuple[str, Unit | None]:
    """What stands before a last unit, as in `triangular(2, 3, 7) min` or `4 + sin(t) per hour`."""
    for start in _SUFFIX_START.finditer(text, max(len(text) - _LONGEST, 1)):
        suffix = text[start.start() :]
        if (unit := read_unit(suffix)) and (
            unit.power == DURATION or suffix.lower().startswith(("/", "per"))
        ):
            return text[: start.start()].strip(), unit
    return text, None


def with_unit(value: Any, unit: Unit | None) -> Any:
    """A bare number as text with the unit. Anything else stays as it is."""
    if unit is None or isinstance(value, bool) or not isinstance(value, int | float):
        return value
    return f"{float(value)!r}".removesuffix(".0") + ("" if str(unit)[0] == "/" else " ") + str(unit)


def unit_name(written: Any) -> str:
    """The full name of a unit of time, such as `minutes` for `min`."""
    if not (unit := read_unit(str(written))) or unit.power != DURATION:
        raise SpecError(f"{excerpt(written)} is not a unit of time", f"Use one of: {', '.join(SECONDS)}")
    return unit.name
