"""Quantiles, spreads, differences between scenarios and derivatives, on laws known in closed form."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from experiments.coverage.harness import Case
from experiments.coverage.markov import random_chain

_LEVELS = (0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99)


@dataclass(frozen=True)
class Law:
    """Of one quantity."""

    mean: float
    variance: float
    quantile: Callable[[float], float]
    tail: Callable[[float], float]


@dataclass(frozen=True)
class Dialled:
    """A spec, and the law of its `quantity` as a function of the value of one `key`."""

    name: str
    spec: dict[str, Any]
    quantity: str
    key: str
    value: float
    law: Callable[[float], Law]


def _law_of(frozen: Any) -> Law:
    return Law(frozen.mean(), frozen.var(), frozen.ppf, frozen.sf)


def _wait(busy: float, rate: float) -> Law:
    """Zero, or with probability `busy` an exponential."""
    return Law(
        busy / rate,
        busy * (2 - busy) / rate**2,
        lambda level: max(math.log(busy / (1 - level)) / rate, 0.0),
        lambda x: busy * math.exp(-rate * x),
    )


def erlang_c(servers: int, offered: float) -> float:
    """The chance of waiting."""
    blocked = stats.poisson.pmf(servers, offered) / stats.poisson.cdf(servers, offered)
    return float(blocked / (1 - offered / servers * (1 - blocked)))


def _reflected(rng: np.random.Generator) -> Dialled:
    drift, variance = -(10 ** rng.uniform(-1, 1)), 10 ** rng.uniform(-1, 1)
    spec = {"model": {"kind": "rbm", "drift": drift, "covariance": variance, "dim": 1}}
    return Dialled(
        "RBM", spec, "y1", "model.drift", drift, lambda x: _law_of(stats.expon(0, variance / -2 / x))
    )


def _ornstein_uhlenbeck(rng: np.random.Generator) -> Dialled:
    pull, noise, start, time = (
        rng.uniform(0.3, 2),
        rng.uniform(0.2, 1),
        rng.uniform(3, 9),
        rng.uniform(0.3, 1),
    )
    model = {
        "kind": "sde",
        "drift": "-a * (y - 2)",
        "volatility": noise,
        "start": start,
        "params": {"a": pull},
    }

    def law(a: float) -> Law:
        spread = noise * math.sqrt(-math.expm1(-2 * a * time) / (2 * a))
        return _law_of(stats.norm(2 + (start - 2) * math.exp(-a * time), spread))

    return Dialled("Ornstein-Uhlenbeck", {"model": model, "time": time}, "y1", "model.params.a", pull, law)


def _single_server(rng: np.random.Generator) -> Dialled:
    gap = 10 ** rng.uniform(-1, 1)
    service = gap * rng.uniform(0.3, 0.85)
    times = {"interarrival": gap, "service": service}
    spec = {"model": {"kind": "gg1", **{k: {"dist": "exponential", "mean": v} for k, v in times.items()}}}
    return Dialled(
        "M/M/1", spec, "y1", "model.service.mean", service, lambda x: _wait(x / gap, 1 / x - 1 / gap)
    )


def _call_centre(rng: np.random.Generator) -> Dialled:
    servers, service = int(rng.integers(1, 12)), 10 ** rng.uniform(-1, 1)
    rate = rng.uniform(0.55, 0.85) * servers / service
    station = {"name": "desk", "servers": servers, "arrival_rate": rate, "service_mean": service}
    return Dialled(
        f"M/M/{servers}",
        {"model": {"kind": "network", "stations": [station]}},
        "wait(desk)",
        "model.stations.desk.service_mean",
        service,
        lambda x: _wait(erlang_c(servers, rate * x), servers / x - rate),
    )


def _any_model(rng: np.random.Generator) -> Dialled:
    kinds = (_reflected, _ornstein_uhlenbeck, _single_server, _call_centre)
    return kinds[rng.integers(len(kinds))](rng)


def _asked(rng: np.random.Generator, model: Dialled) -> dict[str, tuple[str, Callable[[Law], float]]]:
    """By name: a measure, and its value under a law."""
    f, level = model.quantity, float(rng.choice(_LEVELS))
    limit = float(model.law(model.value).quantile(0.9)) or model.value
    return {
        "mean": (f, lambda law: law.mean),
        "late": (f"{f} > {limit!r}", lambda law: law.tail(limit)),
        "spread": (f"sd({f})", lambda law: math.sqrt(law.variance)),
        "percentile": (f"quantile({f}, {level})", lambda law: law.quantile(level)),
        "ratio": (f"var({f}) / E({f})", lambda law: law.variance / law.mean),
    }


def statistics(rng: np.random.Generator) -> Case:
    asked, law = _asked(rng, model := _any_model(rng)), model.law(model.value)
    spec = {**model.spec, "measures": {name: text for name, (text, _) in asked.items()}}
    return Case(model.name, spec, {name: value(law) for name, (_, value) in asked.items()})


def whole_numbers(rng: np.random.Generator) -> Case:
    """A finite chain, whose quantiles are states."""
    matrix, time = random_chain(int(rng.integers(3, 40)), rng.integers(2**32)), int(rng.integers(2, 20))
    law, states = np.linalg.matrix_power(matrix, time)[0], np.arange(1, len(matrix) + 1)
    level, mean = float(rng.choice(_LEVELS)), law @ states
    deviations = states - mean
    squares = states**2 - law @ states**2
    spec = {
        "model": {"kind": "markov", "transition": matrix.tolist(), "start": 1},
        "time": time,
        "measures": {"percentile": f"quantile(y, {level})", "spread": "var(y)", "joint": "cov(y, y^2)"},
    }
    percentile = states[np.searchsorted(np.cumsum(law), level)]
    truths = {"percentile": percentile, "spread": law @ deviations**2, "joint": law @ (deviations * squares)}
    return Case(f"{len(matrix)} states", spec, truths)


def differences(rng: np.random.Generator) -> Case:
    model = _any_model(rng)
    asked, other = _asked(rng, model), model.value * (1 + rng.choice([-1, 1]) * 10 ** rng.uniform(-2.5, -1))
    asked = {name: asked[name] for name in ("mean", "late", str(rng.choice(["spread", "percentile"])))}
    spec = {
        **model.spec,
        "measures": {name: text for name, (text, _) in asked.items()},
        "scenarios": {"now": {}, "then": {model.key: float(other)}},
    }
    before, after = model.law(model.value), model.law(other)
    truths = {(name, "now"): value(before) for name, (_, value) in asked.items()}
    changes = {name: value(after) - value(before) for name, (_, value) in asked.items()}
    return Case(model.name, spec, truths, {"differences": changes})


def derivatives(rng: np.random.Generator) -> Case:
    model = _any_model(rng)
    asked, step = _asked(rng, model), 1e-6 * model.value
    asked = {name: asked[name] for name in ("mean", str(rng.choice(["late", "spread"])))}
    spec = {
        **model.spec,
        "measures": {name: text for name, (text, _) in asked.items()},
        "derivatives": [model.key],
        "tolerance": str(rng.choice(["3%", "10%"])),
    }
    below, here, above = (model.law(model.value + side * step) for side in (-1, 0, 1))
    slopes = {name: (value(above) - value(below)) / (2 * step) for name, (_, value) in asked.items()}
    return Case(
        model.name, spec, {name: value(here) for name, (_, value) in asked.items()}, {"derivatives": slopes}
    )


GENERATORS = [statistics, whole_numbers, differences, derivatives]
