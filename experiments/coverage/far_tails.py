"""Chances from 1e-4 down to 1e-10, for which a spec that names no estimator gets `splitting`."""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import expm

from experiments import models
from experiments.coverage.harness import Case

_ONE = {"kind": "rbm", "drift": -1}


def _case(name: str, model: models.Spec, measure: str, truth: float | None = None, **spec: object) -> Case:
    keys = {"model": model, "measures": {"tail": measure}, "tolerance": "20%", **spec}
    return Case(name, keys, {} if truth is None else {"tail": truth})


def _sum_exceeds(means: np.ndarray, level: float) -> float:
    """For independent exponentials: a chain that passes through one phase for each has not ended yet."""
    rates = 1 / means
    return float(expm(level * (np.diag(rates[:-1], 1) - np.diag(rates)))[0].sum())


def rare_in_product_form(rng: np.random.Generator) -> Case:
    """A coordinate, a weighted sum or a maximum, in a line or a dense network."""
    dim, surprise = int(rng.integers(2, 6)), rng.uniform(math.log(1e4), math.log(1e10))
    if rng.random() < 1 / 3:
        name, model = "line", models.product_form_line(np.exp(rng.uniform(-0.7, 0.7, dim)).tolist())
    else:
        name, model = "network", models.random_product_form(dim, int(rng.integers(2**31)))
    means, weights = models.product_form_means(model), np.round(rng.uniform(0.5, 2, dim), 2)
    match rng.integers(3):
        case 0:
            index = int(rng.integers(dim))
            measure, truth = f"y{index + 1} > {surprise * means[index]}", math.exp(-surprise)
        case 1:
            level = (surprise - 1) * (weights * means).max() + weights @ means
            total = " + ".join(f"{weight} * y{i + 1}" for i, weight in enumerate(weights))
            measure, truth = f"{total} > {level}", _sum_exceeds(weights * means, level)
        case _:
            level = surprise * means.max()
            measure, truth = f"max(y) > {level}", -math.expm1(np.log1p(-np.exp(-level / means)).sum())
    return _case(f"{name} of {dim}, {measure}", model, measure, truth)


def rare_in_a_network(rng: np.random.Generator) -> Case:
    """Erlang's loss with a random service time, or the last of some exponential stations in a line."""
    surprise = rng.uniform(math.log(1e4), math.log(1e8))
    if rng.random() < 1 / 2:
        load, servers, lost, scv = rng.uniform(0.5, 6), 0, 1.0, float(rng.choice([0.4, 1, 3]))
        while lost > math.exp(-surprise):
            servers += 1
            lost = load * lost / (servers + load * lost)
        station = {"name": "s1", "arrival_rate": load, "service_mean": 1, "service_scv": scv}
        model = {"kind": "network", "stations": [station | {"servers": servers, "capacity": servers}]}
        return _case(f"{servers} servers with SCV {scv:g}, lost", model, "lost(s1)", lost)
    loads = rng.uniform(0.2, 0.7, rng.integers(1, 4))
    level = int(surprise / -math.log(loads[-1]))
    measure = f"number(s{len(loads)}) > {level}"
    return _case(
        f"line of {len(loads)}, {measure}", models.line(loads.tolist()), measure, loads[-1] ** (level + 1)
    )


CASES = [
    _case("Harrison's tandem, the sum", models.HARRISON_TANDEM, "y1 + y2 > 20"),
    _case("Harrison's tandem, the second queue", models.HARRISON_TANDEM, "y2 > 15"),
    _case("one dimension at a time", _ONE, "y > 5", time=1),
    _case("near the top of a buffer", {**_ONE, "upper": 10}, "y > 9.5"),
    # Without drift the path is the size of a Brownian motion, which leaves by either side.
    _case(
        "a peak by a time", {"kind": "rbm", "drift": 0}, "highest(y) > 6", 2 * math.erfc(6 / 2**0.5), time=1
    ),
]
GENERATORS = [rare_in_product_form, rare_in_a_network]
