"""Chains at a step, and random ones in steady state too."""

from pathlib import Path

import numpy as np
from scipy import stats

from experiments.coverage.harness import Case

RATE = "0.75 + 0.5 * cos(pi * t / 50)"
GTD1 = {"kind": "gtd1", "rate": RATE}
GARCH = {"kind": "garch", "w": 1.76e-6, "alpha": 0.06, "beta": 0.9, "start": 1e-4}
MTGI1 = {"kind": "mtgi1", "rate": RATE, "service": {"dist": "pareto", "scale": 2, "shape": 3}}
AUTOREGRESSION = {"kind": "custom", "file": str(Path(__file__).parents[2] / "configs" / "autoregression.py")}
HIDDEN_LEVEL = {"kind": "custom", "file": str(Path(__file__).parent / "steps" / "hidden_level.py")}
OTHERS = ["mc", "rdr", "truncated-mlmc"]
"""The default, ddr, has wider cases of its own."""
FEW_POINTS = {"qmc": {"points": 64}}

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


def seasonal_queue(rng: np.random.Generator) -> Case:
    """`gtd1` with a fine for a long queue, against its law carried forward step by step."""
    load, period, steps = rng.uniform(0.6, 0.95), rng.uniform(5, 80), int(rng.integers(10, 150))
    swing, lengths = load * rng.uniform(0, 0.6), np.arange(300)
    law = 1.0 * (lengths == 0)
    for rate in load + swing * np.sin(np.arange(1, steps + 1) / period):
        arrived = np.convolve(law, stats.poisson.pmf(lengths[:30], rate))
        law = arrived[1 : len(law) + 1] + arrived[0] * (lengths == 0)
    level = int(np.searchsorted(np.cumsum(law), 1 - 10 ** rng.uniform(-3.5, -1)))
    fine = float(law @ lengths / np.sqrt(law[level + 1 :].sum()) * rng.uniform(0.3, 2))
    spec = {
        "model": {"kind": "gtd1", "rate": f"{load!r} + {swing!r} * sin(t / {period!r})"},
        "time": steps,
        "measures": {"cost": f"y + {fine!r} * (y > {level})"},
        "estimators": ["ddr", "ddr", "rdr", "mc"][rng.integers(4)],
    }
    truth = law @ (lengths + fine * (lengths > level))
    return Case(f"a fine of {fine:.3g} above {level} at step {steps}", spec, {"cost": truth})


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


GENERATORS = [random_garch, seasonal_queue, hidden_level]
