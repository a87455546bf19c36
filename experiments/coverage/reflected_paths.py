"""Reflected Brownian motion through time: curves, extremes, passages, averages and finite buffers."""

from __future__ import annotations

from typing import Any

import numpy as np

from experiments import buffered, models, passages
from experiments.coverage.harness import Case

_EXIT = {"kind": "rbm", "drift": 0.5, "start": 1, "upper": 2}

CASES = [
    Case(
        "leaving an interval",
        {
            "model": _EXIT,
            "time": 15,
            "measures": {"top": "first(y >= 2) < first(y <= 0)", "when": "first((y >= 2) + (y <= 0))"},
            "tolerance": "4%",
        },
        {"top": 0.73106, "when": 0.92423},
    ),
    Case(
        "the arcsine law, far from the wall",
        {
            "model": {"kind": "rbm", "drift": 0, "start": 100},
            "time": 1,
            "measures": {"long": "average(y > 100) > 0.75"},
            "tolerance": "3%",
        },
        {"long": 1 / 3},
    ),
    Case(
        "a drawdown, which is itself reflected",
        {
            "model": {"kind": "rbm", "drift": 0, "start": 100},
            "time": 1,
            "measures": {"now": "highest(y) - y", "worst": "highest(highest(y) - y)"},
            "tolerance": "3%",
        },
        {"now": np.sqrt(2 / np.pi), "worst": np.sqrt(np.pi / 2)},
    ),
]


def _coordinate(rng: np.random.Generator) -> tuple[float, float, float, float]:
    """A drift, variance, start and time, in units that span four magnitudes."""
    size, clock = 10 ** rng.uniform(-2, 2, 2)
    start = rng.choice([0, rng.uniform(0, 1)])
    return (
        rng.uniform(-1.5, 0.7) * size / clock,
        size**2 / clock,
        start * size,
        clock * 10 ** rng.uniform(-1, 1.3),
    )


def _model(drift: float, variance: float, start: float, **keys: Any) -> dict[str, Any]:
    return {"kind": "rbm", "drift": drift, "covariance": [[variance]], "start": start, **keys}


def curves(rng: np.random.Generator) -> Case:
    """The model's own closed form judges each row."""
    drift, variance, start, end = _coordinate(rng)
    times = np.sort(end * 10 ** rng.uniform(-2, 0, rng.integers(2, 12))).tolist()
    return Case(f"{len(times)} times", {"model": _model(drift, variance, start), "time": times})


def peaks(rng: np.random.Generator) -> Case:
    drift, variance, start, time = _coordinate(rng)
    mean = passages.mean_highest(drift, variance, start, time)
    level = start + (mean - start) * rng.uniform(0.3, 1.4)
    chance, wait = passages.passage(drift, variance, start, level, time)
    measures = {"peak": "highest(y)", "reached": f"highest(y) > {level}", "when": f"first(y > {level})"}
    spec = {"model": _model(drift, variance, start), "time": time, "measures": measures, "tolerance": "5%"}
    return Case(f"reached with chance {chance:.2f}", spec, {"peak": mean, "reached": chance, "when": wait})


def one_buffer(rng: np.random.Generator) -> Case:
    drift, variance, start, time = _coordinate(rng)
    upper = start + (passages.mean_highest(drift, variance, start, time) - start) * rng.uniform(0.2, 1.3)
    chance, wait = passages.passage(drift, variance, start, upper, time)
    share = passages.integral(drift, variance, start, upper, time, lambda y: y > upper / 4) / time
    rows = {
        "level": ("y", buffered.at_a_time(drift, variance, upper, start, time)[0]),
        "area": ("integral(y)", passages.integral(drift, variance, start, upper, time, lambda y: y)),
        "share": (f"average(y > {upper / 4})", share),
        "full": (f"first(y >= {upper})", wait),
    }
    measures, truths = ({name: row[part] for name, row in rows.items()} for part in range(2))
    spec = {"model": _model(drift, variance, start, upper=upper), "time": time, "measures": measures}
    return Case(f"filled with chance {chance:.2f}", spec | {"tolerance": "4%"}, truths)


def pushed_pair(rng: np.random.Generator) -> Case:
    """A tandem, or two coordinates that push each other, until one or their sum reaches a level."""
    back = rng.choice([0, rng.uniform(0, 0.7)])
    model = {
        **models.HARRISON_TANDEM,
        "drift": rng.uniform(-1, 0.4, 2).tolist(),
        "reflection": [[1, -back], [-rng.uniform(0.3, 1), 1]],
        "upper": [3, 3],
    }
    quantity, weights = (("y2", [0, 1]), ("y1 + y2", [1, 1]))[rng.integers(2)]
    level, time = rng.choice([1, 1.5, 2]), rng.uniform(1, 4)
    chance, wait = passages.passage_of_a_pair(model, weights, level, time)
    measures = {"reached": f"highest({quantity}) > {level}", "when": f"first({quantity} > {level})"}
    spec = {"model": model, "time": time, "measures": measures, "tolerance": "6%"}
    return Case(f"{quantity} > {level}", spec, {"reached": chance, "when": wait})


GENERATORS = [curves, peaks, one_buffer, pushed_pair]
