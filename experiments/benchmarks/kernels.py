"""Whole `mlmc` runs at d = 200, per Gaussian, beside what bounds them and what they replace."""

from __future__ import annotations

from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import rbmcli
from experiments import models, twins
from experiments.benchmarks.measuring import cpu_timed, timed
from rbmcli.estimators.stream import Stream
from rbmcli.kernels.lanes import LANES, aligned_zeros
from rbmcli.kernels.random import normals
from rbmcli.spec.experiment import load

DIM = 200
SYMMETRIC = {"kind": "symmetric", "dim": DIM}


def spec(model: Any, **options: Any) -> dict[str, Any]:
    return {"model": model, "measures": ["y1"], "estimators": {"mlmc": options}, "seed": 1}


def whole_run(spec: dict[str, Any]) -> float:
    """CPU nanoseconds per Gaussian on one core, from reading the spec to the table of estimates."""
    rbmcli.run({**spec, "estimators": {"mlmc": {"levels": 1}}, "samples": 2}, workers=1)
    seconds, rows = cpu_timed(lambda: rbmcli.run(spec, workers=1))
    return 1e9 * seconds / rows["cost"][0]


def numpy_draws() -> float:
    rng, out = np.random.default_rng(1), np.empty(2**16)
    return (
        1e9 * cpu_timed(lambda: [rng.standard_normal(out=out) for _ in range(200)], 5)[0] / (200 * out.size)
    )


def own_draws() -> float:
    arrays = Stream((1,)).words(normals.SEED_WORDS), aligned_zeros(DIM), aligned_zeros(0)
    return 1e9 * cpu_timed(lambda: normals.draw(*arrays, 300_000), 4)[0] / (300_000 * DIM * LANES)


def numpy_twin() -> float:
    """The three levels have about equal shares of the Gaussians, so their steps are timed equally."""
    process, rng = load(spec(SYMMETRIC)).tasks[0].estimator().process, np.random.default_rng(1)
    root, steps = np.linalg.cholesky(process.covariance), [0.05, 0.05**2, 0.05**3]
    walks = lambda: [twins.walk(process.drift, root, process.reflection, h, 2000, rng) for h in steps]  # noqa: E731
    return 1e9 * cpu_timed(walks, 2)[0] / (len(steps) * 2000 * DIM)


def matrix_product() -> float:
    """float32 BLAS, per entry of the result: what correlating dense noise costs at the least."""
    matrix, block = np.ones((DIM, DIM), np.float32), np.ones((DIM, 1024), np.float32)
    return 1e9 * cpu_timed(lambda: [matrix @ block for _ in range(200)], 3)[0] / (200 * block.size)


def dense_model() -> dict[str, Any]:
    pushes = np.random.default_rng(1).random((DIM, DIM)) * (1 - np.eye(DIM)) * 0.4 / DIM
    reflection = np.eye(DIM) - pushes
    return {
        "kind": "rbm",
        "drift": -1,
        "covariance": (reflection + reflection.T) / 2,
        "reflection": reflection,
    }


def main() -> None:
    with threadpool_limits(1):
        bare, own, twin, product = numpy_draws(), own_draws(), numpy_twin(), matrix_product()
    print(f"NumPy's standard_normal alone  {bare:7.2f} CPU ns per Gaussian")
    print(f"float32 matrix product         {product:7.2f}")
    print(f"our generator alone            {own:7.2f}")
    print(f"the NumPy twin                 {twin:7.2f}")
    headline = whole_run(spec(SYMMETRIC, epsilon=0.01))
    print(
        f"mlmc, symmetric, one core      {headline:7.2f}  {bare / headline:.1f} times faster than NumPy's "
        f"draws, {twin / headline:.0f} than the twin; {headline / own:.2f} times our generator"
    )
    # The paper's horizon keeps the same steps and levels for every model.
    line = {**models.dai_zhang_line(DIM), "drift": -np.eye(DIM)[0]}
    tandem = whole_run(spec(line, epsilon=0.01, horizon="paper"))
    print(
        f"mlmc, tandem line              {tandem:7.2f}  {bare / tandem:.1f} times faster than NumPy's draws"
    )
    dense = whole_run({**spec(dense_model(), epsilon=0.01, horizon=2.0), "samples": 13_000})
    print(f"mlmc, dense matrices           {dense:7.2f}  {dense / product:.1f} times the product")
    seconds, rows = timed(lambda: rbmcli.run(spec(SYMMETRIC, epsilon=0.01), workers=2))
    alone = headline * rows["cost"][0] / 1e9
    print(f"two workers against one: {alone / seconds:.2f} times, if both cores are idle")


if __name__ == "__main__":
    main()
