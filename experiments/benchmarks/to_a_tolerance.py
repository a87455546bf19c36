"""What `ergodic` costs: against the paper, over many time scales, in other units, and by dimension."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

import rbmcli
from experiments import models
from experiments.benchmarks.measuring import both_timed, cpu_timed
from rbmcli.spec.experiment import load

SYMMETRIC = {"kind": "symmetric", "dim": 200}


def paper_gaussians() -> float:
    """The expected cost of the headline run of Blanchet, Chen, Glynn and Si."""
    paper = load({"model": SYMMETRIC, "estimators": {"mlmc": {"epsilon": 0.01}}}).tasks[0].estimator()
    return paper.rough_cost(None, abs)


def run(name: str, model: Any, **spec: Any) -> pd.DataFrame:
    spec |= {"model": model, "estimators": "ergodic", "seed": 1}
    seconds, rows = both_timed(lambda: rbmcli.run(spec, workers=2))
    errors = abs(rows["estimate"] / rows["truth"] - 1)
    worst = f", worst error {errors.max():.2%}" if errors.notna().all() else ""
    print(f"{name}: {seconds}, {rows['cost'].mean():.2e} inputs, {'/'.join(set(rows['status']))}{worst}")
    return rows


def compile_kernels() -> None:
    """One model for each structure of pushes below."""
    for model in (models.HARRISON_TANDEM, {**SYMMETRIC, "dim": 3}, models.random_network(8, 1, (0.3, 0.6))):
        rbmcli.run({"model": model, "estimators": "ergodic", "samples": 16})


def first_of_a_line() -> None:
    spec = {"measures": "wait(s1)", "estimators": "ergodic", "tolerance": "0.05%", "seed": 1}
    alone, first = (
        cpu_timed(lambda n=n: rbmcli.run({"model": models.line([0.9] * n), **spec}, workers=1), 3)[0]
        for n in (1, 200)
    )
    print(f"the first of 200 stations in line, to 0.05%: {first:.2f} CPU s, and alone {alone:.2f}")


def main() -> None:
    compile_kernels()
    rows = run("symmetric, d = 200, all means to 0.02", SYMMETRIC, tolerance=0.02)
    saving = paper_gaussians() / rows["cost"][0]
    print(
        f"  {saving:.0f} times fewer inputs than the paper's run, and {2 * saving:.0f} times fewer Gaussians"
    )
    run("Dai-Zhang line, d = 30, to 1%", models.dai_zhang_line(30))
    run("Dai-Zhang line, d = 2,000, to 5%", models.dai_zhang_line(2000), tolerance="5%", max_seconds=600)
    first_of_a_line()
    for jackson in (True, False):
        model = models.random_network(100, 1, (0.3, 0.95), jackson)
        run(
            f"100 stations at loads 0.3 to 0.95, {'Jackson' if jackson else 'SCVs 0.2 to 3'}, to 2%",
            model,
            tolerance="2%",
        )
    loads = np.random.default_rng(1).permutation(np.linspace(0.3, 0.95, 100))
    run("the same loads in a line, service SCV 2, to 2%", models.line(loads, service_scv=2), tolerance="2%")
    for speed, unit in ((1, 1), (1e6, 1), (1e-6, 1), (1, 1e6), (1, 1e-6)):
        model = {
            "kind": "rbm",
            "drift": [-speed, 0],
            "covariance": np.diag([speed, speed * unit**2]),
            "reflection": [[1, 0], [-unit, 1]],
        }
        run(f"tandem, time x {speed:g}, y2 x {unit:g}, 10 runs", model, replications=10)
    for dim in (250, 2000):
        # The difference of two runs leaves out the set-up, whose matrix algebra is cubic in d.
        spec = {"model": {**SYMMETRIC, "dim": dim}, "seed": 1}
        (short, few), (long, many) = (
            cpu_timed(lambda n=n, spec=spec: rbmcli.run({**spec, "samples": n}, workers=1))
            for n in (112, 112 + 1_792_000 // dim)
        )
        pace = 2e9 * (long - short) / (many["cost"][0] - few["cost"][0])
        print(f"symmetric, d = {dim}, one core: {pace:.1f} CPU ns per coordinate and step")


if __name__ == "__main__":
    main()
