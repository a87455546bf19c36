"""Dimension reduction against Kahalé's tables and against plain Monte Carlo, and what a step costs."""

from __future__ import annotations

import math
import subprocess
import sys
import time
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


def run(spec: dict[str, Any], workers: int | None = 1, **keys: Any) -> pd.DataFrame:
    return rbmcli.run({"seed": 1, **spec, **keys}, workers=workers)


def cost_times_variance(spec: dict[str, Any], steps: int, method: str, runs: int) -> tuple[float, float]:
    """As the paper counts it, and the cost of the pilot that it leaves out, in whole paths."""
    # Both calls have the same pilots, so their difference is the cost of the runs alone.
    few, many = (
        run(spec, None, time=steps, estimators=method, samples=n, replications=PILOTS) for n in (3, runs)
    )
    run_cost = (many["cost"] - few["cost"]) / (runs - 3)
    product = run_cost * runs * many["std_error"] ** 2
    return product.mean(), (many["cost"] - runs * run_cost).mean() / steps


def compare_tables() -> None:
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


def saving() -> None:
    steps, tolerance = 10**6, 0.01
    reduced = run(GTD1, time=steps, tolerance=tolerance).iloc[0]
    mean, square = run(GTD1, time=steps, measures=["y", "y^2"], samples=2)["truth"]
    plain = steps * (square - mean**2) * (1.96 / tolerance) ** 2
    print(f"\ngtd1 at {steps:,} steps to a tolerance of {tolerance}")
    print(f"{reduced['estimator']} costs {reduced['cost']:.3g} with its pilot, in {reduced['seconds']:.1f} s")
    print(f"mc would cost {plain:.3g}, which is {plain / reduced['cost']:,.0f} times more")


def pace() -> None:
    print("\nCPU nanoseconds per unit of cost on gtd1, which would grow with the steps if a pass were hidden")
    for method in ("mc", *METHODS):
        paces = []
        for steps in (10**4, 10**5, 10**6):
            run(GTD1, time=steps, estimators=method, samples=2)
            samples = 2 * 10**8 // steps // (1 if method == "mc" else 11)
            started = time.process_time()
            cost = run(GTD1, time=steps, estimators=method, samples=samples)["cost"].iloc[0]
            paces.append(f"{1e9 * (time.process_time() - started) / cost:5.1f} at {steps:.0e}")
        print(f"{method:<15} {'   '.join(paces)}")


def memory() -> None:
    print("\nPeak memory of a whole process, and its time")
    for name, spec in (("gtd1", GTD1), ("mtgi1", MTGI1)):
        for steps in (10**4, 10**7):
            program = (
                f"import rbmcli, resource; rbmcli.run({spec | {'time': steps, 'samples': 4}!r}, workers=1); "
                "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0], "
                "resource.getrusage(resource.RUSAGE_SELF).ru_utime)"
            )
            output = subprocess.run([sys.executable, "-c", program], check=True, capture_output=True).stdout
            kilobytes, seconds = map(float, output.split())
            print(f"{name:<6} {steps:.0e} steps, 4 runs: {kilobytes / 1024:4.0f} MB, {seconds:.1f} s")


def main() -> None:
    compare_tables()
    saving()
    pace()
    memory()


if __name__ == "__main__":
    main()
