"""Tells the user how a file was read, wherever that took a judgement."""

from __future__ import annotations

import contextlib
import contextvars
import logging
from collections.abc import Iterator

_log = logging.getLogger(__name__)
_said: contextvars.ContextVar[list[str]] = contextvars.ContextVar("said")
_recorded: contextvars.ContextVar[dict[str, int]] = contextvars.ContextVar("recorded")


def note(text: str, level: int = logging.INFO) -> None:
    """Log it at once, so that it also explains any error that follows."""
    _recorded.get({})[text] = level
    said = _said.get([])
    if text not in said:
        said.append(text)
        _log.log(level, "%s", text)


def warn(text: str) -> None:
    """A note on something that was left out, or guessed."""
    note(text, logging.WARNING)


@contextlib.contextmanager
def collecting_notes() -> Iterator[list[str]]:
    """Within the block each note is given once, however many tasks read the same file."""
    token = _said.set(_said.get([]))
    try:
        yield _said.get()
    finally:
        _said.reset(token)


@contextlib.contextmanager
def recording_notes() -> Iterator[dict[str, int]]:
    """Keeps the block's notes with their levels, so that a cached result can give them again."""
    token = _recorded.set({})
    try:
        yield _recorded.get()
    finally:
        _recorded.reset(token)
