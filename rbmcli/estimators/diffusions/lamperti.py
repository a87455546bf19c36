"""The Lamperti transform of a scalar diffusion, with proved bounds on what Beskos and Roberts need.

X = integral of dy / volatility has volatility 1 and drift alpha. Its inverse y(x) solves y' = volatility(y),
which is tabulated to rounding error. The bounds hold over every state that a path can reach.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from rbmcli.arrays import Array
from rbmcli.errors import SpecError, excerpt
from rbmcli.formula.algebra import ONE, build, fold
from rbmcli.formula.derivative import derivatives
from rbmcli.formula.intervals import enclose
from rbmcli.formula.tree import COMPARISONS, Apply, Node
from rbmcli.models.diffusions.diffusion import Diffusion
from rbmcli.models.program import Program

# Noise carries a path this many standard deviations beyond its drift with probability below 1e-22.
_DEVIATIONS = 10
_DEGREE = 16
_MOST_PIECES = 2000
_CELLS = 4096
_NODES = chebyshev.chebpts2(_DEGREE)
# From a function's values at the nodes to the series of its integral from -1.
_INTEGRAL = chebyshev.chebint(np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE - 1)), lbnd=-1)
_AT_NODES = chebyshev.chebvander(_NODES, _DEGREE)


def refusal(reason: str) -> SpecError:
    return SpecError(f"exact cannot serve this diffusion: {reason}", "Use debiased or adaptive-mlmc")


@dataclass(frozen=True)
class Transform:
    edges: Array
    series: Array
    """y(x) between each pair of edges, as a Chebyshev series. The start is x = 0."""
    functions: tuple[Program, Program]
    """alpha and phi = (alpha^2 + alpha') / 2, as functions of y."""
    bounds: Array
    """A row (low, high) for each."""
    states: tuple[float, float]
    """The range of y over which they hold."""


@dataclass(frozen=True)
class _Side:
    """The part of the table on one side of the start, in order outward."""

    edges: list[float]
    series: list[Array]
    states: list[float]


def transform(diffusion: Diffusion, time: float) -> Transform:
    """Raises `SpecError` with the reason if the diffusion does not qualify."""
    if diffusion.dim > 1 or diffusion.noises > 1:
        raise refusal("it needs one coordinate and one Brownian motion")
    if diffusion.walls:
        raise refusal("it has walls")
    if diffusion.varies_in_time:
        raise refusal("its formulas depend on t")
    if not diffusion.volatility or not diffusion.evaluate(0.0, diffusion.start[:, None])[1, 0]:
        raise refusal("its volatility is 0 at the start")
    drift, volatility = (entry.formula for entry in diffusion.coefficients)
    y = diffusion.variables[0]
    alpha = build("-", build("/", drift, volatility), build("/", *derivatives([volatility], {y: ONE}), 2))
    phi = build("/", build("+", build("^", alpha, 2), *derivatives([alpha], {y: volatility})), 2)

    (below, low_bounds), (above, high_bounds) = (_reach(diffusion, alpha, phi, time, way) for way in (-1, 1))
    states = np.sort([*below.states, *above.states])
    _refuse_jumps(alpha, *_cells(states))
    series = np.array([*(row * (-1) ** np.arange(_DEGREE + 1) for row in below.series[::-1]), *above.series])
    matters = abs(series) > 1e-16 * abs(series).max(axis=1, keepdims=True)
    return Transform(
        np.array([*below.edges[:0:-1], *above.edges]),
        series[:, : np.flatnonzero(matters.any(axis=0))[-1] + 1].copy(),
        (Program([alpha], [y]), Program([phi], [y])),
        np.column_stack(
            [np.minimum(low_bounds, high_bounds)[:, 0], np.maximum(low_bounds, high_bounds)[:, 1]]
        ),
        (states[0], states[-1]),
    )


def _reach(diffusion: Diffusion, alpha: Node, phi: Node, time: float, way: int) -> tuple[_Side, Array]:
    """One side's table and bounds, out to a distance that the outward drift found there cannot exceed."""
    reach = noise = _DEVIATIONS * math.sqrt(time)
    for _ in range(8):
        side = _tabulate(diffusion, way * 1.05 * reach)
        states = np.sort(side.states)
        bounds = np.array([_bounds(alpha, states, 1 / math.sqrt(time)), _bounds(phi, states, 1 / time)])
        needed = noise + time * max(0.0, *(way * bounds[0]))
        if needed <= 1.05 * reach:
            return side, bounds
        if (reach := needed + 0.5 * (needed - reach)) > 1e6 * noise:
            break
    raise refusal("phi is unbounded, because the drift pushes outward ever faster")


def _tabulate(diffusion: Diffusion, end: float) -> _Side:
    entry = diffusion.volatility[0]
    volatility = Program([entry.formula], diffusion.variables)
    side, length = _Side([0.0], [], [diffusion.start[0]]), end
    for _ in range(_MOST_PIECES):
        left = end - side.edges[-1]
        length = min(length, left, key=abs)
        if (series := _piece(volatility, side.states[-1], length)) is None:
            length /= 2
            if abs(length) < 1e-9 * abs(end):
                break
            continue
        side.series.append(series)
        side.states.append(series.sum())
        side.edges.append(side.edges[-1] + length)
        if length == left:
            return side
        length *= 1.5
    raise refusal(
        f"the Lamperti transform ends near y = {side.states[-1]:.4g}, which paths can reach. There the "
        f"volatility {excerpt(entry.text)} vanishes, is not smooth or grows too fast"
    )


def _piece(volatility: Program, start: float, length: float) -> Array | None:
    """The series of y over `length` by Picard's iteration, or None if it is not accurate to rounding."""
    values = np.full(_DEGREE, start)
    with np.errstate(all="ignore"):
        for _ in range(40):
            slopes = volatility(values[None])[0]
            series = _INTEGRAL @ slopes * (length / 2)
            series[0] += start
            values, before = _AT_NODES @ series, values
            rounding = 2e-15 * abs(values).max()
            if not (math.isfinite(rounding) and (np.sign(slopes) * np.sign(slopes[0]) > 0).all()):
                return None
            if abs(values - before).max() <= rounding:
                return series if abs(series[-3:]).max() <= rounding else None
    return None


def _cells(edges: Array) -> tuple[Array, Array]:
    """The lower and upper ends of small cells that cover the range of the sorted `edges`."""
    return _split(edges[:-1], edges[1:], math.ceil(_CELLS / len(edges)))


def _split(low: Array, high: Array, parts: int) -> tuple[Array, Array]:
    edges = np.linspace(low, high, parts + 1, axis=1)
    return edges[:, :-1].ravel(), edges[:, 1:].ravel()


def _bounds(formula: Node, edges: Array, unit: float) -> tuple[float, float]:
    """Proved bounds. A cell is split again if its bounds are loose, next to the values seen and `unit`."""
    low, high = _cells(edges)
    points = np.append(low, high[-1])
    [(seen, _)] = enclose([formula], points, points)
    slack = 0.1 * (seen.max() - seen.min() + unit)
    for _ in range(4):
        [(least, most)] = enclose([formula], low, high)
        loose = ~((least >= seen.min() - slack) & (most <= seen.max() + slack))
        if not loose.any() or len(low) > 8 * _CELLS:
            break
        finer = _split(low[loose], high[loose], 8)
        low, high = np.append(low[~loose], finer[0]), np.append(high[~loose], finer[1])
    else:
        [(least, most)] = enclose([formula], low, high)
    if (unbounded := ~np.isfinite(most - least)).any():
        worst = low[unbounded][np.argmin(abs(low[unbounded]))]
        raise refusal(
            f"phi is undefined or has no provable bound near y = {worst:.4g}, which paths can reach"
        )
    return least.min(), most.max()


def _refuse_jumps(alpha: Node, low: Array, high: Array) -> None:
    """A jump in alpha adds a local time to the likelihood ratio, which the method leaves out."""
    comparisons: list[Node] = []

    def collect(node: Node, _: list[None]) -> None:
        if isinstance(node, Apply) and node.operator in COMPARISONS:
            comparisons.append(node)

    fold([alpha], collect)
    for always, ever in enclose(comparisons, low, high):
        if (changes := (always != always[0]) | (ever != always[0])).any():
            raise refusal(
                f"the drift has a jump, or the volatility a kink, near y = {high[np.argmax(changes)]:.3g}"
            )
