"""The `rng` that a user's step draws from. One class serves both Python and compiled code."""

from __future__ import annotations

import functools
import inspect
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.experimental import structref
from numba.extending import overload_method, register_jitable

from rbmcli.arrays import Array
from rbmcli.kernels.random import elementary, variates
from rbmcli.kernels.random.noise import keyed_uniform, within_cell

_LARGEST_COUNT = 2**53


class Rng:
    """Methods have the names and arguments of NumPy's Generator, and draw one number each."""

    def __init__(self, points: Array | None) -> None:
        self.points: Array = np.empty((0, 0, 0)) if points is None else points
        self.slots: int = self.points.shape[1]
        self.seek(np.uint64(0), 0, 0)

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(f"rng has no {name}; it has {', '.join(DRAWS)}")

    def seek(self, key: np.uint64, step: int, lane: int) -> None:
        self.key, self.step, self.lane, self.slot = key, step, lane, 0

    def random(self) -> float:
        u = keyed_uniform(self.key, self.step, self.slot)
        if self.slot < self.slots:
            u = within_cell(self.points[self.step, self.slot, self.lane], u)
        self.slot += 1
        return u

    def uniform(self, low: float = 0.0, high: float = 1.0) -> float:
        return low + (high - low) * self.random()

    def integers(self, low: int, high: int | None = None) -> int:
        first, end = (0, int(low)) if high is None else (int(low), int(high))
        if first >= end:
            raise ValueError("integers needs low < high")
        return first + int((end - first) * self.random())

    def standard_normal(self) -> float:
        return elementary.normal_quantile(self.random())

    def normal(self, loc: float = 0.0, scale: float = 1.0) -> float:
        if not scale >= 0:
            raise ValueError("normal needs scale >= 0")
        return loc + scale * self.standard_normal()

    def lognormal(self, mean: float = 0.0, sigma: float = 1.0) -> float:
        return math.exp(self.normal(mean, sigma))

    def exponential(self, scale: float = 1.0) -> float:
        if not scale >= 0:
            raise ValueError("exponential needs scale >= 0")
        return -scale * elementary.log(1 - self.random())

    def gamma(self, shape: float, scale: float = 1.0) -> float:
        if not (0 < shape < math.inf and scale >= 0):
            raise ValueError("gamma needs a finite shape > 0 and scale >= 0")
        return scale * variates.gamma(float(shape), self.random())

    def beta(self, a: float, b: float) -> float:
        part = self.gamma(a, 1.0)
        return part / (part + self.gamma(b, 1.0))

    def pareto(self, a: float) -> float:
        if not a > 0:
            raise ValueError("pareto needs a > 0")
        return math.expm1(self.exponential(1 / a))

    def weibull(self, a: float) -> float:
        if not a > 0:
            raise ValueError("weibull needs a > 0")
        return self.exponential(1.0) ** (1 / a)

    def poisson(self, lam: float = 1.0) -> int:
        if not 0 <= lam <= 1e12:
            raise ValueError("poisson needs a mean from 0 to 1e12")
        return variates.poisson(float(lam), self.random())

    def binomial(self, n: int, p: float) -> int:
        if not (0 <= n <= _LARGEST_COUNT and n == int(n) and 0 <= p <= 1):
            raise ValueError("binomial needs a whole n >= 0 and 0 <= p <= 1")
        return variates.binomial(int(n), float(p), self.random())

    def geometric(self, p: float) -> int:
        if not 1e-15 <= p <= 1:
            raise ValueError("geometric needs 1e-15 <= p <= 1")
        wait = self.exponential(1.0)
        return 1 if p == 1 else 1 + int(wait / -math.log1p(-p))


_METHODS = {
    name: method for name, method in vars(Rng).items() if inspect.isfunction(method) and name[0] != "_"
}
DRAWS = sorted(set(_METHODS) - {"seek"})


@structref.register
class _RngType(types.StructRef):
    pass


_RNG = _RngType(
    [
        ("key", types.uint64),
        ("points", types.float64[:, :, ::1]),
        *((name, types.int64) for name in ("step", "lane", "slot", "slots")),
    ]
)


def _offer(method: Callable[..., Any]) -> None:
    @overload_method(_RngType, method.__name__, jit_options={"forceinline": True})
    @functools.wraps(method)
    def choose(*arguments: Any, **named: Any) -> Callable[..., Any]:
        return method


for _method in _METHODS.values():
    _offer(_method)


@register_jitable
def compiled_rng(points: Array | None) -> Any:
    """An `Rng` for compiled code, which draws from the quasi-random `points` if there are any."""
    rng = structref.new(_RNG)
    if points is None:
        rng.points, rng.slots = np.empty((0, 0, 0)), 0
    else:
        rng.points, rng.slots = points, points.shape[1]
    return rng
