"""Queues and other contracting chains in steady state."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, special, stats

from experiments.coverage.chains import AUTOREGRESSION, GARCH
from experiments.coverage.harness import Case
from rbmcli.arrays import Array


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


@dataclass(frozen=True)
class Mixture:
    """Of exponential times with these `means`, or of those times themselves."""

    chances: Array
    means: Array
    exponential: bool

    def moment(self, power: int) -> float:
        return float(self.chances @ self.means**power * (special.factorial(power) if self.exponential else 1))

    def laplace(self, rate: float) -> float:
        scaled = rate * self.means
        return float(self.chances @ (1 / (1 + scaled) if self.exponential else np.exp(-scaled)))


def _mixtures(rng: np.random.Generator, mean: float) -> list[tuple[dict, Mixture]]:
    """Each has a rare, long time that carries much of its variance."""
    rare, values = 10 ** rng.uniform(-4, -1), rng.exponential(size=int(10 ** rng.uniform(1, 3)))
    chances, means = np.array([1 - rare, rare]), np.array([1, rng.uniform(0.5, 2) / np.sqrt(rare)])
    values[0] = rng.uniform(0.5, 2) * np.sqrt(len(values))
    means, values = means * mean / (chances @ means), values * mean / values.mean()
    return [
        (
            {"dist": "hyperexponential", "probabilities": chances.tolist(), "means": means.tolist()},
            Mixture(chances, means, exponential=True),
        ),
        (
            {"dist": "empirical", "values": values.tolist()},
            Mixture(np.full(len(values), 1 / len(values)), values, exponential=False),
        ),
    ]


def random_law(rng: np.random.Generator, mean: float) -> tuple[dict, Any]:
    """A distribution as a spec writes it, and SciPy's twin of it."""
    scv, shape, width = 2 ** rng.uniform(-2, 4), rng.uniform(2.8, 6), mean * rng.uniform(0.1, 1)
    stages, wear, peak = int(rng.integers(2, 9)), rng.uniform(0.5, 3), rng.random()
    base, centre = 3 * mean / (1 + peak), mean / stats.truncnorm.mean(-1 / scv, np.inf, 1, scv)
    laws = [
        *_mixtures(rng, mean),
        ({"dist": "erlang", "mean": mean, "k": stages}, stats.gamma(stages, scale=mean / stages)),
        (
            {"dist": "weibull", "mean": mean, "shape": wear},
            stats.weibull_min(wear, scale=mean / special.gamma(1 + 1 / wear)),
        ),
        ({"dist": "triangular", "low": 0, "mode": peak * base, "high": base}, stats.triang(peak, scale=base)),
        (
            {"dist": "normal", "mean": float(centre), "sd": float(centre * scv)},
            stats.truncnorm(-1 / scv, np.inf, centre, centre * scv),
        ),
        (exponential(mean), stats.expon(scale=mean)),
        (
            {"dist": "uniform", "low": mean - width, "high": mean + width},
            stats.uniform(mean - width, 2 * width),
        ),
        ({"dist": "gamma", "mean": mean, "scv": scv / 2}, stats.gamma(2 / scv, scale=mean * scv / 2)),
        (
            {"dist": "lognormal", "mean": mean, "scv": scv},
            stats.lognorm(np.sqrt(np.log1p(scv)), scale=mean / np.sqrt(1 + scv)),
        ),
        (
            {"dist": "pareto", "scale": mean * (shape - 1), "shape": shape},
            stats.lomax(shape, scale=mean * (shape - 1)),
        ),
    ]
    return laws[rng.integers(len(laws))]


def _laplace(law: Any, rate: float) -> float:
    """E exp(-rate X), as the chance that X is below an exponential, by quadrature in the logarithm."""
    if isinstance(law, Mixture):
        return law.laplace(rate)
    points, gap = np.linspace(-30, 4, 20_001, retstep=True)
    return float(gap * law.cdf(np.exp(points) / rate) @ np.exp(points - np.exp(points)))


def _name(*laws: dict) -> str:
    numbers = [[f"{value:.3g}" for value in law.values() if isinstance(value, float | int)] for law in laws]
    return " into ".join(" ".join([law["dist"], *each]) for law, each in zip(laws, numbers, strict=True))


def poisson_arrivals(rng: np.random.Generator) -> Case:
    """M/G/1 with any service law, by Pollaczek and Khinchine's mean and transform."""
    rate, load = 10 ** rng.uniform(-2, 2), rng.uniform(0.2, 0.8)
    service, twin = random_law(rng, load / rate)
    model = {"kind": "gg1", "interarrival": exponential(1 / rate), "service": service}
    if rng.random() < 0.3:
        model = {"kind": "mtgi1", "rate": rate, "service": service}
    truths = {
        "wait": rate * twin.moment(2) / (2 * (1 - load)),
        "busy": load,
        "discount": (1 - load) / _laplace(twin, rate),
    }
    measures = {"wait": "y", "busy": "y > 0", "discount": f"exp(-{rate!r} * y)"}
    return Case(f"{_name(service)} at load {load:.2f}", {"model": model, "measures": measures}, truths)


def erlang_arrivals(rng: np.random.Generator) -> Case:
    """Gaps of two phases at rate 2, and any service law. The wait's transform has one root to cancel."""
    service, twin = random_law(rng, load := rng.uniform(0.3, 0.8))
    root = optimize.brentq(lambda s: (2 - s) ** 2 - 4 * _laplace(twin, s), 2, 4)
    model = {"kind": "gg1", "interarrival": {"dist": "gamma", "mean": 1, "scv": 0.5}, "service": service}
    wait = 1 / root + (2 * twin.moment(2) - 1) / (4 * (1 - load))
    return Case(_name(service), {"model": model}, {"y1": wait})


def exponential_server(rng: np.random.Generator) -> Case:
    """GI/M/1, whose wait is 0 or exponential, with a cost that is rare and large."""
    gaps, twin = random_law(rng, 1.0)
    load = rng.uniform(0.3, 0.8)
    busy = optimize.brentq(lambda s: _laplace(twin, (1 - s) / load) - s, 1e-6, 1 - 1e-3)
    scale, surprise = load / (1 - busy), rng.uniform(3, 25)
    measures = {"excess": f"pos(y - {surprise * scale!r})", "square": "y^2"}
    truths = {"excess": busy * scale * np.exp(-surprise), "square": 2 * busy * scale**2}
    model = {"kind": "gg1", "interarrival": gaps, "service": exponential(load)}
    return Case(_name(gaps, exponential(load)), {"model": model, "measures": measures}, truths)


GENERATORS = [poisson_arrivals, erlang_arrivals, exponential_server]
