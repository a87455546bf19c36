"""Reads `derivatives`, and finds the steps by which each key can be moved."""

from __future__ import annotations

import re
from dataclasses import dataclass
from numbers import Real
from typing import Any

from rbmcli import limits
from rbmcli.errors import Key, Place, SpecError, excerpt
from rbmcli.estimators.joint.design import Case, Sensitivity
from rbmcli.estimators.joint.statistics import trial_means
from rbmcli.inputs.scalars import plain_scalar
from rbmcli.spec.keys import check_reaches_model, matches, unknown_key
from rbmcli.spec.overrides import Override
from rbmcli.spec.reader import Reader
from rbmcli.spec.scenarios import Variant

# The first step, as a share of the key's value. The variance of a difference of probabilities goes as one
# over the step, so they begin with a longer one.
_FIRST_STEP, _FIRST_STEP_OF_EVENTS = 0.02, 0.08
# It is halved up to this often to fit the key's range, and as often again if its bias proves too large.
_HALVINGS = 9
# The model must be valid this many steps away, as a measure curves sharply near the edge of stability.
_CLEARANCE = 8
_WITH_UNIT = re.compile(r"\s*([-+]?[0-9.]+(?:[eE][-+]?[0-9]+)?)(\s*(?:%|/?\s*[a-zA-Z][a-zA-Z ]*))")


@dataclass(frozen=True)
class _Dial:
    """One key of a scenario, to be set to other values."""

    reader: Reader
    variant: Variant
    path: str
    value: float
    unit: str
    place: Place

    def case(self, offset: float) -> Case:
        moved = self.value + offset
        override = Override(self.path, f"{moved!r}{self.unit}" if self.unit else moved, self.place)
        document = self.reader.expanded(self.reader.apply(self.variant.document, [override]))
        return self.reader.asked(document, {}).case

    def refusal(self, offset: float) -> SpecError | None:
        try:
            self.case(offset)
        except SpecError as error:
            return error
        return None


def read_sensitivities(reader: Reader, variant: Variant) -> tuple[Sensitivity, ...]:
    """One for each key that `derivatives` names."""
    if (written := variant.document.get("derivatives")) is None:
        return ()
    dials: dict[str, tuple[_Dial, float, Key]] = {}
    with variant.blamed(), reader.locating(variant.document):
        for index, pattern in enumerate(written if isinstance(written, list) else [written]):
            found = _dials(reader, variant, pattern, key := ("derivatives", index))
            typical = max(abs(dial.value) for dial in found) or 1.0
            dials |= {dial.path: (dial, abs(dial.value) or typical, key) for dial in found}
        if len(dials) > limits.DERIVATIVES:
            problem = f"this names more than {limits.DERIVATIVES} keys"
            raise SpecError(problem, "Name fewer, as each costs four runs of the model", ("derivatives",))
        return tuple(_sensitivity(*each) for each in dials.values())


def _dials(reader: Reader, variant: Variant, pattern: Any, key: Key) -> list[_Dial]:
    """A key that the spec leaves at its default is looked up in the model."""
    check_reaches_model(pattern, key)
    place, validated = (
        variant.document.places.get("derivatives", reader.source),
        {"model": variant.asked.case.model},
    )
    written = list(matches(variant.document, pattern))
    found = written or [(path, value) for path, value in matches(validated, pattern) if value is not None]
    if not found and any(True for _ in matches(validated, pattern)):
        raise SpecError(f"{excerpt(pattern, 80)} has no value", "Give it one under `model`", key)
    if not found:
        in_spec = any(True for _ in matches(variant.document, pattern.rpartition(".")[0]))
        raise unknown_key(variant.document if in_spec else validated, pattern, key)
    numbers = [(path, number) for path, value in found if (number := _number(value))]
    if not numbers:
        listing = isinstance(found[0][1], list | tuple | dict) or hasattr(found[0][1], "shape")
        remedy = f"Write {pattern}.* for each of its entries" if listing else "Name a key that holds a number"
        raise SpecError(f"{excerpt(pattern, 80)} is not a single number", remedy, key)
    return [_Dial(reader, variant, path, value, unit, place) for path, (value, unit) in numbers]


def _number(value: Any) -> tuple[float, str] | None:
    """A value such as `5 min` is moved in its own unit."""
    if isinstance(value, str):
        match = _WITH_UNIT.fullmatch(value)
        bare = match and _number(plain_scalar(match[1]))
        return (bare[0], match[2]) if match and bare else None
    return (float(value), "") if isinstance(value, Real) and not isinstance(value, bool) else None


def _sensitivity(dial: _Dial, size: float, key: Key) -> Sensitivity:
    first = (
        _FIRST_STEP_OF_EVENTS
        if trial_means(dial.variant.asked.case.measures).probabilities.any()
        else _FIRST_STEP
    )
    steps = [first * size / 2**halvings for halvings in range(2 * _HALVINGS + 1)]
    for side, directions in ((0, (1, -1)), (1, (2,)), (-1, (-2,))):
        for rung, step in enumerate(steps[: _HALVINGS + 1]):
            # The second offset is no whole number, even if the first happens to be.
            offsets = (way * share * step for way in directions for share in (_CLEARANCE, 3**-0.5))
            if not any(map(dial.refusal, offsets)):
                return Sensitivity(
                    dial.path, dial.value, size, steps[rung : rung + _HALVINGS + 1], side, dial.case
                )
    if dial.value.is_integer() and not (dial.refusal(1) and dial.refusal(-1)):
        problem = f"{excerpt(dial.path, 80)} is a whole number, so it has no derivative"
        raise SpecError(problem, "Compare its values under `scenarios`", key)
    cause = dial.refusal(steps[-1]) or dial.refusal(_CLEARANCE * 2 * steps[_HALVINGS])
    because = f", as then {cause.problem}" if cause else ""
    problem = f"{excerpt(dial.path, 80)} cannot be moved by a small step{because}"
    raise SpecError(problem, "Compare whole changes under `scenarios`", key)
