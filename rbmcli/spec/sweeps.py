"""A sweep's axes, and the points of their product."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from decimal import Decimal
from typing import Any, Self

from pydantic import Field, model_validator

from rbmcli import limits
from rbmcli.errors import Place, SpecError, excerpt
from rbmcli.inputs.fields import Options, Positive
from rbmcli.inputs.located import LocatedDict
from rbmcli.inputs.scalars import Spelt
from rbmcli.inputs.units import Unit, read_quantity, with_unit
from rbmcli.inputs.validation import validate
from rbmcli.spec.overrides import Override

Axis = list[Override]


class Range(Options):
    start: float = Field(alias="from")
    to: float
    step: Positive = 1
    _unit: Unit | None = None

    @model_validator(mode="wrap")
    @classmethod
    def _in_one_unit(cls, keys: Any, handler: Callable[[Any], Self]) -> Self:
        """A range such as {from: 4 min, to: 6 min, step: 30 s} is counted in its first unit."""
        found = {
            key: read_quantity(keys[key])
            for key in ("from", "to", "step")
            if isinstance(keys, dict) and key in keys
        }
        if not (first := next(filter(None, found.values()), None)):
            return handler(keys)
        numbers = {}
        for key, quantity in found.items():
            if keys[key] != 0 and (not quantity or quantity.unit.power != first.unit.power):
                raise SpecError(
                    f"{excerpt(keys[key])} lacks the kind of unit that the rest has",
                    f"Give it one, such as {first.unit}",
                    (key,),
                )
            numbers[key] = quantity.to(first.unit.name) if quantity else 0
        span = handler({**keys, **numbers})
        span._unit = Unit(first.unit.name, first.unit.power)
        return span

    def written(self, value: float) -> Any:
        """One of its values, as a spec would hold it."""
        return with_unit(value, self._unit)

    def _decimals(self) -> list[Decimal]:
        # So that 0.01 + 2 * 0.01 is the 0.03 that a list would give, and the same task.
        return [Decimal(repr(value)) for value in (self.start, self.to, self.step)]

    @property
    def count(self) -> int:
        start, to, step = self._decimals()
        if to < start:
            raise SpecError("the range ends before it starts", "Make `to` at least `from`")
        return int((to - start) / step) + 1

    def values(self) -> list[Any]:
        """Whole numbers if the start and the step are."""
        start, _, step = self._decimals()
        convert = int if float(start).is_integer() and float(step).is_integer() else float
        return [convert(start + index * step) for index in range(self.count)]


def check_task_count(count: int) -> None:
    if count > limits.TASKS:
        problem = f"this makes more than {limits.TASKS:,} tasks, counting replications"
        raise SpecError(problem, "Use fewer values, or split the experiment")


def check_row_count(count: int) -> None:
    if count > limits.RESULT_ROWS:
        problem = f"the results would have more than {limits.RESULT_ROWS:,} rows"
        raise SpecError(problem, "Ask for fewer measures, such as [y1, mean(y)], or split the experiment")


def read_axes(document: LocatedDict, fallback: Place) -> list[Axis]:
    """The axes under the spec's `sweep`, each as an override for every value."""
    sweep: Any = document.get("sweep") or {}
    axes, names = [], set(_entry_names(document)) if sweep else set()
    for path, written in sweep.items():
        try:
            if path.partition(".")[0] in ("name", "sweep", "replications", "unit"):
                raise SpecError("this key cannot be swept", "Set it once, at the top of the spec")
            values, place = _values(written), sweep.places.get(path, fallback)
            named = any(isinstance(v, Spelt) for v in values) and all(str(v) in names for v in values)
            axes.append([Override(path, value, place, named or path.endswith(".name")) for value in values])
            _check_distinct(axes[-1])
        except SpecError as error:
            raise error.under("sweep", path) from None
    return axes


def _entry_names(value: Any) -> Iterator[str]:
    """The names of the entries of every list, such as a network's stations."""
    for item in value.values() if isinstance(value, dict) else value:
        if isinstance(value, list) and isinstance(item, dict) and "name" in item:
            yield str(item["name"])
        if isinstance(item, dict | list):
            yield from _entry_names(item)


def _values(written: Any) -> list[Any]:
    if isinstance(written, dict) and written and not {"from", "to", "step"} & set(written):
        remedy = "Write each key in full, like `model.dim: [5, 10]`, or give {from, to, step}"
        raise SpecError("the keys of a sweep do not nest", remedy)
    if isinstance(written, dict):
        check_task_count((span := validate(Range, written)).count)
        return [span.written(value) for value in span.values()]
    if not isinstance(written, list) or not written:
        raise SpecError(f"{excerpt(written)} is not an axis", "Give a list of values, or {from, to, step}")
    check_task_count(len(written))
    return written


def _check_distinct(axis: Axis) -> None:
    seen = set()
    for index, value in enumerate(override.label for override in axis):
        same = repr(int(value) if isinstance(value, float) and value.is_integer() else value)
        if same in seen:
            raise SpecError(f"{excerpt(value)} is repeated", "Use `replications` to repeat a task", (index,))
        seen.add(same)


def owner(axis: Axis) -> str | None:
    """The estimator that an axis belongs to, if it belongs to just one."""
    parts = axis[0].path.split(".")
    return parts[1] if parts[0] == "estimators" and len(parts) > 1 else None


def count(axes: list[Axis], estimator: str | None) -> int:
    """The number of points on the axes of one estimator, or on the shared axes for None."""
    return math.prod(len(axis) for axis in axes if owner(axis) == estimator)


def points(axes: list[Axis], estimator: str | None) -> Iterator[tuple[Override, ...]]:
    """Every combination of the axes over this estimator's options, or for None of the other axes."""
    return itertools.product(*(axis for axis in axes if owner(axis) == estimator))
