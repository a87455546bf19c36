"""Where a diffusion's coordinates end: at its walls, and where its own formulas keep them from going.

A time step can cross such a level though the process never does, and every step size may then agree on a
wrong answer. So the levels are found from the formulas, and the schemes respect them.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from rbmcli.arrays import Array
from rbmcli.formula import shapes
from rbmcli.formula.algebra import build, parts, rebuild
from rbmcli.formula.functions import FUNCTIONS
from rbmcli.formula.intervals import enclose
from rbmcli.formula.switches import switches, variables_of
from rbmcli.formula.tree import COMPARISONS, TIME, Constant, Node, Variable
from rbmcli.models.diffusions.diffusion import Diffusion, are_smooth

Kind = Literal["reflect", "absorb", "stop", "root", "pole", "remote"]

_FAR, _ANY = 1e30, Variable("any")
# Zeros of curved parts are sought within so many times the start's size, and only the nearest are kept.
_SEARCHED, _NEAREST = 1e3, 8
# The formulas are probed this near a boundary, as a share of its size or of 1. Proofs stay _HAIR inside it.
_NEAR, _HAIR = 1e-8, 1e-11
# Noise that falls more slowly than this power of the distance does not fall: it jumps to zero.
_FLAT_EXPONENT = 0.05


@dataclass(frozen=True)
class Boundary:
    """One end of one coordinate's range.

    `reflect` and `absorb` are the model's walls. At a `stop` the coordinate's formulas jump to zero, as with
    a factor `(y > 70)`. At a `root` its noise dies away, and its drift does not point outward. A `pole` of
    the drift repels it. A `remote` boundary is a root of smooth formulas, which takes forever to reach.
    """

    coordinate: int
    upper: bool
    level: float
    kind: Kind
    holds: bool = False
    """Whether the coordinate can reach it, and then stays there for good."""
    exponent: float = 0.0
    """The volatility goes as this power of the distance."""
    feller: float = 0.0
    """Twice the inward drift times the distance, over the variance. For a square root, the chance of lying
    within a distance goes as this power of it, and from 1 up the boundary is never reached."""

    @property
    def inward(self) -> int:
        return -1 if self.upper else 1

    @property
    def bridged(self) -> bool:
        """Whether the noise is alive there, so that a path can touch it between the ends of a step."""
        return self.kind in ("reflect", "absorb", "stop")

    def describe(self) -> str:
        """For `rbm check`."""
        verb = "stops at" if self.holds else "stays below" if self.upper else "stays above"
        return f"y{self.coordinate + 1} {verb} {round(self.level, 100) + 0.0:.6g}"


@functools.lru_cache(maxsize=64)
def boundaries(diffusion: Diffusion) -> tuple[Boundary, ...]:
    """At most one on each side of each coordinate. A wall that the process never needs is left out."""
    ends = {(each.coordinate, each.upper): each for each in _walls(diffusion)}
    queues = {
        (i, upper): _suspects(diffusion, i, upper, levels, ends.get((i, upper)))
        for i in range(diffusion.dim)
        if (levels := _levels(diffusion, i))
        for upper in (False, True)
    }
    assumed = {side: first for side, queue in queues.items() if (first := next(queue, None))}
    # Each proof may assume the other boundaries, so all are proved again whenever one falls.
    while True:
        box = ranges(diffusion.dim, [*(ends | assumed).values()])
        proved = {side: _proved(diffusion, each, box) for side, each in assumed.items()}
        if all(proved.values()):
            return tuple(_with_wall(proved.get(side), ends.get(side)) for side in sorted(ends | assumed))
        following = {
            side: assumed[side] if held else next(queues[side], None) for side, held in proved.items()
        }
        assumed = {side: each for side, each in following.items() if each}


def ranges(dim: int, ends: Sequence[Boundary]) -> Array:
    """Shape (2, dim): the least and the most that each coordinate can be."""
    box = np.repeat([[-np.inf], [np.inf]], dim, axis=1)
    for each in ends:
        box[int(each.upper), each.coordinate] = each.level
    return box


def bounds(formulas: Sequence[Node], box: Array, pinned: Mapping[int, float] | None = None) -> Array:
    """Shape (formulas, 2): proved bounds at all times and within `box`, with some coordinates `pinned`."""
    inside = np.clip(box, -_FAR, _FAR)
    inside += (_HAIR * abs(inside) + 1 / _FAR) * [[1], [-1]]
    anywhere: dict[int | Variable, Node] = {TIME: build("max", _ANY, 0)}
    for i, (low, high) in enumerate(inside.T):
        anywhere[shapes.coordinate(i)] = build("min", build("max", _ANY, low), high)
    anywhere |= {shapes.coordinate(i): Constant(level) for i, level in (pinned or {}).items()}
    return np.array(enclose(rebuild(formulas, anywhere), np.array([-_FAR]), np.array([_FAR])))[..., 0]


def _walls(diffusion: Diffusion) -> Iterator[Boundary]:
    for wall in diffusion.walls:
        kind: Kind = "absorb" if wall.absorbs else "reflect"
        yield Boundary(wall.coordinate, wall.upper, wall.level, kind, holds=wall.absorbs)


def _with_wall(natural: Boundary | None, wall: Boundary | None) -> Boundary:
    """An absorbing wall on a natural boundary still stops the path, if it can be reached."""
    if natural is None:
        assert wall is not None
        return wall
    reached = natural.kind != "remote" and natural.feller < 1 - _NEAR**0.5
    on_wall = wall is not None and wall.holds and wall.level == natural.level
    return replace(natural, kind="absorb", holds=True) if on_wall and reached else natural


def _row(diffusion: Diffusion, i: int) -> list[Node]:
    return [diffusion.drift[i].formula, *(entry.formula for entry in diffusion.noise_rows[i])]


def _levels(diffusion: Diffusion, i: int) -> list[float]:
    """Where some part of coordinate i's formulas is zero or switches, nearest the start first."""
    row, start = _row(diffusion, i), float(diffusion.start[i])
    if any(isinstance(each, Constant) for each in row[1:]) and not parts(row[:1], ("/", "^", "cos")):
        return []
    levels = {0.0, *zeros(row, diffusion, i)}
    return sorted(levels, key=lambda level: abs(level - start))[: 2 * _NEAREST]


def zeros(formulas: Sequence[Node], diffusion: Diffusion, i: int) -> list[float]:
    """The levels of coordinate i at which a sum or a comparison that reads nothing else changes sign."""
    found, y = parts(formulas, ("+", "-", "max", "min", *COMPARISONS, *FUNCTIONS)), diffusion.variables[i]
    levels: list[float] = []
    reach = _SEARCHED * (1 + abs(diffusion.start[i]))
    for part, read in zip(found, variables_of(found), strict=True):
        if read != {y} or part.operator in ("exp", "sqrt", "abs", "floor"):
            continue
        gap = part if part.operator in ("+", "-", *FUNCTIONS) else build("-", *part.arguments)
        if (line := shapes.affine(gap, diffusion.dim)) is not None:
            levels += [-line.offset / line.weights[i] + 0.0] if line.weights[i] else []
        elif part.operator not in ("+", "-") or not parts([gap], ("sin", "cos", "floor")):
            span = 10.0 if parts([gap], ("sin", "cos", "floor")) else reach
            crossings = switches(
                [build("<", 0, gap)], y, diffusion.start[i] - span, diffusion.start[i] + span
            )
            levels += [] if crossings is None else crossings[abs(crossings) > 1 / _FAR**0.5].tolist()
    return levels


def _suspects(
    diffusion: Diffusion, i: int, upper: bool, levels: list[float], wall: Boundary | None
) -> Iterator[Boundary]:
    """The levels on one side that look like boundaries at the start's time and other coordinates."""
    start, outward = diffusion.start[i], 1 if upper else -1
    for level in levels:
        if outward * (level - start) < 0 or (wall is not None and outward * (level - wall.level) > 0):
            continue
        # A factor such as (y >= 70), or rounding, puts the zero a hair beyond the level.
        beyond = np.nextafter(level, outward * np.inf) if level else outward * 1e-300
        for at in (level, beyond, level + outward * _HAIR * abs(level)):
            if found := _probe(diffusion, Boundary(i, upper, float(at), "root")):
                yield found
                break


def _probe(diffusion: Diffusion, suspect: Boundary) -> Boundary | None:
    i, near = (
        suspect.coordinate,
        _NEAR * (abs(suspect.level) or abs(diffusion.start[suspect.coordinate]) or 1),
    )
    states = np.repeat(diffusion.start[:, None], 3, axis=1)
    states[i] = suspect.level + suspect.inward * near * np.array([0, 1, 4])
    values = diffusion.evaluate(0.0, states)
    push, variance = suspect.inward * values[i], diffusion.variances(values)[i]
    with np.errstate(all="ignore"):
        exponent = float(np.nan_to_num(np.log(variance[2] / variance[1]) / math.log(16), nan=1.0))
        feller = float(np.nan_to_num(2 * push[1] * near / variance[1], posinf=_FAR))
    suspect = replace(suspect, exponent=exponent, feller=feller)
    if push[1] > 3 * push[2] > 0:
        return replace(suspect, kind="pole")
    return suspect if variance[0] == 0 and push[0] >= 0 else None


def _proved(diffusion: Diffusion, suspect: Boundary, box: Array) -> Boundary | None:
    """With its kind, if the noise is zero there and the drift never outward, whatever the rest may be."""
    if suspect.kind == "pole":
        return suspect
    row = _row(diffusion, suspect.coordinate)
    drift, *noises = bounds(row, box, {suspect.coordinate: suspect.level})
    if np.any(noises) or not (suspect.inward * drift >= 0).all():
        return None
    if all(are_smooth(row)):
        return replace(suspect, kind="remote")
    holds = bool(noises) and not drift.any() and suspect.exponent < 1 - _FLAT_EXPONENT
    kind: Kind = "stop" if holds and suspect.exponent < _FLAT_EXPONENT else "root"
    return replace(suspect, kind=kind, holds=holds, feller=suspect.feller if drift.any() else 0.0)
