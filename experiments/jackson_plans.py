"""Random staffing problems on Jackson networks, solved by trying every plan against Erlang's formula."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from experiments.coverage.decisions import erlang_c
from rbmcli.arrays import Array


@dataclass(frozen=True)
class Staffing:
    """Choose the servers of each station, at least cost, to keep the mean time in the network low."""

    spec: dict[str, Any]
    cheapest: float
    margin: float
    """The share by which the limit could move without changing which plans at that cost or less meet it."""


def random_staffing(rng: np.random.Generator, stations: int, choices: int) -> Staffing:
    """Each station has so many `choices`, and the first of them is too few to be stable."""
    routing = rng.random((stations, stations)) * (rng.random((stations, stations)) < 0.3)
    routing += np.eye(stations, k=1)
    routing *= rng.uniform(0.6, 0.9, (stations, 1)) / np.maximum(routing.sum(axis=1, keepdims=True), 1)
    flows = np.linalg.solve(np.eye(stations) - routing.T, np.eye(stations)[0])
    offered = rng.integers(1, 7, stations) + rng.uniform(0.1, 0.8, stations)
    prices, least = rng.integers(10, 60, stations), offered.astype(int)
    servers = least[:, None] + np.arange(choices)
    # By Little's law at an arrival rate of 1, the mean time in the network is the mean number in it.
    times = _every_sum(
        [[_number(count, load) for count in own] for own, load in zip(servers, offered, strict=True)]
    )
    costs = _every_sum(servers * prices[:, None])
    limit = offered.sum() * rng.uniform(1.1, 1.4)
    cheapest = costs[times <= limit].min(initial=np.inf)
    margin = np.min(abs(times[costs <= cheapest] / limit - 1))
    names = [f"s{index + 1}" for index in range(stations)]
    table = [
        {
            "name": name,
            "service_mean": float(offered[index] / flows[index]),
            "arrival_rate": float(index == 0),
            "to": {to: share for to, share in zip(names, routing[index].tolist(), strict=True) if share},
        }
        for index, name in enumerate(names)
    ]
    vary = {
        name: {"key": f"model.stations.{name}.servers", "from": own[0], "to": own[-1]}
        for name, own in zip(names, servers.tolist(), strict=True)
    }
    search = {
        "vary": vary,
        "minimise": " + ".join(f"{price} * {name}" for price, name in zip(prices, names, strict=True)),
        "require": [f"total_sojourn <= {float(limit)!r}"],
    }
    spec = {
        "model": {"kind": "network", "stations": table},
        "measures": ["total_sojourn"],
        "optimise": search,
    }
    return Staffing(spec, float(cheapest), float(margin))


def clear_staffing(rng: np.random.Generator, stations: int, choices: int, tolerance: float) -> Staffing:
    """The first problem drawn that has an answer, with a margin above the relative tolerance."""
    while True:
        problem = random_staffing(rng, stations, choices)
        if problem.margin > tolerance and np.isfinite(problem.cheapest):
            return Staffing(
                {**problem.spec, "tolerance": f"{100 * tolerance:g}%"}, problem.cheapest, problem.margin
            )


def _number(servers: int, offered: float) -> float:
    return (
        offered + erlang_c(servers, offered) * offered / (servers - offered) if servers > offered else np.inf
    )


def _every_sum(terms: Any) -> Array:
    return functools.reduce(np.add.outer, np.asarray(terms, dtype=float)).ravel()
