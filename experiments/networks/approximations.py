"""`python -m experiments.networks.approximations`: what the Brownian model saves, and what it gets wrong.

Errors are against `events` at a tight tolerance. Times are CPU seconds for every wait to 2%, on one core.
The tables are kept in results/reference.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import rbmcli
from experiments import models
from experiments.networks.qna import qna
from rbmcli.models.networks.brownian import BrownianLimit
from rbmcli.models.networks.network import Network


def rework(loads: list[float], share: float, arrival_scv: float, service_scv: float) -> dict[str, Any]:
    """A line whose last station sends a share of its work back to the first."""
    model = models.line([load * (1 - share) for load in loads], arrival_scv, service_scv)
    model["stations"][-1]["to"] = {"s1": share}
    return model


NETWORKS = {
    "line, load 0.3, SCV 0.25": models.line([0.3] * 4, 0.25, 0.25),
    "line, load 0.3, SCV 4": models.line([0.3] * 4, 4, 4),
    "line, load 0.6, arrivals 4, service 0.5": models.line([0.6] * 4, 4, 0.5),
    "line, load 0.8, SCV 0.25": models.line([0.8] * 4, 0.25, 0.25),
    "line, load 0.9, arrivals 1, service 0.25": models.line([0.9] * 4, 1, 0.25),
    "line, load 0.9, arrivals 1, service 4": models.line([0.9] * 4, 1, 4),
    "line, load 0.97, arrivals 1, service 0.5": models.line([0.97] * 4, 1, 0.5),
    "nine stations, arrivals 8, last at 0.9": models.line([0.6] * 8 + [0.9], 8),
    "smooth arrivals, erratic first, last at 0.95": models.line([0.7, 0.6, 0.95], 0.25, [8, 1, 0.25]),
    "rework 30%, load 0.5, service 0.25": rework([0.5] * 3, 0.3, 1, 0.25),
    "rework 30%, load 0.9, service 0.25": rework([0.9] * 3, 0.3, 1, 0.25),
    "rework 30%, load 0.97, service 2": rework([0.97] * 3, 0.3, 1, 2),
    "rework 60%, loads 0.6 to 0.9, service 4": rework([0.6, 0.9, 0.7], 0.6, 1, 4),
    "random routes, loads 0.5 to 0.9, service 0.2 to 3": models.random_network(
        6, 1, (0.5, 0.9), jackson=False
    ),
}


def cpu_timed(work: Callable[[], Any]) -> tuple[Any, float]:
    started = time.process_time()
    return work(), time.process_time() - started


def waits(model: dict[str, Any], estimator: str, tolerance: str) -> rbmcli.Result:
    spec = {"model": model, "measures": "wait", "estimators": [estimator], "tolerance": tolerance, "seed": 1}
    return rbmcli.simulate(spec, workers=1)


def compare(name: str, model: dict[str, Any]) -> tuple[dict[str, Any], pd.DataFrame]:
    limit = BrownianLimit(stations=Network(stations=model["stations"]).stations)
    flows, formulas = limit.traffic.offered, qna(limit)
    _, events_seconds = cpu_timed(lambda: waits(model, "events", "2%"))
    _, brownian_seconds = cpu_timed(lambda: waits(model, "ergodic", "2%"))
    real, brownian = (waits(model, estimator, "1%") for estimator in ("events", "ergodic"))
    truth, ours = (result.estimates["estimate"].to_numpy() for result in (real, brownian))

    def error(found: np.ndarray) -> Any:
        """Of all the waiting that a job does on its way."""
        return found @ flows / (truth @ flows) - 1

    totals = {
        "network": name,
        "brownian_error": error(ours),
        "qna_error": error(formulas),
        "brownian_seconds": brownian_seconds,
        "events_seconds": events_seconds,
    }
    stations = brownian.tables["stations"][["station", "utilisation", "accuracy"]]
    stations.insert(0, "network", name)
    print(name, flush=True)
    return totals, stations.assign(
        wait=truth, brownian_error=ours / truth - 1, qna_error=formulas / truth - 1
    )


def main() -> None:
    for estimator in ("events", "ergodic"):
        waits(models.line([0.5, 0.5], service_scv=2), estimator, "10%")
    totals, stations = zip(*(compare(name, model) for name, model in NETWORKS.items()), strict=True)
    for name, table in (("networks", pd.DataFrame(totals)), ("network-stations", pd.concat(stations))):
        table.to_csv(f"results/reference/{name}.csv", index=False, float_format="%.4g")
        print(table.to_string(index=False, float_format="%.3g"), end="\n\n")


if __name__ == "__main__":
    main()
