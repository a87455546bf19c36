"""Exact draws of an RBM. They are slow, so each interval rests on few of them."""

from experiments.coverage.harness import Case

_LINE = {"kind": "rbm", "drift": [-1], "covariance": [[1]], "reflection": "identity"}

CASES = [
    Case(
        "one dimension at time 1",
        {"model": _LINE, "time": 1, "estimators": "exact", "measures": ["y", "y1 > 0.5"], "tolerance": 0.05},
    ),
    Case(
        "product form at time 20",
        {"model": {"kind": "symmetric", "dim": 2}, "time": 20, "estimators": "exact", "samples": 80},
        {"y1": 0.4, "y2": 0.4},
    ),
]
