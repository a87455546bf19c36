"""`python -m experiments.networks.study`: errors and times on a dozen networks, kept in results/reference.

Errors are against a compiled event simulation of 1e8 events. Ciw gets five runs of 40,000 services; its
error is their root mean square and its time that of one run. Everything runs on one core.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import rbmcli
from experiments import models
from experiments.networks import peers
from rbmcli.spec.experiment import load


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
    "nine stations, arrivals 8, last at 0.9": models.line([0.6] * 8 + [0.9], 8),
    "smooth arrivals, erratic first, last at 0.95": models.line([0.7, 0.6, 0.95], 0.25, [8, 1, 0.25]),
    "rework 30%, load 0.5, service 0.25": rework([0.5] * 3, 0.3, 1, 0.25),
    "rework 30%, load 0.9, service 0.25": rework([0.9] * 3, 0.3, 1, 0.25),
    "rework 60%, loads 0.6 to 0.9, service 4": rework([0.6, 0.9, 0.7], 0.6, 1, 4),
    "random routes, loads 0.5 to 0.9, service 0.2 to 3": models.random_network(
        6, 1, (0.5, 0.9), jackson=False
    ),
}


def cpu_timed(work: Callable[[], Any]) -> tuple[Any, float]:
    started = time.process_time()
    return work(), time.process_time() - started


def compare(name: str, model: dict[str, Any]) -> tuple[dict[str, Any], pd.DataFrame]:
    spec = {"model": model, "measures": "wait", "tolerance": "2%", "seed": 1}
    network = load(spec).tasks[0].question.model
    traffic = network.traffic
    runs = peers.reference(traffic, events=10**8, runs=10)
    rows, our_seconds = cpu_timed(lambda: rbmcli.run(spec, workers=1))
    formulas, qna_seconds = cpu_timed(lambda: peers.qna(traffic))
    events, ciw_seconds = cpu_timed(
        lambda: np.array([peers.by_ciw(traffic, 40_000, seed) for seed in range(5)])
    )
    ours, truth = rows["estimate"].to_numpy(), runs.mean(axis=0)

    def error(waits: np.ndarray) -> Any:
        """Of all the waiting that a job does on its way."""
        return waits @ traffic.throughputs / (truth @ traffic.throughputs) - 1

    totals = {
        "network": name,
        "reference_std_error": error(runs).std(ddof=1) / np.sqrt(len(runs)),
        "rbm_error": error(ours),
        "qna_error": error(formulas),
        "ciw_error": np.sqrt(np.mean(error(events) ** 2)),
        "rbm_seconds": our_seconds,
        "qna_seconds": qna_seconds,
        "ciw_seconds": ciw_seconds / 5,
    }
    stations = pd.DataFrame(network.tables()["stations"])[["station", "utilisation", "accuracy"]]
    stations.insert(0, "network", name)
    return totals, stations.assign(wait=truth, rbm_error=ours / truth - 1, qna_error=formulas / truth - 1)


def main() -> None:
    rbmcli.run({"model": models.HARRISON_TANDEM})
    totals, stations = zip(*(compare(name, model) for name, model in NETWORKS.items()), strict=True)
    for name, table in (("networks", pd.DataFrame(totals)), ("network-stations", pd.concat(stations))):
        table.to_csv(f"results/reference/{name}.csv", index=False, float_format="%.4g")
        print(table.to_string(index=False, float_format="%.3g"), end="\n\n")


if __name__ == "__main__":
    main()
