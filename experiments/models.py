"""Model specs that the studies and the tests share."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

Spec = dict[str, Any]

HARRISON_TANDEM: Spec = {"kind": "rbm", "drift": [-1, 0], "reflection": [[1, 0], [-1, 1]]}
# Paths often visit its corners, so the bias of time stepping has order well below 1.
CORNERED: Spec = {"kind": "symmetric", "dim": 5, "r": 0.2, "rho": 0.5}


def dai_zhang_line(dim: int) -> Spec:
    """Mean 1/i at coordinate i, with time scales that span dim^2."""
    reflection = np.eye(dim) - np.eye(dim, k=-1)
    return {"kind": "rbm", "drift": -1, "covariance": reflection + reflection.T, "reflection": reflection}


def random_product_form(dim: int, seed: int) -> Spec:
    """Lopsided pushes, unequal units and spare capacities, and the covariance that skew symmetry asks for."""
    rng = np.random.default_rng(seed)
    pushes = rng.random((dim, dim)) ** 3 * (1 - np.eye(dim))
    pushes *= 1.7 / np.linalg.eigvalsh(pushes + pushes.T).max()
    units, spare = np.exp(rng.normal(size=dim)), np.exp(rng.uniform(-0.7, 0.7, dim))
    reflection = np.eye(dim) - pushes
    return {
        "kind": "rbm",
        "drift": -units * (reflection @ spare),
        "covariance": (reflection + reflection.T) / 2 * np.outer(units, units),
        "reflection": reflection * units[:, None] / units,
    }


def line(loads: Sequence[float], arrival_scv: float = 1, service_scv: float | Sequence[float] = 1) -> Spec:
    """Stations s1, s2, ... in series, with arrival rate 1."""
    scvs = np.broadcast_to(service_scv, len(loads))
    stations: list[Spec] = [
        {"name": f"s{i + 1}", "service_mean": float(load), "service_scv": float(scv), "to": f"s{i + 2}"}
        for i, (load, scv) in enumerate(zip(loads, scvs, strict=True))
    ]
    stations[0] |= {"arrival_rate": 1, "arrival_scv": arrival_scv}
    del stations[-1]["to"]
    return {"kind": "network", "stations": stations}


def random_network(dim: int, seed: int, loads: tuple[float, float], jackson: bool = True) -> Spec:
    """Each station sends 80% of its work to three at random, itself perhaps among them."""
    rng = np.random.default_rng(seed)
    routing = np.zeros((dim, dim))
    for row in routing:
        row[rng.choice(dim, 3, replace=False)] = 0.8 * rng.dirichlet([1, 1, 1])
    arrivals = 0.02 + rng.random(dim) * (rng.random(dim) < 0.3)
    means = rng.permutation(np.linspace(*loads, dim)) / np.linalg.solve(np.eye(dim) - routing.T, arrivals)
    scvs = np.ones(dim) if jackson else rng.uniform(0.2, 3, dim)
    stations = [
        {
            "name": f"s{i + 1}",
            "service_mean": float(means[i]),
            "service_scv": float(scvs[i]),
            "arrival_rate": float(arrivals[i]),
            "to": {f"s{j + 1}": float(routing[i, j]) for j in np.flatnonzero(routing[i])},
        }
        for i in range(dim)
    ]
    return {"kind": "network", "stations": stations}


def product_form_line(spare: Sequence[float]) -> Spec:
    """Stations in series with these spare capacities. Each is exponential, with 1 / spare as its mean."""
    reflection = np.eye(len(spare)) - np.eye(len(spare), k=-1)
    drift, covariance = -reflection @ np.array(spare, dtype=float), reflection + reflection.T
    return {"kind": "rbm", "drift": drift, "covariance": covariance, "reflection": reflection}


def product_form_means(model: Spec) -> np.ndarray:
    return np.diag(model["covariance"]) / (-2 * np.linalg.solve(model["reflection"], model["drift"]))
