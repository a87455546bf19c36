"""What fifty times cost beside one, and how long reflected paths and a call centre's day take."""

from __future__ import annotations

import functools
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import rbmcli
from experiments import models
from experiments.benchmarks.measuring import timed
from experiments.coverage import reflected_paths
from experiments.networks.day import Day

_DAY = Path(__file__).parents[2] / "configs" / "call_centre_day.yaml"
_CURVES = {
    "tandem, y": (models.HARRISON_TANDEM, "y"),
    "tandem, highest(y2)": (models.HARRISON_TANDEM, "highest(y2)"),
    "symmetric, d = 10, y1": ({"kind": "symmetric", "dim": 10}, "y1"),
    "a mean-reverting diffusion": ({"kind": "sde", "drift": "1 - y", "volatility": 1, "start": 1}, "y^2"),
    "three stations in line, number": (models.line([0.8, 0.9, 0.7]), "number(s1)"),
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


def call_centre() -> None:
    hours = pd.read_csv(_DAY.with_suffix(".csv")).set_index("minute")
    rates, times = hours["calls per hour"].to_numpy() / 60, (hours.index + 60).tolist()
    day = Day(
        lambda time: rates[int(time // 60)], hours["agents"].to_dict(), service=4, patience=5, capacity=70
    )
    truths = day.means(times, threshold=1 / 3, step=1 / 3)
    measures = {"late": "wait(agents) > 1/3"}
    result = functools.partial(rbmcli.simulate, _DAY, measures=measures, workers=2, progress=False)
    result(tolerance=0.1)
    seconds, rows = timed(lambda: result(tolerance=0.005).estimates)
    worst = abs(rows["estimate"] - [truths["late", time] for time in times]).max()
    print(f"call centre, each of 13 hours to 0.005: {seconds:.2f} s, worst error {worst:.4f}")


def main() -> None:
    run({"model": models.HARRISON_TANDEM}, time=1, measures="highest(y)")
    call_centre()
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
