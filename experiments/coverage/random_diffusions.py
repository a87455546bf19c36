"""Random diffusions, with answers from moment equations, closed forms and stationary densities."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats
from scipy.integrate import cumulative_trapezoid, quad
from scipy.linalg import expm, solve_continuous_lyapunov

from experiments.coverage.harness import Case
from rbmcli.arrays import Array

Random = np.random.Generator


def _case(name: str, model: dict[str, Any], time: Any, truths: dict[Any, Any]) -> Case:
    measures = list(dict.fromkeys(key if isinstance(key, str) else key[0] for key in truths))
    spec = {"model": {"kind": "sde", **model}, "time": time, "measures": measures}
    return Case(name, spec, {key: float(value) for key, value in truths.items()})


def _draw(rng: Random, low: float, high: float, size: Any = None) -> Any:
    """Rounded, as a user would write it."""
    return np.round(rng.uniform(low, high, size), 3).tolist()


def _cuts(rng: Random, time: float) -> list[float]:
    """From 0 to `time`, with a few random times between. Half the time, two of them are very close."""
    inner = np.array(_draw(rng, 0.05 * time, 0.95 * time, rng.integers(1, 4)))
    if rng.random() < 0.5:
        inner = np.append(inner, round(inner[0] + time * 10 ** rng.uniform(-3, -1.5), 5))
    return [0.0, *np.unique(inner).tolist(), time]


def _piecewise(cuts: list[float], values: list[float]) -> str:
    pieces = zip(values, itertools.pairwise([*cuts[:-1], 2 * cuts[-1]]), strict=True)
    return "(" + " + ".join(f"{v} * (t >= {a}) * (t < {b})" for v, (a, b) in pieces) + ")"


def _linear_drift(rng: Random, dim: int) -> tuple[Array, list[str]]:
    """A stable matrix that may also turn, and its rows as formulas."""
    turn, stretch = np.triu(rng.normal(size=(dim, dim)), 1), rng.normal(size=(dim, dim)) / 2
    slope = np.round(turn - turn.T - stretch @ stretch.T - rng.uniform(0.3, 1) * np.eye(dim), 2)
    return slope, [" + ".join(f"{a} * y{j + 1}" for j, a in enumerate(row)) for row in slope]


def linear_with_jumps(rng: Random) -> Case:
    """Its input and its noise jump in time. A short piece carries as much input as a long one."""
    dim, time = int(rng.integers(1, 4)), _draw(rng, 0.5, 4)
    (slope, rows), cuts = _linear_drift(rng, dim), _cuts(rng, time)
    inputs = np.round(rng.uniform(0, 2, len(cuts) - 1) / np.diff(cuts), 2).tolist()
    noises, start = _draw(rng, 0.1, 0.6, len(inputs)), _draw(rng, 0, 2, dim)
    mean, covariance = np.array(start), np.zeros((dim, dim))
    for length, push, noise in zip(np.diff(cuts), inputs, noises, strict=True):
        flow, rest = expm(length * slope), np.linalg.solve(slope, -push * np.eye(dim)[0])
        steady = solve_continuous_lyapunov(slope, -(noise**2) * np.eye(dim))
        mean, covariance = rest + flow @ (mean - rest), steady + flow @ (covariance - steady) @ flow.T
    rows[0] += f" + {_piecewise(cuts, inputs)}"
    level, spread = round(mean[0], 2), math.sqrt(covariance[0, 0])
    truths = {
        "sum(y^2)": mean @ mean + covariance.trace(),
        f"y1 > {level}": stats.norm.sf(level, mean[0], spread),
    }
    model = {"drift": rows, "volatility": _piecewise(cuts, noises), "start": start}
    return _case(f"{dim} coordinates, {len(inputs)} pieces", model, time, truths)


def piecewise_growth(rng: Random) -> Case:
    """Geometric Brownian motion whose rate and volatility jump, at two times."""
    cuts = _cuts(rng, 2.0)
    rates = _draw(rng, -0.2, 0.3, len(cuts) - 1)
    sigmas = np.round(np.sqrt(rng.uniform(0.005, 0.05, len(rates)) / np.diff(cuts)), 3).tolist()
    truths, times = {}, [_draw(rng, 0.8, 1.5), 2.0]
    for time in times:
        spans = np.diff(np.minimum(cuts, time))
        forward, spread = 100 * math.exp(spans @ rates), math.sqrt(spans @ np.square(sigmas))
        d = math.log(forward / 90) / spread + spread / 2
        truths["pos(y - 90)", time] = forward * stats.norm.cdf(d) - 90 * stats.norm.cdf(d - spread)
    model = {"drift": f"{_piecewise(cuts, rates)} * y", "volatility": f"{_piecewise(cuts, sigmas)} * y"}
    return _case(f"{len(rates)} pieces", {**model, "start": 100}, times, truths)


def repeating_input(rng: Random) -> Case:
    """An input that is on for a part of each period, and a staircase."""
    period, share, time = _draw(rng, 0.2, 1), _draw(rng, 0.02, 0.6), _draw(rng, 2, 6)
    on, begins = round(share * period, 4), np.arange(0, time, period)
    pulses = (np.exp(np.minimum(begins + on, time) - time) - np.exp(begins - time)).sum()
    stairs = (1 - np.exp(begins[1:] - time)).sum()
    drift = [f"(t % {period} < {on}) - y1", f"floor(t / {period}) - y2"]
    model = {"drift": drift, "volatility": [share / 4, 1]}
    return _case(f"on for {on} of {period}", model, time, {"y1": pulses, "y2": stairs})


def brownian_path(rng: Random) -> Case:
    """Functions of the path of Brownian motion with a drift, by the reflection principle."""
    drift, sigma, time = _draw(rng, -0.3, 1), _draw(rng, 0.5, 2), _draw(rng, 0.5, 2)
    level = round(rng.uniform(0.3, 1) * sigma * math.sqrt(time), 2)

    def passed(height: float, by: float) -> float:
        near, far = stats.norm.logsf([height - drift * by, height + drift * by], scale=sigma * math.sqrt(by))
        return math.exp(near) + math.exp(2 * drift * height / sigma**2 + far)

    truths = {
        f"highest(y) > {level}": passed(level, time),
        "highest(y)": quad(passed, 0, np.inf, args=(time,))[0],
        f"first(y > {level})": quad(lambda by: 1 - passed(level, by), 0, time)[0],
        "average(y)^2": (drift * time / 2) ** 2 + sigma**2 * time / 3,
        "integral(y^2)": drift**2 * time**3 / 3 + (sigma * time) ** 2 / 2,
    }
    return _case(f"level {level}", {"drift": drift, "volatility": sigma}, time, truths)


def stopped_price(rng: Random) -> Case:
    """Geometric Brownian motion stopped at a barrier: by a wall, by its formulas, or only in the measure."""
    rate, sigma, barrier = _draw(rng, -0.1, 0.1), _draw(rng, 0.2, 0.5), int(rng.integers(80, 96))
    depth, pull = math.log(barrier / 100), rate - sigma**2 / 2
    near, far = stats.norm.cdf([depth - pull, depth + pull], scale=sigma)
    way = str(rng.choice(["a wall", "formulas", "the measure"]))
    alive = f" * (y > {barrier})" * (way == "formulas")
    model = {"drift": f"{rate} * y{alive}", "volatility": f"{sigma} * y{alive}", "start": 100}
    model |= {"lower": barrier, "walls": "absorb"} if way == "a wall" else {}
    measure = f"{'lowest(y)' if way == 'the measure' else 'y'} <= {barrier}"
    return _case(f"by {way}", model, 1, {measure: near + math.exp(2 * pull * depth / sigma**2) * far})


def square_root(rng: Random) -> Case:
    """Feller's process, which may touch zero. Its law is a noncentral chi-square."""
    speed, level, start, time = (_draw(rng, 0.5, 2) for _ in range(4))
    sigma = round(math.sqrt(2 * speed * level / rng.uniform(0.7, 3)), 2)
    scale = sigma**2 * -math.expm1(-speed * time) / (4 * speed)
    law = stats.ncx2(4 * speed * level / sigma**2, start * math.exp(-speed * time) / scale, scale=scale)
    model = {"drift": f"{speed} * ({level} - y)", "volatility": f"{sigma} * sqrt(y)", "start": start}
    truths = {"y1": law.mean(), f"y < {level}": law.cdf(level)}
    return _case(f"Feller's ratio {2 * speed * level / sigma**2:.2f}", model, time, truths)


def steady_linear(rng: Random) -> Case:
    dim = int(rng.integers(1, 5))
    (slope, rows), noise = _linear_drift(rng, dim), np.array(_draw(rng, -1, 1, (dim, dim)))
    covariance = solve_continuous_lyapunov(slope, -noise @ noise.T)
    model = {"drift": rows, "volatility": noise.tolist(), "start": _draw(rng, -20, 20, dim)}
    truths = {"sum(y^2)": covariance.trace(), "abs(y1)": math.sqrt(2 * covariance[0, 0] / math.pi)}
    return _case(f"{dim} coordinates", model, "steady", truths)


def steady_law(
    drift: Callable[[Array], Array], volatility: Callable[[Array], Array], low: float, high: float
) -> tuple[Array, Array]:
    """States between two reflecting ends, and their probabilities."""
    edges = np.linspace(low, high, 200_001)
    states = (edges[:-1] + edges[1:]) / 2
    variance = volatility(states) ** 2
    logs = cumulative_trapezoid(2 * drift(states) / variance, states, initial=0) - np.log(variance)
    weights = np.exp(logs - logs.max())
    return states, weights / weights.sum()


def steady_wells(rng: Random) -> Case:
    """A tilted double well, with or without walls, and with noise that depends on the state."""
    tilt, sigma, wave = _draw(rng, 0, 0.3), _draw(rng, 0.7, 1.3), _draw(rng, 0, 0.4)
    walls = {"lower": _draw(rng, -1.5, -0.2), "upper": _draw(rng, 0.5, 2)} if rng.random() < 0.6 else {}
    states, law = steady_law(
        lambda y: y - y**3 + tilt,
        lambda y: sigma + wave * y / (1 + y**2),
        walls.get("lower", -6),
        walls.get("upper", 6),
    )
    model = {"drift": f"y - y^3 + {tilt}", "volatility": f"{sigma} + {wave} * y / (1 + y^2)", **walls}
    truths = {"y^2": law @ states**2, "y > 0": law @ (states > 0)}
    return _case("between walls" if walls else "with no walls", model, "steady", truths)


def ruin(rng: Random) -> Case:
    """Which of two absorbing walls Brownian motion ends on."""
    drift, low, high = _draw(rng, 0.1, 1), _draw(rng, -2, -0.5), _draw(rng, 0.5, 2)
    model = {"drift": drift, "volatility": 1, "lower": low, "upper": high, "walls": "absorb"}
    chance = math.expm1(2 * drift * low) / math.expm1(2 * drift * (low - high))
    return _case(f"from {low} to {high}", model, "steady", {f"y >= {high}": chance})
