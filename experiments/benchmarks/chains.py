"""Dimension reduction against plain Monte Carlo, and what a step costs."""

from __future__ import annotations

import subprocess
import sys
import time
from typing import Any

import pandas as pd

import rbmcli
from experiments.benchmarks.measuring import cpu_timed
from experiments.kahale_costs import GTD1, METHODS, MTGI1


def run(spec: dict[str, Any], **keys: Any) -> pd.DataFrame:
    return rbmcli.run({"seed": 1, **spec, **keys}, workers=1)


def saving() -> None:
    steps, tolerance = 10**6, 0.01
    run(GTD1, time=100, samples=2)
    seconds, reduced = cpu_timed(lambda: run(GTD1, time=steps, tolerance=tolerance).iloc[0])
    mean, square = run(GTD1, time=steps, measures=["y", "y^2"], samples=2)["truth"]
    plain = steps * (square - mean**2) * (1.96 / tolerance) ** 2
    print(f"gtd1 at {steps:,} steps to a tolerance of {tolerance}")
    print(f"{reduced['estimator']} costs {reduced['cost']:.3g} with its pilot, in {seconds:.1f} CPU s")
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
    for name, spec, longest in (("gtd1", GTD1, 10**7), ("mtgi1", MTGI1, 10**6)):
        for steps in (10**4, longest):
            program = (
                f"import rbmcli, resource; rbmcli.run({spec | {'time': steps, 'samples': 4}!r}, workers=1); "
                "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0], "
                "resource.getrusage(resource.RUSAGE_SELF).ru_utime)"
            )
            output = subprocess.run([sys.executable, "-c", program], check=True, capture_output=True).stdout
            kilobytes, seconds = map(float, output.split())
            print(f"{name:<6} {steps:.0e} steps, 4 runs: {kilobytes / 1024:4.0f} MB, {seconds:.1f} s")


def main() -> None:
    saving()
    pace()
    memory()


if __name__ == "__main__":
    main()
