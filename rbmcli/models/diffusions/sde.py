"""The `sde` model."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, model_validator

from rbmcli.arrays import Array
from rbmcli.errors import Key, SpecError, excerpt, listed
from rbmcli.formula import shapes
from rbmcli.formula.algebra import is_zero, primitive
from rbmcli.formula.measures import Measure, Measures, state_measures
from rbmcli.formula.parser import parse
from rbmcli.formula.tree import TIME, Node, reduces_coordinates, walk, with_constants
from rbmcli.inputs.scalars import unspelt
from rbmcli.models.base import STEADY, Description, Model
from rbmcli.models.diffusions import closed_forms
from rbmcli.models.diffusions.boundaries import boundaries
from rbmcli.models.diffusions.diffusion import Coefficient, Diffusion
from rbmcli.models.diffusions.params import Params, misspelt
from rbmcli.models.diffusions.tails import steady_moments_end
from rbmcli.models.diffusions.walls import Kinds, Levels, read_walls

MOST_COORDINATES = 100


def _entries(value: Any, depth: int, formulas: bool, key: Key = ()) -> Any:
    """Checks an entry, or lists of them `depth` deep, so that a mistake gets one plain message."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple) and depth:
        if not 1 <= len(value) <= MOST_COORDINATES:
            raise SpecError(f"the list has {len(value):,} entries", f"Give 1 to {MOST_COORDINATES}", key)
        return [_entries(entry, depth - 1, formulas, (*key, i)) for i, entry in enumerate(value)]
    if isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e308:
        return str(unspelt(value)) if formulas else float(value)
    if isinstance(value, str) and formulas:
        return value
    wanted = "a number, or a formula such as 0.2 * y" if formulas else "a finite number"
    raise SpecError(f"{excerpt(value)} cannot stand here", f"Write {wanted}", key)


Drift = Annotated[float | str | list[float | str], BeforeValidator(lambda v: _entries(v, 1, True))]
Volatility = Annotated[
    float | str | list[float | str | list[float | str]], BeforeValidator(lambda v: _entries(v, 2, True))
]
Start = Annotated[float | list[float], BeforeValidator(lambda v: _entries(v, 1, False))]


class Sde(Model):
    """A stochastic differential equation, dY = drift dt + volatility dB, in Ito's sense."""

    drift: Drift
    """A formula in `y` and the time `t`, or a list of formulas in `y1`..`yd`, one per coordinate."""
    volatility: Volatility
    """A formula; a list, with a Brownian motion per coordinate; or rows, with a column per motion."""
    start: Start = 0.0
    """The state at time 0: a number or a list."""
    lower: Levels = None
    """A wall that the path cannot go below: a number, or a list with `null` where a coordinate has none."""
    upper: Levels = None
    """A wall that the path cannot go above, written in the same way."""
    walls: Kinds = "reflect"
    """`reflect` pushes a path back at a wall, and `absorb` freezes it there. Or a list, by coordinate."""
    params: Params | None = None
    """Named numbers, such as `{sigma: 0.2}`, for use in the formulas and the measures."""

    @property
    def dimension(self) -> int:
        sized = self.drift, self.volatility, self.start, self.lower, self.upper
        return next((len(value) for value in sized if isinstance(value, list) and value), 1)

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name in ("volatility", "start", "lower", "upper", "walls"):
            if isinstance(value := getattr(self, name), list) and len(value) != self.dimension:
                raise SpecError(
                    f"it has {len(value)} entries, but the state has {self.dimension} coordinates",
                    "Give one for each coordinate",
                    (name,),
                )
        if self.dimension > MOST_COORDINATES:
            raise SpecError(f"the walls have {self.dimension:,} entries", f"Give 1 to {MOST_COORDINATES}")
        diffusion = self.diffusion()
        at_start = diffusion.evaluate(0.0, diffusion.start[:, None])[:, 0]
        for entry, value in zip(diffusion.coefficients, at_start, strict=True):
            if not math.isfinite(value):
                raise SpecError(
                    f"{excerpt(entry.text, 60)} is {value} at the start, {diffusion.show(diffusion.start)}",
                    "Change the formula, or give a start at which it is finite",
                    entry.key,
                )
        return self

    def diffusion(self) -> Diffusion:
        """The parsed equation. Equal models share one, and with it all that has been found out about it."""
        return _shared_diffusion(_Keyed(repr(self), self))

    def _parse(self) -> Diffusion:
        start = np.full(self.dimension, self.start, dtype=float)
        volatility = [entry for entry in self._volatility() if not is_zero(entry.formula)]
        # A Brownian motion that moves nothing is not drawn.
        noises = sorted({entry.noise or 0 for entry in volatility})
        return Diffusion(
            start,
            [self._coefficient(*written) for written in self._rows("drift")],
            [replace(entry, noise=noises.index(entry.noise or 0)) for entry in volatility],
            noises=max(len(noises), 1),
            walls=tuple(read_walls(self.lower, self.upper, self.walls, start)),
        )

    def _rows(self, name: str) -> list[tuple[Any, Key, int]]:
        value = getattr(self, name)
        if isinstance(value, list):
            return [(entry, (name, row), row) for row, entry in enumerate(value)]
        return [(value, (name,), row) for row in range(self.dimension)]

    def _volatility(self) -> Iterator[Coefficient]:
        rows = self._rows("volatility")
        widths = [len(value) if isinstance(value, list) else None for value, _, _ in rows]
        for value, key, row in rows:
            if widths[row] != widths[0]:
                raise SpecError(
                    "this row differs in length from the first",
                    "Give every row a formula for each Brownian motion, with 0 where it has no effect",
                    key,
                )
            if isinstance(value, list):
                yield from (self._coefficient(text, (*key, j), row, j) for j, text in enumerate(value))
            else:
                yield self._coefficient(value, key, row, row)

    def _coefficient(self, text: str, key: Key, row: int, noise: int | None = None) -> Coefficient:
        names = ["y", TIME.name, *(f"y{i + 1}" for i in range(self.dimension)), *(self.params or ())]
        try:
            parsed = with_constants(parse(text, names), self.params or {})
            _refuse_nested_reductions(parsed)
        except SpecError as error:
            raise error.under(*key) from None
        own = shapes.substitute_free(parsed, {shapes.STATE: shapes.coordinate(row)})
        return Coefficient(primitive(own, self.dimension), text, key, row, noise)

    def measure_rows(self, text: str, name: str | None) -> list[Measure]:
        return state_measures(text, name, self.dimension, self.params)

    def default_estimators(self, time: float) -> list[str]:
        return ["ergodic" if time == STEADY else "adaptive-mlmc"]

    def truths(self, measures: Measures, time: float) -> list[float | None]:
        return closed_forms.truths(self.diffusion(), measures, time)

    def moments_end(self, measures: Measures, time: float) -> Array:
        if time != STEADY:
            return super().moments_end(measures, time)
        return steady_moments_end(self.diffusion(), measures)

    def describe(self, time: float) -> Description:
        diffusion = self.diffusion()
        kind = "additive" if diffusion.additive else "depends on the state"
        facts = {"noise": f"{diffusion.noises}-dimensional, {kind}"}
        if ends := [each.describe() for each in boundaries(diffusion) if each.kind != "remote"]:
            facts["boundaries"] = listed(ends)
        return Description(facts)

    def warnings(self) -> list[str]:
        if self.diffusion().stuck:
            return ["The drift and volatility are 0 at the start, so the process stays there. Check `start`."]
        return misspelt(self.params or {}, str([self.drift, self.volatility]))


@dataclass(frozen=True)
class _Keyed:
    """A model that can be hashed, though it holds lists."""

    key: str
    model: Sde = field(compare=False)


@functools.lru_cache(maxsize=64)
def _shared_diffusion(keyed: _Keyed) -> Diffusion:
    return keyed.model._parse()


def _refuse_nested_reductions(formula: Node) -> None:
    # Reductions are written out over the coordinates, so each level of nesting multiplies the size.
    def over_y(node: Node) -> list[Node]:
        return [part for part in walk(node) if reduces_coordinates(part)]

    if any(len(over_y(inner)) > 1 for outer in over_y(formula) for inner in over_y(outer)[1:]):
        raise SpecError("sums, means, maxima or minima over y nest more than two deep", "Simplify it")
