"""The errors that users see as a short message and not as a traceback."""

from __future__ import annotations

import difflib
from collections.abc import Iterable
from dataclasses import dataclass

Key = tuple[str | int, ...]


@dataclass(frozen=True)
class Place:
    """Where a value was written: a file and line, or a command-line option."""

    source: str
    line: int | None = None

    def __str__(self) -> str:
        return self.source if self.line is None else f"{self.source}, line {self.line}"


class SpecError(ValueError):
    """Bad input (exit 2): what is wrong, and what would work.

    `key` is relative to whatever raises the error, such as `("drift",)` in a model; list positions count
    from 0. The spec reader completes the key and finds its `place`.
    """

    def __init__(self, problem: str, remedy: str = "", key: Key = (), place: Place | None = None) -> None:
        super().__init__(problem, remedy, key, place)
        self.problem, self.remedy, self.key, self.place = problem, remedy, key, place

    def under(self, *parents: str | int) -> SpecError:
        """The same error, seen from further up the spec."""
        return type(self)(self.problem, self.remedy, (*parents, *self.key), self.place)

    def __str__(self) -> str:
        key = ".".join(str(part + 1 if isinstance(part, int) else part) for part in self.key)
        message = ": ".join(str(part) for part in (self.place, key, self.problem) if part)
        return f"{message}. {self.remedy}." if self.remedy else f"{message}."


class Unstable(SpecError):
    """A steady state was asked of a model that has none."""


class RunError(RuntimeError):
    """A fault outside the spec (exit 1), such as a full disk or a lost scheduler."""


def suggest(word: str, known: Iterable[str]) -> str:
    """A remedy for an unknown word: the nearest known one, or else the choices."""
    choices = list(known)
    if close := difflib.get_close_matches(word.lower(), choices, n=1):
        return f"Write '{close[0]}' if that is what you meant"
    return f"Use one of: {listed(choices, 20)}" if choices else "Remove it"


def listed(names: Iterable[object], most: int = 6) -> str:
    """The first few names, joined for a message."""
    words = [str(name) for name in names]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def excerpt(value: object, most: int = 40) -> str:
    """A user's value, quoted and cut short for a message."""
    text = str(value).lower() if isinstance(value, bool) else str(value)
    return f"'{text}'" if len(text) <= most else f"'{text[:most]}...'"
