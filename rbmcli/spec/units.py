"""Chooses an experiment's unit of time, and puts every time and rate of its spec into that unit."""

from __future__ import annotations

import functools
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rbmcli.errors import Key, Place, SpecError, excerpt
from rbmcli.inputs.located import LocatedDict, locate, shallow_copy
from rbmcli.inputs.notes import note, warn
from rbmcli.inputs.units import DURATION, RATE, Convert, Quantity, read_quantity, unit_name
from rbmcli.models.base import Model

_NAME_A_UNIT = "Say what its numbers are in, with a top-level key such as `unit: min`"
_CHOICES = "s, min, h, d, wk or ms"
_NUMBER = r"(?>[0-9.]+(?:[eE][-+]?[0-9]+)?)"
_MEANT_AS_TIME = re.compile(rf"{_NUMBER}\s*[A-Za-z/].*[A-Za-z].*|{_NUMBER}\s*[A-Za-z]|\d+:\d\d")
_THRESHOLD = re.compile(
    rf"(?<=[<>=])\s*({_NUMBER} ?[A-Za-z]+)\b|(?:^|(?<=\())\s*({_NUMBER} ?[A-Za-z]+)(?=\s*[<>=])"
)
_BARE_THRESHOLD = re.compile(rf"(wait|sojourn)(\([^()]*\))?\s*[<>]=?\s*(?!0\b(?!\.)){_NUMBER}(?! ?[A-Za-z])")


def _thresholds(measure: str, unit: str | None) -> dict[str, str]:
    """Each time beside a comparison, such as the `20 s` of `wait <= 20 s`, with its digits in the unit."""
    written = [match[1] or match[2] for match in _THRESHOLD.finditer(measure)]
    found = {text: quantity for text in written if (quantity := read_quantity(text))}
    if found and unit is None:
        raise SpecError(f"{excerpt(next(iter(found)))} has a unit, and the model has none", _NAME_A_UNIT)
    return {text: f"{quantity.to(unit):.17e}" for text, quantity in found.items() if unit}


def in_bare_numbers(formula: str, unit: str | None) -> tuple[str, Callable[[str], str]]:
    """The formula without its units, and a function that puts them back into a name made from it."""
    digits = _thresholds(formula, unit)

    def restored(name: str) -> str:
        return functools.reduce(lambda text, written: text.replace(digits[written], written), digits, name)

    return _THRESHOLD.sub(
        lambda m: m[0].replace(m[1] or m[2], digits.get(m[1] or m[2], m[1] or m[2])), formula
    ), restored


@dataclass
class Clock:
    """One for each experiment, so that all its tasks and scenarios have the unit that the first was given."""

    unit: str | None = None
    _written: dict[str, str] = field(default_factory=dict)
    """The units met so far, each with a value that had it."""
    _bare: SpecError | None = None
    """What to raise for the first number that had no unit, should that become unclear."""
    _said: set[str] = field(default_factory=set)

    def in_unit(
        self, document: LocatedDict, kind: type[Model] | None, folder: Path, source: Place
    ) -> LocatedDict:
        """The spec with bare numbers only, and with `unit` filled in if it has one."""
        if chosen := document.get("unit") is not None:
            try:
                self.unit = unit_name(document["unit"])
            except SpecError as error:
                raise error.under("unit") from None
        if kind is None:
            return outline(document)
        if not kind.timed_keys:
            return self._labelled(document)
        found: list[tuple[Key, Any, Quantity | None]] = []

        def record(value: Any, power: int, key: Key) -> Any:
            if (quantity := _quantity(value, power, key)) or (isinstance(value, int | float) and value):
                found.append((key, value, quantity))
            return value

        _converted(document, kind, record, folder)
        self._take_in(found, document, source)
        if not chosen:
            self._choose(found)
        if (unit := self.unit) is None:
            return document
        self._explain(chosen, document)
        timed = _converted(document, kind, lambda v, *_: q.to(unit) if (q := read_quantity(v)) else v, folder)
        timed["unit"] = unit
        return timed

    def _labelled(self, document: LocatedDict) -> LocatedDict:
        """For a model whose own numbers are all bare, so that only `unit` can say what they are in."""

        def convert(value: Any, power: int, key: Key) -> Any:
            if (quantity := _quantity(value, power, key)) and self.unit is None:
                raise SpecError(f"{excerpt(value)} has a unit, and the model has none", _NAME_A_UNIT, key)
            return quantity.to(self.unit) if quantity and self.unit else value

        return _top_level(document, convert)

    def _take_in(
        self, found: list[tuple[Key, Any, Quantity | None]], document: LocatedDict, source: Place
    ) -> None:
        for key, value, quantity in found:
            if quantity and not quantity.on_a_clock:
                self._written.setdefault(quantity.unit.name, value)
            elif not quantity and self._bare is None:
                remedy = "Give it a unit, or add a top-level key such as `unit: min` for all bare numbers"
                self._bare = locate(SpecError("the unit of this is not clear", remedy, key), document, source)

    def _choose(self, found: list[tuple[Key, Any, Quantity | None]]) -> None:
        """The unit of most of the model's times, or else of its rates."""
        marked = [(key, value, quantity) for key, value, quantity in found if quantity]
        # That a run lasts 8 h says nothing of the unit in which the model's bare numbers are.
        aside = self.unit is None and not any(len(key) > 2 and key[0] == "model" for key, *_ in marked)
        if self._bare and (len(self._written) > 1 or (marked and (aside or not self._written))):
            others = " and ".join(map(excerpt, list(self._written.values())[:2] or [marked[0][1]]))
            bare = self._bare
            raise SpecError(f"{bare.problem}, beside {others}", bare.remedy, bare.key, bare.place)
        if self.unit is None and marked:
            votes = Counter(
                (
                    key[0] == "model",
                    quantity.unit.power == DURATION,
                    "service" in str(key),
                    quantity.unit.name,
                )
                for key, _, quantity in marked
                if not quantity.on_a_clock
            )
            self.unit = max(votes, key=lambda vote: (vote[:3], votes[vote]))[-1] if votes else "minutes"

    def _explain(self, chosen: bool, document: LocatedDict) -> None:
        mixed = self._written.keys() - {self.unit}
        scale = f"in {self.unit}, or per {(self.unit or '')[:-1]}"
        remarks = {}
        if self._bare and (mixed or not chosen):
            where = self._bare.place
            reason = "as `unit` says" if chosen else f"like {excerpt(next(iter(self._written.values())))}"
            remedy = "" if chosen else " If they are not, give them units, or add a top-level `unit`."
            remarks[f"{where}: numbers without a unit are taken {scale}, {reason}.{remedy}"] = not chosen
        if mixed:
            day = " A day is 24 hours, and a week 7 days." if {"days", "weeks"} & {*mixed, self.unit} else ""
            remarks[f"Times and rates are converted, and the results are {scale}.{day}"] = False
        if mixed and not chosen and (match := _BARE_THRESHOLD.search(str(document.get("measures")))):
            remedy = "If it is not, give it a unit, or add a top-level `unit`"
            remarks[f"The time in {excerpt(match[0])} is taken in {self.unit}. {remedy}."] = True
        for text in [text for text in remarks if text not in self._said]:
            self._said.add(text)
            (warn if remarks[text] else note)(text)


def _quantity(value: Any, power: int, key: Key) -> Quantity | None:
    like = "5 min, 1 h 30 min or 0:05:30" if power == DURATION else "12/h or 12 per hour"
    if (quantity := read_quantity(value)) and quantity.unit.power != power:
        problem = f"{excerpt(value)} is a {'time, not a rate' if power == RATE else 'rate, not a time'}"
        raise SpecError(problem, f"Write it like {like}", key)
    if not quantity and isinstance(value, str) and _MEANT_AS_TIME.fullmatch(value[:100]):
        raise SpecError(
            f"the unit of {excerpt(value)} is not clear", f"Write it like {like}, with {_CHOICES}", key
        )
    return quantity


def outline(document: LocatedDict) -> LocatedDict:
    """The spec without what needs the model's unit, so that its other top-level keys can be validated."""
    copy = _top_level(document, lambda value, *_: 1.0 if read_quantity(value) else value)
    copy.pop("time", None)
    return copy


def _converted(document: LocatedDict, kind: type[Model], convert: Convert, folder: Path) -> LocatedDict:
    copy = _top_level(document, convert)
    try:
        copy["model"] = kind.with_times(
            document["model"], lambda v, p, key: convert(v, p, ("model", *key)), folder
        )
    except SpecError as error:
        raise (error if error.key[:1] == ("model",) else error.under("model")) from None
    return copy


def _top_level(document: LocatedDict, convert: Convert) -> LocatedDict:
    """A bare tolerance need not be a time, so only one with a unit is converted."""
    copy: Any = shallow_copy(document)

    def tolerance(value: Any, power: int, key: Key) -> Any:
        return convert(value, quantity.unit.power, key) if (quantity := read_quantity(value)) else value

    def moment(value: Any, power: int, key: Key) -> Any:
        on_a_clock = read_quantity(value, time_of_day=True) and not read_quantity(value)
        return convert(f"{value.strip()}:00" if on_a_clock else value, power, key)

    for name, change in (("time", moment), ("tolerance", tolerance)):
        if isinstance(written := document.get(name), dict | list):
            copy[name] = shallow_copy(written)
            for part in list(written) if isinstance(written, dict) else range(len(written)):
                copy[name][part] = change(written[part], DURATION, (name, part))
        elif written is not None:
            copy[name] = change(written, DURATION, (name,))
    return copy
