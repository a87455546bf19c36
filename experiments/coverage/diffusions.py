"""Diffusions with known answers: from closed forms, the forward equation, and Heston's transform."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.integrate import quad
from scipy.linalg import expm
from scipy.stats import norm

from experiments.coverage import random_diffusions
from experiments.coverage.harness import Case
from rbmcli.arrays import Array


def forward_law(
    drift: Callable[[Array], Array], volatility: Callable[[Array], Array], time: float, reach: float
) -> tuple[Array, Array]:
    """States within `reach` of a start at 0, and their probabilities, by central differences."""
    states, gap = np.linspace(-reach, reach, 601, retstep=True)
    spread, push = volatility(states) ** 2 / (2 * gap**2), drift(states) / (2 * gap)
    rates = np.diag((spread + push)[:-1], 1) + np.diag((spread - push)[1:], -1)
    return states, expm(time * (rates - np.diag(rates.sum(axis=1))))[len(states) // 2]


def truths_of(states: Array, law: Array) -> dict[str, float]:
    above = np.interp(1.0, (states[:-1] + states[1:]) / 2, 1 - np.cumsum(law)[:-1])
    return {"y^2": law @ states**2, "cos(y)": law @ np.cos(states), "y > 1": above}


def heston_call(rate: float, speed: float, level: float, noise: float, correlation: float) -> float:
    """Price and strike 1, time 1, and a variance that starts at its `level`. By Lewis's integral."""

    def integrand(u: float) -> float:
        b = speed - correlation * noise * (0.5 + 1j * u)
        d = np.sqrt(b**2 + noise**2 * (u**2 + 0.25))
        g, decay = (b - d) / (b + d), np.exp(-d)
        constant = speed * (b - d - 2 * np.log((1 - g * decay) / (1 - g)))
        exponent = level / noise**2 * (constant + (b - d) * (1 - decay) / (1 - g * decay))
        return float(np.exp(1j * u * rate + exponent).real / (u**2 + 0.25))

    return 1 - math.exp(-rate / 2) / math.pi * quad(integrand, 0, np.inf)[0]


def sde(drift: Any, volatility: Any, start: Any, **keys: Any) -> dict[str, Any]:
    model = {"kind": "sde", "drift": drift, "volatility": volatility, "start": start}
    return {"model": model, "time": 1, "estimators": ["adaptive-mlmc", "debiased"], **keys}


ALL = ["adaptive-mlmc", "debiased", "exact"]
ROOT = "sqrt(pos(y2))"
HESTON = sde(
    ["0.05 * y1", "5 * (0.04 - y2)"],
    [[f"y1 * {ROOT}", 0], [f"-0.125 * {ROOT}", f"0.25 * sqrt(0.75) * {ROOT}"]],
    [1, 0.04],
    measures={"call": "exp(-0.05) * pos(y1 - 1)"},
    tolerance="3%",
)
SINE = truths_of(*forward_law(np.sin, np.ones_like, 2, reach=9))
WAVY = truths_of(*forward_law(np.cos, lambda y: 1 + np.sin(y) / 2, 1, reach=8))

ORDINARY = [
    Case(
        "European call",
        sde("0.05 * y", "0.2 * y", 1, measures=["exp(-0.05) * pos(y - 1)"], estimators=ALL, tolerance="1%"),
    ),
    Case("digital option", sde("0.05 * y", "0.2 * y", 1, measures=["y > 1"], estimators=ALL, tolerance=0.01)),
    Case(
        "sine drift", sde("sin(y)", 1, 0, time=2, measures=list(SINE), estimators=ALL, tolerance=0.08), SINE
    ),
    Case(
        "wavy volatility",
        sde("cos(y)", "1 + sin(y) / 2", 0, measures=list(WAVY), estimators=ALL, tolerance=0.04),
        WAVY,
    ),
    Case("Ornstein-Uhlenbeck", sde("-2 * y", 0.5, 3, measures=["y", "y^2"], tolerance="2%")),
    Case(
        "Clark-Cameron",
        sde([0, 0], [1, "y1"], 0, measures=["y2^2", "cos(y2)"], tolerance=0.02),
        {"y2^2": 0.5, "cos(y2)": math.cosh(1) ** -0.5},
    ),
    Case("Heston", HESTON, {"call": heston_call(0.05, 5, 0.04, 0.25, -0.5)}),
]

PULSE = math.exp(-1) + 1000 * (math.exp(-0.665) - math.exp(-0.67))
VOLATILE_DAYS = "(0.2 + 0.8 * (t > 0.3) * (t < 0.31)) * y"
CALL = "exp(-0.05) * pos(y - 100)"

# Drift, volatility, start, time, measure, tolerance and the right value.
_HARD: dict[str, tuple[Any, ...]] = {
    "a step in time": ("t < 0.3", 0.1, 0, 1, "y", "1%", 0.3),
    "a pulse": ("-0.1 * y + 100 * (t > 3.3) * (t < 3.35)", 0.1, 1, 10, "y", "1%", PULSE),
    "volatile days": ("0.05 * y", VOLATILE_DAYS, 100, 1, CALL, "1%", 11.3050),
    "a smooth spike": ("1000 * exp(-((t - 0.37) / 0.001)^2)", 0.1, 0, 1, "y", "1%", math.sqrt(math.pi)),
    "shifts": ("floor(t / 0.37) % 2", 0.1, 0, 3, "y", "1%", 1.48),
    "weekdays": ("floor(t) % 7 < 5", 0.1, 0, 19.5, "y", "1%", 15),
    "a barrier": ("0.05 * y * (y > 70)", "0.2 * y * (y > 70)", 100, 1, "y <= 70", 0.005, 0.056578),
    "extinction": (0, "sqrt(pos(y))", 1, 2, "y <= 0", "3%", math.exp(-1)),
    "time above zero": ([0, "y1 > 0"], [1, 0], 0, 1, "y2 > 0.75", 0.008, 1 / 3),
    "births and deaths": ("1 - y", [[1, "-sqrt(abs(y))"]], 1, 10, "y^2", "3%", 2.0507),
    # By the backward equation, on 28,001 points.
    "a dip in the noise": (0, "1 - 0.9 * exp(-((y - 0.2) / 0.02)^2)", 0, 1, "y^2", "25%", 0.6424),
    "an oscillator": (["y2", "-y1"], [0, 1], [1, 0], 30, "y1^2 + y2^2", "5%", 31),
    "Bessel": ("1 / y", 1, 1, 1, "y^2", "3%", 4),
    "a Brownian bridge": ("-y / (1 - t)", 1, 0, 1, "highest(y)", "2%", math.sqrt(math.pi / 8)),
    "a sloping barrier": (0, 1, 0, 1, "highest(y - t) >= 1", "5%", norm.sf(2) + math.exp(-2) / 2),
    "a passage": (0.5, 1, 0, 100, "first(abs(y) >= 1)", "3%", 0.92423),
}
HARD = [
    Case(
        name,
        sde(
            drift,
            volatility,
            start,
            time=time,
            measures={"asked": measure},
            tolerance=tolerance,
            estimators="adaptive-mlmc",
        ),
        {"asked": truth},
    )
    for name, (drift, volatility, start, time, measure, tolerance, truth) in _HARD.items()
]
"""Fixed grids agree with each other on these and are wrong, or are unstable."""

CASES = [*ORDINARY, *HARD]
GENERATORS = [
    random_diffusions.linear_with_jumps,
    random_diffusions.piecewise_growth,
    random_diffusions.repeating_input,
    random_diffusions.brownian_path,
    random_diffusions.stopped_price,
    random_diffusions.square_root,
    random_diffusions.steady_linear,
    random_diffusions.steady_wells,
    random_diffusions.ruin,
]
