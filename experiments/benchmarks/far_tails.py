"""What `splitting` costs: 1e-9 to 10% in 2 and 30 dimensions, and how that grows with log(1/p)."""

from __future__ import annotations

import math
import time
from typing import Any

import numpy as np

import rbmcli
from experiments import models
from experiments.benchmarks.measuring import timed

SURPRISE = math.log(1e9)


def run(name: str, model: Any, measure: str, target: float | None = None) -> float:
    """Prints the time on two cores, and gives the cost."""
    spec, started = (
        {"model": model, "measures": [measure], "tolerance": "10%", "seed": 1},
        time.process_time(),
    )
    seconds, rows = timed(lambda: rbmcli.run(spec, workers=2))
    row, against = rows.iloc[0], f" (target {target:g} s)" if target else ""
    print(
        f"{name}, {measure}: {seconds:.1f} s{against}, {time.process_time() - started:.1f} CPU s, "
        f"{row['cost']:.1e} inputs, {row['status']}, {row['estimate']:.2e} for {row['truth']:.2e}",
        flush=True,
    )
    return float(row["cost"])


def main() -> None:
    rbmcli.run({"model": models.HARRISON_TANDEM, "measures": ["y2 > 8"], "samples": 20})
    run("Harrison's tandem", models.HARRISON_TANDEM, "y1 + y2 > 20", 5)
    run("Harrison's tandem", models.HARRISON_TANDEM, "y2 > 19", 5)
    for measure in ("y1 > 8.3", "max(y) > 9.6"):
        run("symmetric, d = 30", {"kind": "symmetric", "dim": 30}, measure, 60)
    dense = models.random_product_form(30, 1)
    run(
        "random product form, d = 30", dense, f"y7 > {SURPRISE * models.product_form_means(dense)[6]:.3g}", 60
    )
    run(
        "a line of 30 that ends in its bottleneck", models.product_form_line([2] * 29 + [1]), "y30 > 20.7", 60
    )
    run("a line of 30 equal stations", models.product_form_line([1] * 30), "y30 > 20.7", 60)
    levels = np.array([5, 10, 20])
    costs = [run("one dimension", {"kind": "rbm", "drift": -1}, f"y > {level}") for level in levels]
    print(f"The cost grows as log(1/p)^{np.polyfit(np.log(levels), np.log(costs), 1)[0]:.1f}")


if __name__ == "__main__":
    main()
