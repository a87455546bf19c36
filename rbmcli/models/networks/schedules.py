"""Arrival rates and numbers of servers that change with time."""

from __future__ import annotations

import functools
import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from rbmcli.arrays import Array
from rbmcli.errors import SpecError, excerpt
from rbmcli.formula.algebra import primitive
from rbmcli.formula.evaluate import evaluate
from rbmcli.formula.intervals import enclose
from rbmcli.formula.parser import parse
from rbmcli.formula.tree import TIME, Node
from rbmcli.inputs.given import as_lists, is_frame, is_given, is_series
from rbmcli.inputs.located import LocatedDict
from rbmcli.inputs.scalars import plain_scalar
from rbmcli.inputs.units import read_quantity, split_unit, with_unit
from rbmcli.models.networks.schedule_tables import read_schedule_table

Schedule = dict[str, float]
"""Values from each time on. The times are text, as the keys of a spec are."""

_TABLE = re.compile(r".*\.(csv|tsv|txt|xlsx)", re.IGNORECASE)
_UNIT = r"(?: ?[A-Za-z/]+)*+"
_PAIR = re.compile(rf"(\d+:\d\d(?=\s*[:=])|[\d.]++{_UNIT})\s*[:=]\s*([^\s:;,{{}}]++{_UNIT})[\s;,]*")
# A formula's cell is halved until its rate can misplace no more than this share of one arrival.
_MISPLACED = 1e-3
_FIRST_CELLS, _MOST_CELLS, _MOST_HALVINGS = 256, 2**18, 48
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)
_ROUNDING = 1e-12


def schedule_mapping(written: Any, folder: Path | None, key: str) -> Any:
    """A table, a list of pairs or text like `0: 4; 60: 6` as a mapping. Anything else stays as it is."""
    if is_frame(written) or is_series(written):
        return read_schedule_table(written, key)
    if isinstance(written, str):
        # A column's heading may have put its unit after a file's name.
        text, unit = split_unit(written.strip())
        if _TABLE.fullmatch(text) and folder is not None:
            table = read_schedule_table(folder / text, key)
            table.update({time: with_unit(value, unit) for time, value in table.items()})
            return table
        if ":" not in text or _PAIR.sub("", text).strip("{} "):
            return written
        written = [[plain_scalar(time), with_unit(plain_scalar(v), unit)] for time, v in _PAIR.findall(text)]
    return _from_pairs(as_lists(written) if is_given(written) else written)


def _from_pairs(written: Any) -> Any:
    if not isinstance(written, list):
        return written
    mapping, last = LocatedDict(), -math.inf
    for index, pair in enumerate(written):
        place = getattr(written, "places", {}).get(index)
        time = pair[0] if isinstance(pair, list) and len(pair) == 2 else None
        if not (_is_number(time) or read_quantity(time, time_of_day=True)):
            raise SpecError(f"{excerpt(pair)} is not a time and a value", "Write {0: 4, 60: 6}", place=place)
        key = time if isinstance(time, str) else f"{time:.15g}"
        if key in mapping or (_is_number(time) and pair[0] <= last):
            problem = f"the time {key} does not come after {next(reversed(mapping))}"
            raise SpecError(problem, "Give the times in rising order, each once", place=place)
        last = pair[0] if _is_number(time) else last
        mapping[key] = pair[1]
        mapping.places |= {key: place} if place else {}
    return mapping


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


def read_schedule(written: dict[Any, Any], whole: bool) -> Schedule:
    """In order of time, which must begin at 0."""
    found: dict[float, float] = {}
    for key, value in written.items():
        if not _is_number(time := plain_scalar(str(key))) or time < 0:
            raise SpecError(f"{excerpt(key)} is not a time", "Count from 0, in the model's unit", (key,))
        if time in found:
            raise SpecError(f"the time {time:g} is repeated", "Keep one", (key,))
        if value is None:
            raise SpecError("the schedule has a gap here", "Give a value, such as 0", (key,))
        if not _is_number(value) or not 0 <= value <= (1e6 if whole else 1e100) or (whole and value % 1):
            wanted = "a whole number from 0 to a million" if whole else "a rate of 0 or more"
            raise SpecError(f"{excerpt(value)} is not allowed here", f"Give {wanted}", (key,))
        found[float(time)] = float(value)
    if 0 not in found:
        begins = f": it begins at {min(found):g}" if found else ""
        raise SpecError(f"the schedule has a gap{begins}", "Give a value from time 0 on, which may be 0")
    return {f"{time:.15g}": found[time] for time in sorted(found)}


def steps_of(schedule: Schedule) -> tuple[Array, Array]:
    """The times, and the value from each on."""
    return np.array([float(time) for time in schedule]), np.array(list(schedule.values()))


def average(times: Array, values: Array, begin: float, end: float, period: float | None = None) -> float:
    """Of a value that holds from each time on, and repeats with the period."""

    def integral(until: float) -> float:
        cycles, rest = divmod(until, period) if period and until > period else (0, until)
        whole = cycles * integral(period) if cycles and period else 0.0
        return whole + float(values @ np.diff(np.minimum(times, rest), append=rest))

    return (integral(end) - integral(begin)) / (end - begin)


@functools.lru_cache(maxsize=256)
def rate_formula(text: str) -> Node:
    try:
        return primitive(parse(text, [TIME.name]), 0)
    except SpecError:
        if re.search(r"\bt\b|\w\(", text):
            raise
    remedy = (
        "Give a number, a formula in t, a schedule like {0: 4, 60: 6}, or the path of a .csv or .xlsx file"
    )
    raise SpecError(f"{excerpt(text)} is not a rate", remedy)


@functools.lru_cache(maxsize=32)
def tabulated(text: str, begin: float, end: float, strict: bool) -> tuple[Array, Array]:
    """A formula as times and the mean rate from each to the next. Unless `strict`, a bad rate counts as 0.

    Interval arithmetic bounds the rate in each cell, so no jump or narrow pulse is missed.
    """
    formula, edges = rate_formula(text), np.linspace(begin, end, _FIRST_CELLS + 1)
    most = _MOST_CELLS if strict else _MOST_CELLS // 16
    lows, highs, found = edges[:-1], edges[1:], [edges]
    for _ in range(_MOST_HALVINGS):
        ((least, greatest),) = enclose([formula], lows, highs)
        with np.errstate(invalid="ignore"):
            rough = ~((greatest - least) * (highs - lows) <= _MISPLACED)
        if not rough.any() or sum(map(len, found)) + rough.sum() > most:
            break
        found.append(middles := (lows[rough] + highs[rough]) / 2)
        lows, highs = np.append(lows[rough], middles), np.append(middles, highs[rough])
    edges = np.unique(np.concatenate(found))
    times = edges[:-1, None] + np.diff(edges)[:, None] * (1 + _NODES) / 2
    rates = np.broadcast_to(evaluate(formula, lambda _: times), times.shape)
    bad = ~np.isfinite(rates) | (rates < -_ROUNDING * np.max(rates, where=np.isfinite(rates), initial=0))
    if strict and bad.any():
        problem = f"{excerpt(text)} is {rates[bad][0]:.4g} at time {times[bad][0]:.6g}"
        raise SpecError(problem, "A rate must be finite and not negative. pos(...) cuts a formula at 0")
    return edges[:-1], np.where(bad, 0.0, np.maximum(rates, 0)) @ _WEIGHTS / 2
