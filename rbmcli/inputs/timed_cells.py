"""The value in a cell that may hold a number, a number with a unit, or text such as a distribution."""

from __future__ import annotations

import re
from typing import Any

from rbmcli.errors import Place, SpecError, excerpt
from rbmcli.inputs.cells import DIGITS, is_error, is_number, number
from rbmcli.inputs.frames import Nested
from rbmcli.inputs.headings import Column
from rbmcli.inputs.units import Unit, read_quantity, read_unit, split_unit, with_unit

_WITH_UNIT = re.compile(rf"((?>{DIGITS}))\s*(.+)")
_ONLY_DIGITS = re.compile(r"[-+\u2212]?[\d.,'\s]+")
_LIKE_A_VALUE = re.compile(
    r"[A-Za-z]+\(.*\d.*\).*|\S+\.(csv|tsv|txt|xlsx)|[{\[]?\d.*:.*\d.*|unlimited|inf", re.DOTALL
)


def parts_of(cell: str) -> tuple[str, Unit | None]:
    """The digits and the unit of `5,5 min`, or else the cell itself."""
    if (match := _WITH_UNIT.fullmatch(cell)) and (unit := read_unit(match[2])):
        return match[1], unit
    return cell, None


def digits_of(cell: str) -> str:
    """The number before a unit, or else the cell itself."""
    return parts_of(cell)[0]


def is_quantity(cell: str) -> bool:
    """With or without a unit."""
    return is_number(digits_of(cell)) or read_quantity(cell, time_of_day=True) is not None


def has_value(cell: str) -> bool:
    return is_quantity(cell) or _LIKE_A_VALUE.fullmatch(cell[:200]) is not None


def cell_value(cell: str, column: Column, unit: Unit | None, place: Place) -> Any:
    """A float, or text. A cell without a unit of its own is given `unit`, which is its heading's."""
    if isinstance(cell, Nested) and not unit:
        return cell.value
    text = cell.replace("\xa0", " ").strip()
    if is_error(text):
        raise SpecError(f"column {column.key} holds the error {text}", "Mend its formula", place=place)
    if column.holds == "text":
        return text
    digits, own = parts_of(text)
    if text.endswith("%") and not column.percent:
        problem = f"{excerpt(cell)} in column {column.key} is a percentage"
        remedy = "Give a time or a rate" if column.power else "Write it as a fraction, such as 0.25"
        raise SpecError(problem, remedy, place=place)
    if own and column.power:
        return with_unit(number(digits, place, column.key), own)
    if column.power and read_quantity(text, time_of_day=True):
        return text
    if column.holds == "numbers" or is_number(text) or _ONLY_DIGITS.fullmatch(text):
        return with_unit(number(text, place, column.key), unit)
    return f"{text} {unit}" if unit and not split_unit(text)[1] else text
