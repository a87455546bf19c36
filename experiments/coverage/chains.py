"""Chains at a step."""

from pathlib import Path

from experiments.coverage.harness import Case

RATE = "0.75 + 0.5 * cos(pi * t / 50)"
GTD1 = {"kind": "gtd1", "rate": RATE}
GARCH = {"kind": "garch", "w": 1.76e-6, "alpha": 0.06, "beta": 0.9, "start": 1e-4}
MTGI1 = {"kind": "mtgi1", "rate": RATE, "service": {"dist": "pareto", "scale": 2, "shape": 3}}
AUTOREGRESSION = {"kind": "custom", "file": str(Path(__file__).parents[2] / "configs" / "autoregression.py")}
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
