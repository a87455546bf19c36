"""Unquoted values in a spec. A number remembers its spelling, in case it turns out to be a name."""

from __future__ import annotations

import re
from typing import Any

_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_INTEGER = re.compile(r"[-+]?[0-9]{1,100}(_[0-9]{3}){0,30}")
_FLOAT = re.compile(r"[-+]?(\.[0-9]+|[0-9]+(\.[0-9]*)?)([eE][-+]?[0-9]+)?")
_NOT_FINITE = re.compile(r"[-+]?\.(inf|nan)", re.IGNORECASE)


class Spelt:
    """A number that Python would print differently, such as 010 or 1.10. `str` gives it as it was typed."""

    text: str

    def __str__(self) -> str:
        return self.text


class _SpeltInt(Spelt, int):
    pass


class _SpeltFloat(Spelt, float):
    pass


def plain_scalar(text: str) -> Any:
    """An unquoted value. Under YAML 1.1, which PyYAML follows, 1e-2 is text, 010 is 8 and `no` is false."""
    if _INTEGER.fullmatch(text):
        return _spelt(int(text), text)
    if _FLOAT.fullmatch(text):
        return _spelt(float(text), text)
    if _NOT_FINITE.fullmatch(text):
        return _spelt(float(text.replace(".", "")), text)
    return _WORDS.get(text.lower(), text)


def _spelt(number: float, text: str) -> Any:
    if repr(number) == text:
        return number
    spelt = _SpeltInt(number) if isinstance(number, int) else _SpeltFloat(number)
    spelt.text = text
    return spelt


def unspelt(value: Any) -> Any:
    """A number as a plain `int` or `float`, and anything else as it is."""
    if isinstance(value, _SpeltInt):
        return int(value)
    return float(value) if isinstance(value, _SpeltFloat) else value


def as_text(value: Any) -> Any:
    """Lets a name be written as a bare number. It is the text that was typed."""
    return str(value) if isinstance(value, int | float) and not isinstance(value, bool) else value


def hundredth(digits: str) -> float:
    """Of a percentage's digits. In decimals, so that 7% is the very number that 0.07 is."""
    mantissa, _, exponent = digits.lower().partition("e")
    return float(f"{mantissa}e{int(exponent[:9] or 0) - 2}")


def percentage(value: Any) -> Any:
    """Text such as `95%` as a number, and anything else as it is."""
    if isinstance(value, str) and value.endswith("%") and _FLOAT.fullmatch(digits := value[:-1].strip()):
        return hundredth(digits)
    return value
