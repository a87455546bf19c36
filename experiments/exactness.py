"""`python -m experiments.exactness [--draws N]`: do exact draws have the right law?

Each study tests the exact sampler, which must pass, and a plain Euler sampler, which must fail.
Exits 1 otherwise, or if a draw hits the cap. 100,000 draws take about a quarter of an hour on one core.
"""

from __future__ import annotations

import argparse
import math
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

import rbmcli
from rbmcli.arrays import Array
from rbmcli.estimators.stream import Stream
from rbmcli.spec.experiment import load

LEVEL = 0.001
"""The least p-value that passes. All the studies together make under 20 tests."""
EULER_STEPS = 1000

Verdicts = dict[str, float]
"""A p-value for each thing tested."""


@dataclass(frozen=True)
class Study:
    name: str
    model: dict[str, Any]
    time: float
    judge: Callable[[Study, Array], Verdicts]

    def spec(self, estimator: str) -> dict[str, Any]:
        return {"model": {"kind": "rbm", **self.model}, "time": self.time, "estimators": estimator, "seed": 1}

    def sampler(self) -> Any:
        return load(self.spec("exact")).tasks[0].estimator()

    def exact(self, count: int) -> tuple[Array, int]:
        """Draws of shape (dim, count), and how many hit the cap."""
        draws = self.sampler().draw(count, Stream((self.name, "exact")))
        return draws.states, draws.capped

    def euler(self, count: int, steps: int = EULER_STEPS) -> Array:
        process, rng = self.sampler().process, Stream((self.name, "euler")).generator()
        step = self.time / steps
        factor = np.linalg.cholesky(process.covariance * step)
        y = np.repeat(process.start[:, None], count, axis=1)
        for _ in range(steps):
            y += process.drift[:, None] * step + factor @ rng.standard_normal(y.shape)
            outside = np.flatnonzero((y < 0).any(axis=0))
            y[:, outside] = _pushed_back(y[:, outside], process.reflection)
        return y


def _pushed_back(y: Array, reflection: Array) -> Array:
    while y.min(initial=0.0) < -1e-12:
        y = y + reflection @ np.maximum(-y, 0.0)
    return np.maximum(y, 0.0)


def transient_cdf(start: float, drift: float, variance: float, time: float) -> Callable[[Array], Array]:
    """The law of a one-dimensional RBM at a time."""
    free = stats.norm(start + drift * time, math.sqrt(variance * time))
    return lambda y: free.cdf(y) - np.exp(2 * drift * y / variance + free.logcdf(-y))


def against_transient_laws(study: Study, y: Array) -> Verdicts:
    """With R = I, each coordinate has the one-dimensional law whatever the correlation."""
    process = study.sampler().process
    laws = [transient_cdf(*row, study.time) for row in np.c_[process.start, process.drift, process.variances]]
    return {f"y{i + 1}": stats.kstest(y[i], law).pvalue for i, law in enumerate(laws)}


def against_product_form(study: Study, y: Array) -> Verdicts:
    """The coordinates are independent exponentials, which their sum and minimum put to the test."""
    process = study.sampler().process
    scaled = y * (2 * process.spare_capacity / process.variances)[:, None]
    verdicts = {f"y{i + 1}": stats.kstest(row, stats.expon.cdf).pvalue for i, row in enumerate(scaled)}
    verdicts["sum"] = stats.kstest(scaled.sum(axis=0), stats.gamma(len(y)).cdf).pvalue
    verdicts["min"] = stats.kstest(scaled.min(axis=0) * len(y), stats.expon.cdf).pvalue
    return verdicts


def against_multilevel(study: Study, y: Array) -> Verdicts:
    """First and cross moments against `adaptive-mlmc`, run to about the same standard error."""
    values = {"y1": y[0], "y2": y[1], "y1 * y2": y[0] * y[1]}
    errors = {name: float(stats.sem(row)) for name, row in values.items()}
    tolerance = {name: 2 * error for name, error in errors.items()}
    spec = study.spec("adaptive-mlmc") | {"measures": list(values), "tolerance": tolerance}
    verdicts = {}
    for row in rbmcli.run(spec, workers=1).itertuples():
        gap = max(abs(values[row.measure].mean() - row.estimate) - row.bias, 0.0)
        verdicts[row.measure] = 2 * stats.norm.sf(gap / math.hypot(errors[row.measure], row.std_error))
    return verdicts


_LINE = {"drift": [-1], "covariance": [[2]], "reflection": "identity", "start": [0.3]}
_CORRELATED = {"drift": [-1, 0.5], "covariance": [[1, -1.8], [-1.8, 4]], "reflection": "identity"}
_PRODUCT = {"drift": [-0.4, -1.8], "covariance": [[1, -0.7], [-0.7, 2]], "reflection": [[1, -0.6], [-0.2, 1]]}
_FEEDBACK = {"drift": [-1, -1], "covariance": [[1, 0.5], [0.5, 1]], "reflection": [[1, -0.5], [-0.5, 1]]}

STUDIES = [
    Study("one dimension", _LINE, 0.7, against_transient_laws),
    Study("R = I, correlation -0.9", _CORRELATED, 1.0, against_transient_laws),
    Study("product form, long after the start", _PRODUCT, 20.0, against_product_form),
    Study("feedback -0.5, correlation 0.5, time 0.25", _FEEDBACK, 0.25, against_multilevel),
    Study("feedback -0.5, correlation 0.5, time 1", _FEEDBACK, 1.0, against_multilevel),
]


def report(study: Study, count: int) -> bool:
    states, capped = study.exact(count)
    exact, euler = study.judge(study, states), study.judge(study, study.euler(count))
    holds = capped == 0 and min(exact.values()) >= LEVEL > min(euler.values())
    print(f"{'ok  ' if holds else 'MISS'} {study.name}: {count:,} draws, {capped} capped")
    for name in exact:
        print(f"       {name:8} p = {exact[name]:.3f}, Euler p = {euler[name]:.1e}", flush=True)
    return holds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=100_000)
    parser.add_argument("--study", default="", help="only studies whose name holds this text")
    arguments = parser.parse_args()
    results = [report(study, arguments.draws) for study in STUDIES if arguments.study in study.name]
    sys.exit(0 if results and all(results) else 1)


if __name__ == "__main__":
    main()
