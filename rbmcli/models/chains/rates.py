"""Arrival rates written as formulas in `t`."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator, WithJsonSchema

from rbmcli.arrays import Array
from rbmcli.errors import SpecError, Unstable, excerpt
from rbmcli.formula.algebra import primitive
from rbmcli.formula.evaluate import evaluate
from rbmcli.formula.intervals import enclose
from rbmcli.formula.parser import parse
from rbmcli.formula.shapes import constant_value
from rbmcli.formula.tree import Node
from rbmcli.inputs.scalars import unspelt

KEY = ("model", "rate")
_HIGHEST = 1e6
_ROUNDING = 1e-12
_BLOCK = 2**14
_PIECES = 64


@dataclass(frozen=True)
class Rate:
    """Arrivals per unit of time, as a formula in `t`."""

    formula: Node
    text: str = field(compare=False)

    @property
    def constant(self) -> float | None:
        """The rate, or None if it changes with time."""
        return constant_value(self.formula)

    def at(self, times: Array) -> Array:
        """Raises `SpecError` at the first time where the rate is unusable."""
        rates = np.broadcast_to(evaluate(self.formula, lambda name: times), times.shape)
        if not (usable := (rates >= -_ROUNDING) & (rates <= _HIGHEST)).all():
            first = np.argmin(usable)
            raise self.unusable(rates.flat[first], times.flat[first])
        return np.maximum(rates, 0.0)

    def unusable(self, rate: float, time: float) -> SpecError:
        """The error for a rate that is negative, undefined or too high at a time."""
        varying = f"{excerpt(self.text, 60)} is {rate:.4g} at t = {time:.10g}"
        problem = varying if self.constant is None else f"the rate is {rate:g}"
        if rate < 0:
            return SpecError(problem, "A rate cannot be negative; pos(...) cuts a formula off at 0", KEY)
        return SpecError(problem, f"Keep the rate finite and at most {_HIGHEST:,.0f} at every time", KEY)

    def steady(self) -> float:
        """The rate, which must not vary."""
        if self.constant is None:
            problem = "the rate varies with t, so there is no steady state"
            raise Unstable(problem, "Set `time` to a number, such as time: 1000", ("time",))
        return float(self.at(np.zeros(1))[0])


def _rate(value: Any) -> Rate:
    finite = isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e300
    if not (finite or isinstance(value, str)):
        raise SpecError(
            f"{excerpt(value)} is not a rate", "Give a finite number or a formula, like 1 + cos(t)"
        )
    return Rate(parse(str(unspelt(value)), ["t"]), str(value))


RateField = Annotated[Rate, PlainValidator(_rate), WithJsonSchema({"type": ["number", "string"]})]


def _blocks(steps: int) -> Iterator[tuple[slice, Array]]:
    for first in range(0, steps, _BLOCK):
        end = min(first + _BLOCK, steps)
        yield slice(first, end), np.arange(first, end, dtype=float)


@functools.lru_cache(maxsize=4)
def rates_at_steps(rate: Rate, steps: int) -> Array:
    """At t = 1, 2, ..., `steps`."""
    rates = np.empty(steps)
    for block, before in _blocks(steps):
        rates[block] = rate.at(before + 1)
    return rates


@functools.lru_cache(maxsize=4)
def rate_bounds(rate: Rate, steps: int, length: float) -> Array:
    """Proved bounds on the rate within each step of the given length: shape (steps, 2)."""
    bounds = np.empty((steps, 2), np.float32)
    for block, before in _blocks(steps):
        rate.at(np.append(before, before[-1] + 1) * length)
        low, high = _bounds(rate, before * length, length, refinements=2)
        # Widened by more than single precision loses.
        bounds[block, 0], bounds[block, 1] = np.maximum(low, 0) * (1 - 1e-6), np.maximum(high, 0) * (1 + 1e-6)
    return bounds


def _bounds(rate: Rate, starts: Array, length: float, refinements: int) -> tuple[Array, Array]:
    """Where the bounds allow a negative or unbounded rate, looks closer to find it or rule it out."""
    low, high = (np.array(end) for end in enclose([primitive(rate.formula, 0)], starts, starts + length)[0])
    doubtful = np.flatnonzero(~((low >= -_ROUNDING) & (high <= _HIGHEST)))
    if refinements:
        for group in np.array_split(doubtful, 1 + len(doubtful) * _PIECES // _BLOCK) if len(doubtful) else ():
            pieces = (starts[group, None] + np.arange(_PIECES) * (length / _PIECES)).ravel()
            rate.at(pieces)
            # A bound that is only too low needs no second look: the kernel checks each rate it computes.
            further = 0 if (high[group] <= _HIGHEST).all() else refinements - 1
            lows, highs = (
                end.reshape(-1, _PIECES) for end in _bounds(rate, pieces, length / _PIECES, further)
            )
            low[group], high[group] = lows.min(axis=1), highs.max(axis=1)
    elif not (bounded := high <= _HIGHEST).all():
        raise SpecError(
            f"{excerpt(rate.text, 60)} may be undefined or huge near t = {starts[np.argmin(bounded)]:.6g}",
            "Keep divisors away from 0, and put pos(...) inside sqrt",
            KEY,
        )
    return low, high
