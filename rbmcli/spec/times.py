"""Reads `time`: `steady`, one time, or several."""

from __future__ import annotations

import itertools
import math
from typing import Any

from rbmcli import limits
from rbmcli.errors import Key, SpecError, excerpt
from rbmcli.inputs.validation import validate
from rbmcli.models.base import STEADY
from rbmcli.spec.sweeps import Range


def read_times(written: Any) -> tuple[float, ...]:
    """In order. A list may begin at 0, which is the start itself and gets no rows."""
    if isinstance(written, dict):
        span = validate(Range, written)
        _check_count(span.count)
        written = span.values()
    if not isinstance(written, list):
        return (STEADY if written == "steady" else _one_time(written),)
    _check_count(len(written))
    skipped = int(len(written) > 1 and written[0] == 0 and written[0] is not False)
    times = [_one_time(time, (index,)) for index, time in enumerate(written) if index >= skipped]
    for index, (before, time) in enumerate(itertools.pairwise(times), 1 + skipped):
        if time <= before:
            problem = f"{time:g} does not come after {before:g}"
            raise SpecError(problem, "Give the times in rising order, each once", (index,))
    return tuple(times)


def _one_time(value: Any, key: Key = ()) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 < value < math.inf:
        remedy = "Give a positive number" if key else "Give 'steady', a positive number, or a list of them"
        raise SpecError(f"{excerpt(value)} is not a time", remedy, key)
    return float(value)


def _check_count(count: int) -> None:
    if not 0 < count <= limits.TIMES:
        raise SpecError(f"there are {count:,} times", f"Give 1 to {limits.TIMES:,}")
