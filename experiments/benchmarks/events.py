"""Event simulation beside Cimba, the fastest peer that pip installs. Times are CPU seconds on one core.

Cimba's time to a tolerance is its time per service, times the services that its variance calls for. That
variance is known exactly for one exponential station, and each station of the line is one. No warm-up is
charged to Cimba, and ours is timed from the spec to the table.
"""

from __future__ import annotations

import json
import math
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import rbmcli
from experiments import models
from experiments.benchmarks.cimba_models import mean_waits
from experiments.benchmarks.measuring import in_new_process
from rbmcli.estimators.stream import Stream
from rbmcli.spec.experiment import load

SERVICES, SEEDS = 2_000_000, 5
PRODUCTION_LINE = Path(__file__).parents[2] / "configs" / "production_line.csv"


def loop(stations: int, load: float = 0.9) -> models.Spec:
    """Groups of stations with three servers, each in line with 30% sent round again."""
    group = min(stations, 10)
    rows: list[models.Spec] = []
    for index in range(stations):
        first, last = index % group == 0, index % group == group - 1
        to = {f"s{index + 1 - group}": 0.3} if last else {f"s{index + 1}": 1}
        rows.append(
            {"name": f"s{index}", "servers": 3, "service": 2.1 * load, "arrival_rate": int(first), "to": to}
        )
    return {"kind": "network", "stations": rows}


def cpu_seconds(work: Callable[[], Any]) -> float:
    started = time.process_time()
    work()
    return time.process_time() - started


def cimba_per_service(model: models.Spec) -> float:
    traffic = load({"model": model}).tasks[0].question.model.traffic_until(math.inf)
    mean_waits(traffic, 0, 10, 1)
    length = SERVICES / traffic.offered.sum()
    return min(cpu_seconds(lambda: mean_waits(traffic, 0, length, 1)) for _ in range(3)) / SERVICES


def per_service(model: models.Spec) -> float:
    """Of a batch with its controls, warm-up included."""
    estimator = load({"model": model, "measures": "wait"}).tasks[0].estimator()
    chain, window = estimator._chain, 8 * estimator._settling.first_span
    services = window * chain.scales.visit_rate
    lengths = [window] * max(round(SERVICES / services), 2)
    runs = [cpu_seconds(lambda: chain.run(lengths, Stream(()).words(1), bool)) for _ in range(3)]
    return min(runs) / (services * len(lengths))


def to_tolerance(model: models.Spec, tolerance: str, **keys: Any) -> float:
    spec = {"model": model, "tolerance": tolerance, **keys}
    rbmcli.run({**spec, "tolerance": "20%"}, workers=1)
    runs = [
        cpu_seconds(lambda seed=seed: rbmcli.run({**spec, "seed": seed}, workers=1)) for seed in range(SEEDS)
    ]
    return float(np.mean(runs))


def arrivals_for_one_percent(servers: int, load: float) -> float:
    """From the asymptotic variance of the mean queue of a birth and death process (Whitt 1992)."""
    numbers = np.arange(servers + 300)
    chances = np.cumprod(np.append(1.0, load * servers / np.minimum(numbers[1:], servers)))
    chances /= chances.sum()
    mean = chances @ (queue := np.maximum(numbers - servers, 0))
    variance = 2 * np.sum(np.square(np.cumsum((queue - mean) * chances)) / chances)
    return float(variance * (1.96 / 0.01 / mean) ** 2)


def peak_megabytes(model: models.Spec) -> float:
    with tempfile.TemporaryDirectory() as folder:
        spec = Path(folder, "spec.yaml")
        spec.write_text(json.dumps({"model": model, "measures": "wait", "tolerance": "50%"}))
        return in_new_process("-m", "rbmcli", "run", spec, "--out", folder, "--workers", 1).megabytes


def main() -> None:
    ours, theirs = per_service(loop(3)), cimba_per_service(loop(3))
    print(f"Feedback: {1e9 * ours:.0f} ns a service, Cimba {1e9 * theirs:.0f}: {theirs / ours:.1f} times")

    many = {"kind": "network", "stations": [{"name": "s", "servers": 10, "service": 9, "arrival_rate": 1}]}
    for name, model, servers in (("Ten in line", models.line([0.9] * 10), 1), ("M/M/10", many, 10)):
        services = len(model["stations"]) * arrivals_for_one_percent(servers, 0.9)
        ours, theirs = to_tolerance(model, "1%", measures="wait"), services * cimba_per_service(model)
        print(
            f"{name}, every wait to 1%: {ours:.2f} s, Cimba {theirs:.0f} s: {theirs / ours:.0f} times sooner"
        )

    line = {"kind": "network", "stations": str(PRODUCTION_LINE)}
    ours, brownian = (to_tolerance(line, "2%", estimators=name) for name in ("events", "ergodic"))
    print(
        f"Production line to 2%: {ours:.2f} s, ergodic {brownian:.2f} s: {ours / brownian:.1f} times as long"
    )

    few = per_service(loop(10))
    for stations in (100, 1000):
        cost = per_service(loop(stations))
        print(f"{stations} stations: {1e9 * cost:.0f} ns a service, {cost / few:.1f} times that of 10")
    print(f"1000 stations: {peak_megabytes(loop(1000, 0.5)):.0f} MB at the peak")


if __name__ == "__main__":
    main()
