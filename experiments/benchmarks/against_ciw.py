"""Ten M/M/1 stations in line at load 0.9, every mean wait to 2%, on one core.

Ciw would take hours, so its time is scaled from the variance of shorter runs. The stations' variances are
pooled, where the tolerance would follow the worst, and runs this short understate it; both favour Ciw.
"""

from __future__ import annotations

import numpy as np

import rbmcli
from experiments import models
from experiments.benchmarks.measuring import timed
from experiments.networks import peers
from rbmcli.spec.experiment import load

SPEC = {"model": models.line([0.9] * 10), "measures": "wait", "tolerance": "2%"}
WAIT, RUNS, SERVICES = 8.1, 10, 200_000


def main() -> None:
    rbmcli.run(SPEC, workers=1)
    runs = [timed(lambda seed=seed: rbmcli.run({**SPEC, "seed": seed}, workers=1)) for seed in range(20)]
    ours, worst = (
        np.mean([seconds for seconds, _ in runs]),
        max(abs(r["estimate"] / WAIT - 1).max() for _, r in runs),
    )
    traffic = load(SPEC).tasks[0].question.model.traffic
    seconds, waits = timed(lambda: np.array([peers.by_ciw(traffic, SERVICES, seed) for seed in range(RUNS)]))
    spread = np.sqrt(waits.var(axis=0, ddof=1).mean()) / WAIT
    # A tenth of each run was warm-up, which one long run would not repeat.
    scaled = 0.9 * seconds / RUNS * (1.96 * spread / 0.02) ** 2
    print(f"rbm: {ours:.3f} s a run, worst error {worst:.1%} over 20 runs")
    print(f"Ciw: {seconds / RUNS:.1f} s a run for a spread of {spread:.0%}; scaled to 2%, {scaled:.0f} s")
    print(f"{scaled / ours:.0f} times sooner")


if __name__ == "__main__":
    main()
