"""What `ergodic` costs: against the paper, over many time scales, in other units, and by dimension."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

import rbmcli
from experiments import models
from experiments.benchmarks.measuring import timed

PAPER_GAUSSIANS = 8.4e9


def run(name: str, model: Any, workers: int = 2, **spec: Any) -> pd.DataFrame:
    seconds, rows = timed(lambda: rbmcli.run({"model": model, "seed": 1, **spec}, workers=workers))
    errors = abs(rows["estimate"] / rows["truth"] - 1)
    worst = f", worst error {errors.max():.2%}" if errors.notna().all() else ""
    print(
        f"{name}: {seconds:.2f} s, {rows['cost'].mean():.2e} inputs, {'/'.join(set(rows['status']))}{worst}"
    )
    return rows


def main() -> None:
    rbmcli.run({"model": models.HARRISON_TANDEM})
    rows = run("symmetric, d = 200, all means to 0.02", {"kind": "symmetric", "dim": 200}, tolerance=0.02)
    saving = PAPER_GAUSSIANS / rows["cost"][0]
    print(
        f"  {saving:.0f} times fewer inputs than the paper's run, and {2 * saving:.0f} times fewer Gaussians"
    )
    run("Dai-Zhang line, d = 30, to 1%", models.dai_zhang_line(30))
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
    for dim in (250, 500, 1000, 2000):
        # The difference of two runs leaves out the set-up, whose matrix algebra is cubic in d.
        spec = {"model": {"kind": "symmetric", "dim": dim}, "seed": 1}
        few, many = (
            rbmcli.run({**spec, "samples": n}, workers=1).iloc[0] for n in (112, 112 + 1_792_000 // dim)
        )
        pace = 2e9 * (many["seconds"] - few["seconds"]) / (many["cost"] - few["cost"])
        print(f"symmetric, d = {dim}, one core: {pace:.1f} ns per coordinate and step")


if __name__ == "__main__":
    main()
