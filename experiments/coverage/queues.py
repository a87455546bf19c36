"""Queues and other contracting chains in steady state."""

from experiments.coverage.chains import AUTOREGRESSION, GARCH
from experiments.coverage.harness import Case


def exponential(mean: float) -> dict:
    return {"dist": "exponential", "mean": mean}


def single_server(service: dict) -> dict:
    return {"kind": "gg1", "interarrival": exponential(1), "service": service}


MM1 = single_server(exponential(0.7))
FORK_JOIN = {"kind": "fork-join", "interarrival": exponential(1), "service": [exponential(0.6)] * 2}
BOTH = ["importance", "debiased"]

CASES = [
    Case("M/M/1", {"model": MM1, "measures": ["y", "y > 3"], "estimators": BOTH, "tolerance": "4%"}),
    Case("M/M/1, a tail of 1e-12", {"model": MM1, "measures": ["y > 63.64"], "tolerance": "3%"}),
    Case("M/M/1 in light traffic", {"model": single_server(exponential(0.05)), "tolerance": "5%"}),
    Case(
        "M/D/1",
        {
            "model": single_server({"dist": "deterministic", "value": 0.7}),
            "estimators": BOTH,
            "tolerance": "4%",
        },
    ),
    Case(
        "M/G/1, lognormal service",
        {"model": single_server({"dist": "lognormal", "mean": 0.5, "scv": 2}), "tolerance": "5%"},
    ),
    Case(
        "M/G/1, Pareto service of shape 5",
        {"model": single_server({"dist": "pareto", "scale": 2, "shape": 5}), "tolerance": "5%"},
    ),
    Case(
        "M/G/1, Pareto service of shape 3, the chance of waiting",
        {
            "model": single_server({"dist": "pareto", "scale": 1, "shape": 3}),
            "measures": ["y > 0"],
            "tolerance": "3%",
        },
        {"y > 0": 0.5},
    ),
    Case(
        "M/G/1, Pareto service of shape 3, a mean with infinite variance",
        {"model": single_server({"dist": "pareto", "scale": 1, "shape": 3}), "tolerance": "8%"},
    ),
    Case("two-server fork-join", {"model": FORK_JOIN, "estimators": BOTH, "tolerance": "3%"}),
    Case("garch in steady state", {"model": GARCH}),
    Case(
        "autoregression in steady state",
        {"model": {**AUTOREGRESSION, "params": {"keep": 0.6}}, "measures": ["y^2"], "tolerance": "3%"},
        {"y^2": 1 / (1 - 0.6**2)},
    ),
]
