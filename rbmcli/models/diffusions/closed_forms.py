"""Known answers: linear equations with additive noise, geometric Brownian motion, and linear means."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from rbmcli.arrays import Array
from rbmcli.formula import shapes
from rbmcli.formula.algebra import primitive
from rbmcli.formula.evaluate import evaluate
from rbmcli.formula.measures import Measures
from rbmcli.formula.tree import COMPARISONS, Apply, Node, apply, walk
from rbmcli.models.base import STEADY
from rbmcli.models.diffusions.diffusion import Diffusion

Quantile = Callable[[Array], Array]
"""A coordinate as a function of a standard normal."""


def truths(diffusion: Diffusion, measures: Measures, time: float) -> list[float | None]:
    dim = diffusion.dim
    if diffusion.varies_in_time or diffusion.walls:
        return [None] * len(measures)
    if (drift := _linear([e.formula for e in diffusion.drift], dim)) is None:
        return [None] * len(measures)
    if (volatility := _linear([e.formula for e in diffusion.volatility], dim)) is None:
        return [None] * len(measures)
    with np.errstate(all="ignore"):
        law = _LinearLaw(diffusion, drift, volatility, time)
        values = [law.expectation(primitive(row.formula, dim)) for row in measures.rows]
    return [value if math.isfinite(value) else None for value in values]


def _linear(formulas: list[Node], dim: int) -> Array | None:
    """A row per formula: its weights, then its offset."""
    rows = np.zeros((len(formulas), dim + 1))
    for row, formula in zip(rows, formulas, strict=True):
        if (form := shapes.affine(formula, dim)) is None:
            return None
        row[list(form.weights)], row[dim] = list(form.weights.values()), form.offset
    return rows


class _LinearLaw:
    """Whatever is not known is NaN."""

    def __init__(self, diffusion: Diffusion, drift: Array, volatility: Array, time: float) -> None:
        self.diffusion, self.time, self.drift = diffusion, time, drift
        self.volatility = np.zeros((diffusion.dim, diffusion.noises, diffusion.dim + 1))
        for entry, row in zip(diffusion.volatility, volatility, strict=True):
            self.volatility[entry.row, entry.noise] = row
        self.gaussian = not self.volatility[..., :-1].any()
        self.mean, self.covariance = self._moments()

    def _moments(self) -> tuple[Array, Array]:
        """The mean, and the covariance that the noise's constant part would give."""
        from scipy.linalg import expm, solve_continuous_lyapunov

        dim, slope, noise = self.diffusion.dim, self.drift[:, :-1], self.volatility[..., -1]
        if self.time == STEADY:
            if not self.gaussian or np.linalg.eigvals(slope).real.max() >= -1e-10 * abs(slope).max():
                return np.full(dim, np.nan), np.full((dim, dim), np.nan)
            mean = np.linalg.solve(slope, -self.drift[:, -1])
            return mean, solve_continuous_lyapunov(slope, -noise @ noise.T)
        mean = expm(self.time * np.vstack([self.drift, np.zeros(dim + 1)])) @ [*self.diffusion.start, 1]
        # Van Loan's block exponential overflows over a long time, so take a short one and double it.
        doublings = max(0, math.frexp(self.time * np.abs(slope).sum())[1])
        block = np.block([[-slope, noise @ noise.T], [np.zeros((dim, dim)), slope.T]])
        block = expm(math.ldexp(self.time, -doublings) * block)
        flow = block[dim:, dim:].T
        covariance = flow @ block[:dim, dim:]
        for _ in range(doublings):
            covariance, flow = covariance + flow @ covariance @ flow.T, flow @ flow
        return mean[:dim], covariance

    def expectation(self, formula: Node) -> float:
        if (form := shapes.affine(formula, self.diffusion.dim)) is not None:
            return float(form.offset + sum(weight * self.mean[i] for i, weight in form.weights.items()))
        read = shapes.coordinates(formula, self.diffusion.dim)
        quantile = self._quantile(read[0]) if len(read) == 1 else None
        if quantile is None:
            return math.nan
        # A lognormal has no exponential moments, though the divergence may lie too far out to be seen.
        if not self.gaussian and np.isinf(evaluate(formula, lambda name: 1e12 * self.mean[read[0]])):
            return math.nan
        return _normal_expectation(formula, quantile)

    def _quantile(self, i: int) -> Quantile | None:
        if self.gaussian:
            return lambda z: self.mean[i] + np.sqrt(self.covariance[i, i]) * z
        if np.delete(self.drift[i], i).any() or np.delete(self.volatility[i], i, axis=1).any():
            return None
        variance = self.time * np.square(self.volatility[i, :, i]).sum()
        return lambda z: self.mean[i] * np.exp(np.sqrt(variance) * z - variance / 2)


def _normal_expectation(formula: Node, quantile: Quantile) -> float:
    """By Gauss's rule between the formula's kinks and jumps. NaN unless two rules agree and the tails die."""

    def value(node: Node, z: Array) -> Array:
        return np.broadcast_to(evaluate(node, lambda name: quantile(z)), z.shape)

    grid = np.linspace(-16, 16, 3201)
    edges = [grid]
    for switch in _switches(formula):
        signs = value(switch, grid) > 0
        crossing = np.flatnonzero(signs[:-1] != signs[1:])
        low, width = grid[crossing], grid[1] - grid[0]
        while (width := width / 128) > 1e-16:
            before = (value(switch, low + width * np.arange(1, 128)[:, None]) > 0) == signs[crossing]
            low = low + width * before.sum(axis=0)
        edges.append(low)
    ends = np.unique(np.concatenate(edges))

    def pieces(points: int) -> Array:
        nodes, weights = np.polynomial.legendre.leggauss(points)
        half = np.diff(ends)[:, None] / 2
        z = ends[:-1, None] + half * (nodes + 1)
        return (half * value(formula, z) * np.exp(-z * z / 2)) @ weights / math.sqrt(math.tau)

    rough, fine = pieces(4), pieces(7)
    doubt = abs(rough - fine).sum() + abs(fine[[0, -1]]).sum()
    return float(fine.sum()) if doubt < 1e-10 * abs(fine).sum() else math.nan


def _switches(formula: Node) -> list[Node]:
    """Formulas that change sign where this one may have a kink or a jump."""
    parts = [part for part in walk(formula) if isinstance(part, Apply)]
    pairs = [apply("-", *part.arguments) for part in parts if part.operator in (*COMPARISONS, "max", "min")]
    return [*pairs, *(part.arguments[0] for part in parts if part.operator == "abs")]
