"""What fifty times cost beside one, and how long functions of a reflected path take to reach 1%."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

import rbmcli
from experiments import models
from experiments.benchmarks.measuring import timed
from experiments.coverage import reflected_paths

_CURVES = {
    "tandem, y": (models.HARRISON_TANDEM, "y"),
    "tandem, highest(y2)": (models.HARRISON_TANDEM, "highest(y2)"),
    "symmetric, d = 10, y": ({"kind": "symmetric", "dim": 10}, "y"),
}


def run(spec: Any, **keys: Any) -> tuple[float, pd.DataFrame]:
    return timed(lambda: rbmcli.run({**spec, "seed": 1, "tolerance": "1%", **keys}, workers=2))


def fifty_times(name: str, spec: Any, end: float) -> None:
    times = np.linspace(0, end, 51)[1:].tolist()
    seconds, rows = run(spec, time=times)
    alone = [run(spec, time=time) for time in (times[0], *times[9::10])]
    most_seconds, most_inputs = max(each[0] for each in alone), max(each[1]["cost"][0] for each in alone)
    print(
        f"{name}, fifty times up to {end:g}: {seconds:.2f} s, which is {seconds / most_seconds:.1f} times "
        f"the slowest of six alone, and {rows['cost'][0] / most_inputs:.1f} times its inputs"
    )


def main() -> None:
    run({"model": models.HARRISON_TANDEM}, time=1, measures="highest(y)")
    for name, (model, measure) in _CURVES.items():
        for end in (2, 50):
            fifty_times(name, {"model": model, "measures": measure}, end)
    for case in reflected_paths.CASES:
        seconds, rows = run(case.spec)
        worst = abs(rows["estimate"] / rows["measure"].map(case.truths) - 1).max()
        print(
            f"{case.name}, to 1%: {seconds:.2f} s, {'/'.join(set(rows['status']))}, worst error {worst:.2%}"
        )


if __name__ == "__main__":
    main()
