"""Cost x variance as Kahalé (2018) counts it, without the pilot, beside his Tables 1, 2 and 5."""

from __future__ import annotations

import math
from typing import Any

import pandas as pd

import rbmcli

RATE = "0.75 + 0.5 * cos(pi * t / 50)"
GARCH = {
    "model": {"kind": "garch", "w": 1.76e-6, "alpha": 0.06, "beta": 0.9, "start": 1e-4},
    "measures": ["y > 4.4e-5"],
}
GTD1 = {"model": {"kind": "gtd1", "rate": RATE}}
MTGI1 = {
    "model": {"kind": "mtgi1", "rate": RATE, "service": {"dist": "pareto", "scale": 2, "shape": 3}},
    "measures": ["y > 1"],
}
METHODS = ("rdr", "ddr", "truncated-mlmc")
PILOTS = 4

# Table, spec, steps, runs for each pilot, and the published Cost x Std^2 of each method.
PUBLISHED = [
    (1, GARCH, 1250, 1000, (21, 15, 215)),
    (1, GARCH, 2500, 500, (21, 16, 226)),
    (1, GARCH, 5000, 500, (21, 17, 227)),
    (2, GTD1, 10**4, 500, (850, 770, 1400)),
    (2, GTD1, 10**5, 150, (860, 830, 1600)),
    (2, GTD1, 10**6, 50, (980, 790, 1400)),
    (5, MTGI1, 10**4, 250, (10, 6, 106)),
    (5, MTGI1, 10**5, 75, (10, 6, 98)),
    (5, MTGI1, 10**6, 20, (11, 7, 111)),
]


def run(spec: dict[str, Any], **keys: Any) -> pd.DataFrame:
    return rbmcli.run({"seed": 1, **spec, **keys})


def cost_times_variance(spec: dict[str, Any], steps: int, method: str, runs: int) -> tuple[float, float]:
    """As the paper counts it, and the cost of the pilot that it leaves out, in whole paths."""
    # Both calls have the same pilots, so their difference is the cost of the runs alone.
    few, many = (run(spec, time=steps, estimators=method, samples=n, replications=PILOTS) for n in (3, runs))
    run_cost = (many["cost"] - few["cost"]) / (runs - 3)
    product = run_cost * runs * many["std_error"] ** 2
    return product.mean(), (many["cost"] - runs * run_cost).mean() / steps


def main() -> None:
    print("Cost x variance without the pilot, as in Kahalé (2018). The pilot's cost is in whole paths.")
    print("table     steps method             ours   +-  paper  ratio  pilot")
    for table, spec, steps, runs, published in PUBLISHED:
        error = math.sqrt(2 / (PILOTS * (runs - 1)))
        for method, theirs in zip(METHODS, published, strict=True):
            ours, pilot = cost_times_variance(spec, steps, method, runs)
            print(
                f"{table:>5} {steps:>9,} {method:<15} {ours:>7.4g} {error:>4.0%} {theirs:>6} "
                f"{ours / theirs:>6.2f} {pilot:>6.0f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
