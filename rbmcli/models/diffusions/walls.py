"""Reads the walls of an `sde`."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator

from rbmcli.arrays import Array
from rbmcli.errors import Key, SpecError, excerpt, suggest
from rbmcli.models.diffusions.diffusion import Wall

_KINDS = ("reflect", "absorb")


def _levels(value: Any, key: Key = ()) -> Any:
    """An infinite level is no wall."""
    if isinstance(value, list | tuple | np.ndarray) and not key:
        return [_levels(entry, (index,)) for index, entry in enumerate(value)]
    if value is None or (isinstance(value, float) and math.isinf(value)):
        return None
    if isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e308:
        return float(value)
    raise SpecError(f"{excerpt(value)} cannot stand here", "Write a number, or null for no wall", key)


def _kinds(value: Any, key: Key = ()) -> Any:
    if isinstance(value, list | tuple) and not key:
        return [_kinds(entry, (index,)) for index, entry in enumerate(value)]
    if not isinstance(value, str) or value not in _KINDS:
        raise SpecError(f"{excerpt(value)} is not a kind of wall", suggest(str(value), _KINDS), key)
    return value


Levels = Annotated[float | list[float | None] | None, BeforeValidator(_levels)]
Kind = Literal["reflect", "absorb"]
Kinds = Annotated[Kind | list[Kind], BeforeValidator(_kinds)]


def read_walls(lower: Levels, upper: Levels, kinds: Kinds, start: Array) -> Iterator[Wall]:
    """Raises `SpecError` unless the start lies between the walls. Lists have an entry per coordinate."""
    if lower is None and upper is None and kinds != "reflect":
        raise SpecError("there is no wall to absorb the path", "Give `lower` or `upper`", ("walls",))
    for i, value in enumerate(start):
        low, high, kind = (each[i] if isinstance(each, list) else each for each in (lower, upper, kinds))
        name = "y" if len(start) == 1 else f"y{i + 1}"
        if isinstance(low, float) and isinstance(high, float) and low >= high:
            problem = f"the upper wall of {name}, {high:g}, is not above its lower wall, {low:g}"
            raise SpecError(problem, "Raise `upper`, or lower `lower`", ("upper",))
        for is_upper, level in ((False, low), (True, high)):
            if not isinstance(level, float):
                continue
            if value > level if is_upper else value < level:
                side = "above its upper" if is_upper else "below its lower"
                problem = f"{name} starts at {value:g}, which is {side} wall, {level:g}"
                raise SpecError(problem, "Give a `start` between the walls", ("start",))
            yield Wall(i, is_upper, level, kind == "absorb")
