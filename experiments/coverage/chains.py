"""Chains at a step, and random ones in steady state too."""

from pathlib import Path

import numpy as np
from scipy import stats

from experiments.coverage.harness import Case
from rbmcli.arrays import Array

RATE = "0.75 + 0.5 * cos(pi * t / 50)"
GTD1 = {"kind": "gtd1", "rate": RATE}
GARCH = {"kind": "garch", "w": 1.76e-6, "alpha": 0.06, "beta": 0.9, "start": 1e-4}
MTGI1 = {"kind": "mtgi1", "rate": RATE, "service": {"dist": "pareto", "scale": 2, "shape": 3}}
AUTOREGRESSION = {"kind": "custom", "file": str(Path(__file__).parents[2] / "configs" / "autoregression.py")}
HIDDEN_LEVEL = {"kind": "custom", "file": str(Path(__file__).parent / "steps" / "hidden_level.py")}
BREAKDOWN = {"kind": "custom", "file": str(Path(__file__).parent / "steps" / "breakdown.py")}
OTHERS = ["mc", "rdr", "truncated-mlmc"]
"""The default, ddr, has wider cases of its own."""
FEW_POINTS = {"qmc": {"points": 64}}
_LENGTHS = np.arange(300)

# The garch and mtgi1 probabilities are Kahalé's (2018, Tables 12 and 15), with errors far below these.
CASES = [
    Case(
        "gtd1 at 300 steps",
        {"model": GTD1, "time": 300, "measures": ["y", "y > 4"], "estimators": OTHERS, "tolerance": "3%"},
    ),
    Case(
        "gtd1 at three phases of its rate",
        {"model": GTD1, "measures": ["y", "y > 4"], "tolerance": "3%", "sweep": {"time": [300, 310, 325]}},
    ),
    Case(
        "gtd1, a rare length",
        {"model": GTD1, "time": 150, "measures": ["y > 16"], "estimators": ["ddr"], "tolerance": "20%"},
    ),
    Case(
        "gtd1 at 10,050 steps, from few runs and no pilot",
        {
            "model": GTD1,
            "time": 10_050,
            "estimators": {"rdr": {"redraw": "explicit"}, "ddr": {"redraw": "explicit"}},
            "samples": 24,
        },
    ),
    Case(
        "garch at 1,250 steps",
        {"model": GARCH, "time": 1250, "measures": ["y", "y > 4.4e-5"], "estimators": OTHERS, "samples": 64},
        {"y > 4.4e-5": 0.39348},
    ),
    Case(
        "garch at the paper's three lengths",
        {
            "model": GARCH,
            "measures": ["y", "y > 4.4e-5"],
            "samples": 64,
            "sweep": {"time": [1250, 2500, 5000]},
        },
        {"y > 4.4e-5": 0.39348},
    ),
    Case(
        "mtgi1 at time 1,000",
        {"model": MTGI1, "time": 1000, "measures": ["y > 1"], "estimators": [*OTHERS, "ddr"], "samples": 64},
        {"y > 1": 0.85378},
    ),
    Case(
        "gtd1 by Sobol points",
        {"model": GTD1, "time": 20, "measures": ["y", "y > 4"], "estimators": FEW_POINTS, "tolerance": "3%"},
    ),
    Case("garch by Sobol points", {"model": GARCH, "time": 20, "estimators": FEW_POINTS}),
    Case(
        "mtgi1 by Sobol points, settled into an M/M/1 queue",
        {
            "model": {"kind": "mtgi1", "rate": 2, "service": {"dist": "exponential", "mean": 0.2}},
            "time": 20,
            "measures": ["y > 0"],
            "estimators": FEW_POINTS,
            "tolerance": "5%",
        },
        {"y > 0": 0.4},
    ),
    Case(
        "a random walk, which never forgets",
        {
            "model": {**AUTOREGRESSION, "params": {"keep": 1}},
            "time": 20,
            "measures": ["y^2", "y > 0"],
            "estimators": ["rdr", "ddr", "truncated-mlmc"],
            "tolerance": "5%",
        },
        {"y^2": 20, "y > 0": 0.5},
    ),
]


def garch_moments(w: float, alpha: float, beta: float, start: float, steps: int) -> tuple[float, float]:
    """E y and E y^2, by their recursion."""
    mean, square, keep = start, start**2, alpha + beta
    for _ in range(steps):
        mean, square = w + keep * mean, w**2 + 2 * w * keep * mean + (keep**2 + 2 * alpha**2) * square
    return mean, square


def random_garch(rng: np.random.Generator) -> Case:
    alpha, steps = rng.uniform(0.02, 0.15), int(10 ** rng.uniform(0.5, 2.7))
    w, beta = 10 ** rng.uniform(-7, 0), 1 - alpha - 10 ** rng.uniform(-1.5, -0.5)
    model = {"w": w, "alpha": alpha, "beta": beta, "start": w * 10 ** rng.uniform(0, 2)}
    steady = rng.random() < 0.3
    mean, square = garch_moments(**model, steps=5000 if steady else steps)
    spec = {"model": {"kind": "garch", **model}, "time": "steady" if steady else steps}
    measure, truth = ("y^2", square) if rng.random() < 0.5 else ("y", mean)
    name = f"{measure} with alpha {alpha:.3f}, beta {beta:.3f}, time {spec['time']}"
    return Case(name, {**spec, "measures": {"moment": measure}}, {"moment": truth})


def _seasons(rng: np.random.Generator, steps: int) -> tuple[dict, Array]:
    """A random `gtd1`, and the law of its length at each step from 0, carried forward step by step."""
    load, period = rng.uniform(0.6, 0.95), rng.uniform(5, 80)
    swing, laws = load * rng.uniform(0, 0.6), [1.0 * (_LENGTHS == 0)]
    for rate in load + swing * np.sin(np.arange(1, steps + 1) / period):
        arrived = np.convolve(laws[-1], stats.poisson.pmf(_LENGTHS[:30], rate))
        laws.append(arrived[1 : len(_LENGTHS) + 1] + arrived[0] * (_LENGTHS == 0))
    return {"kind": "gtd1", "rate": f"{load!r} + {swing!r} * sin(t / {period!r})"}, np.array(laws)


def _fine(rng: np.random.Generator, law: Array, rarest: float) -> tuple[float, int]:
    """A fine, and the length above which it is due. It is as large as leaves the variance affordable."""
    level = int(np.searchsorted(np.cumsum(law), 1 - 10 ** rng.uniform(np.log10(rarest), -1)))
    return float(law @ _LENGTHS / np.sqrt(law[level + 1 :].sum()) * rng.uniform(0.3, 2)), level


def seasonal_queue(rng: np.random.Generator) -> Case:
    """`gtd1` with a fine for a long queue."""
    model, laws = _seasons(rng, steps := int(rng.integers(10, 150)))
    fine, level = _fine(rng, laws[-1], 3e-4)
    spec = {
        "model": model,
        "time": steps,
        "measures": {"cost": f"y + {fine!r} * (y > {level})"},
        "estimators": ["ddr", "ddr", "rdr", "mc"][rng.integers(4)],
    }
    truth = laws[-1] @ (_LENGTHS + fine * (level < _LENGTHS))
    return Case(f"a fine of {fine:.3g} above {level} at step {steps}", spec, {"cost": truth})


def seasonal_totals(rng: np.random.Generator) -> Case:
    """The same at two times, with the fines added up along the path."""
    times = sorted(rng.choice(np.arange(10, 60), 2, replace=False).tolist())
    model, laws = _seasons(rng, times[-1])
    fine, level = _fine(rng, laws[: times[0]].mean(axis=0), 1e-3)
    costs = laws @ (_LENGTHS + fine * (level < _LENGTHS))
    measures = {"length": "y", "total": f"integral(y + {fine!r} * (y > {level}))", "idle": "average(y == 0)"}
    truths: dict = {("length", time): laws[time] @ _LENGTHS for time in times}
    truths |= {("total", time): costs[:time].sum() for time in times}
    truths |= {("idle", time): laws[:time, 0].mean() for time in times}
    return Case(
        f"fines above {level} to {times}", {"model": model, "time": times, "measures": measures}, truths
    )


def breakdown(rng: np.random.Generator) -> Case:
    """A user's chain that is seldom broken by its last step, and then has been for long."""
    steps, share = int(10 ** rng.uniform(1.5, 2.7)), 10 ** rng.uniform(-3, -1)
    params = {"quick": rng.uniform(0, 0.7), "chance": share / steps, "lift": rng.uniform(0.2, 1) / share**0.5}
    mean = 0.0
    for broken in 1 - (1 - params["chance"]) ** np.arange(1, steps + 1):
        mean = params["quick"] * mean + (1 - params["quick"]) * (3 + params["lift"] * broken)
    spec = {"model": {**BREAKDOWN, "params": params}, "time": steps, "measures": ["y1"]}
    return Case(f"{share:.2%} broken by step {steps}", spec, {"y1": mean})


def hidden_level(rng: np.random.Generator) -> Case:
    """A user's chain whose measure never reads the slow coordinate that steers it."""
    params = {
        "quick": rng.uniform(-0.5, 0.8),
        "slow": 1 - 10 ** rng.uniform(-3, -1),
        "pull": 10 ** rng.uniform(-1.5, 0.5),
        "wobble": rng.uniform(0, 0.3) * (rng.random() < 0.7),
    }
    params["wobble"] *= np.sqrt(1 - params["slow"] ** 2)
    spec = {"model": {**HIDDEN_LEVEL, "params": params}, "measures": ["y1"]}
    return Case(f"memory {1 / (1 - params['slow']):.0f}", spec, {"y1": 3 + params["pull"]})


GENERATORS = [random_garch, seasonal_queue, seasonal_totals, breakdown, hidden_level]
