"""`python -m experiments.networks.agreement`: `events` beside Ciw, on networks that have no closed form.

Each network is written twice, by hand, so that neither simulator reads the other's model. Exits 1 if any
two estimates are further apart than chance allows.
"""

from __future__ import annotations

import math
import random
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import ciw
import numpy as np
import pandas as pd
import yaml
from ciw import dists, routing
from scipy import special

import rbmcli

RUNS, ARRIVALS = 20, 8000
# Shared out among all the rows.
_FALSE_ALARMS = 0.01
_TEMPLATES = Path(rbmcli.__file__).parent / "cli" / "templates"


@dataclass(frozen=True)
class Pair:
    model: dict[str, Any]
    peer: Callable[[float], dict[str, Any]]
    """The arguments of `ciw.create_network`, for a run up to a time."""
    rate: float
    """Of all arrivals, to set that time."""
    late: float
    """A sojourn to compare with, at every station."""
    nodes: dict[str, Any] = field(default_factory=dict)


class _Drawn(dists.Distribution):
    def __init__(self, draw: Callable[[], float]) -> None:
        self._draw = draw

    def sample(self, t: float | None = None, ind: object = None) -> float:
        return self._draw()


def _exponential(mean: float) -> Any:
    return dists.Exponential(1 / mean)


def _gamma(mean: float, scv: float) -> Any:
    return dists.Gamma(1 / scv, mean * scv)


def _lognormal(mean: float, scv: float) -> Any:
    return dists.Lognormal(math.log(mean) - math.log1p(scv) / 2, math.sqrt(math.log1p(scv)))


def _bursty(mean: float, scv: float) -> Any:
    common = (1 + math.sqrt((scv - 1) / (scv + 1))) / 2
    return _Drawn(lambda: random.expovariate(2 * (common if random.random() < common else 1 - common) / mean))


def _model(text: str) -> dict[str, Any]:
    return {"kind": "network", **yaml.safe_load(text)}


def _template(name: str) -> dict[str, Any]:
    return yaml.safe_load((_TEMPLATES / f"{name}.yaml").read_text())["model"]


PAIRS = {
    "call centre: limited lines, impatience and transfers": Pair(
        _template("call-centre"),
        lambda until: {
            "arrival_distributions": [dists.Exponential(3.5), None],
            "service_distributions": [_lognormal(4, 9 / 16), _exponential(9)],
            "number_of_servers": [16, 5],
            "queue_capacities": [14, math.inf],
            "reneging_time_distributions": [_exponential(5), _exponential(8)],
            "routing": [[0.0, 0.12], [0.0, 0.0]],
        },
        rate=3.5,
        late=10,
    ),
    "clinic: priorities, return visits and impatience": Pair(
        _template("clinic"),
        lambda until: {
            "arrival_distributions": {
                name: [dists.Exponential(rate), None, None]
                for name, rate in (("urgent", 0.04), ("routine", 0.14))
            },
            "service_distributions": {
                name: [_exponential(triage), _lognormal(20, 0.5), _gamma(14, 0.2)]
                for name, triage in (("urgent", 3), ("routine", 6))
            },
            "number_of_servers": [2, 5, 1],
            "priority_classes": {"urgent": 0, "routine": 1},
            "reneging_time_distributions": {"urgent": [None] * 3, "routine": [None, _exponential(180), None]},
            "routing": {
                "urgent": routing.ProcessBased(lambda *_: [2, 3, 2]),
                "routine": routing.ProcessBased(lambda *_: [2]),
            },
        },
        rate=0.18,
        late=20,
    ),
    "line: batches and blocking": Pair(
        _model("""
            stations:
              - {name: a, arrival_rate: 0.5, batch: {dist: empirical, values: [1, 1, 4]}, servers: 2,
                 capacity: 12, service: "triangular(0.5, 1, 2.5)", to: b}
              - {name: b, capacity: 2, service_mean: 0.75, service_scv: 0.5, to: {c: 0.8}}
              - {name: c, servers: 3, capacity: 3, service: "lognormal(mean=2.5, scv=1.5)"}
        """),
        lambda until: {
            "arrival_distributions": [dists.Exponential(0.5), None, None],
            "batching_distributions": [dists.Empirical([1, 1, 4]), *[dists.Deterministic(1)] * 2],
            "service_distributions": [dists.Triangular(0.5, 1, 2.5), _gamma(0.75, 0.5), _lognormal(2.5, 1.5)],
            "number_of_servers": [2, 1, 3],
            "queue_capacities": [10, 1, 0],
            "routing": [[0.0, 1.0, 0.0], [0.0, 0.0, 0.8], [0.0, 0.0, 0.0]],
        },
        rate=1,
        late=3,
    ),
    "workshop: interruptions at two servers, with rework": Pair(
        _model("""
            stations:
              - {name: bench, servers: 2, discipline: preemptive}
              - {name: test, service_mean: 0.5, service_scv: 0}
            classes:
              - name: rush
                arrival_rate: 0.4
                arrival_scv: 3
                route: [{station: bench, service: {dist: erlang, mean: 1, k: 2}}, test]
              - name: stock
                arrival_rate: 0.5
                priority: 2
                route:
                  - {station: bench, service: {dist: weibull, mean: 1.6, shape: 2}}
                  - {station: test, to: {bench: 0.25}}
        """),
        lambda until: {
            "arrival_distributions": {
                "rush": [_bursty(2.5, 3), None],
                "stock": [dists.Exponential(0.5), None],
            },
            "service_distributions": {
                "rush": [_gamma(1, 0.5), dists.Deterministic(0.5)],
                "stock": [dists.Weibull(1.6 / math.gamma(1.5), 2), dists.Deterministic(0.5)],
            },
            "number_of_servers": [2, 1],
            "priority_classes": ({"rush": 0, "stock": 1}, ["resume", False]),
            "routing": {"rush": [[0.0, 1.0], [0.0, 0.0]], "stock": [[0.0, 1.0], [0.25, 0.0]]},
        },
        rate=0.9,
        late=1.2,
    ),
    "tills: the shortest queue, after bursts": Pair(
        _model("""
            stations:
              - {name: shop, arrival_rate: 1, arrival_scv: 4, servers: unlimited, service: "uniform(1, 3)",
                 choose: shortest, to: [quick, slow]}
              - {name: quick, service_mean: 1.2, service_scv: 0.3}
              - {name: slow, service: {dist: empirical, values: [0.5, 1, 1.5, 6]}}
        """),
        lambda until: {
            "arrival_distributions": [_bursty(1, 4), None, None],
            "service_distributions": [
                dists.Uniform(1, 3),
                _gamma(1.2, 0.3),
                dists.Empirical([0.5, 1, 1.5, 6]),
            ],
            "number_of_servers": [math.inf, 1, 1],
            "routing": routing.NetworkRouting(
                [routing.LoadBalancing([2, 3]), routing.Leave(), routing.Leave()]
            ),
        },
        rate=1,
        late=2.7,
    ),
    "service: a shared processor that calls a database": Pair(
        _model("""
            stations:
              - {name: api, arrival_rate: 1, arrival_scv: 0.25, discipline: sharing,
                 service: "lognormal(mean=0.45, scv=2)", to: {database: 0.4}}
              - {name: database, servers: 2, service_mean: 2, service_scv: 0.2, to: api}
        """),
        lambda until: {
            "arrival_distributions": [_gamma(1, 0.25), None],
            "service_distributions": [_lognormal(0.45, 2), _gamma(2, 0.2)],
            "number_of_servers": [math.inf, 2],
            "routing": [[0.0, 0.4], [1.0, 0.0]],
        },
        rate=1,
        late=3,
        nodes={"node_class": [ciw.PSNode, ciw.Node]},
    ),
    "café: a rush that overloads it for a while": Pair(
        _model("""
            period: 60
            stations:
              - {name: till, arrival_rate: {0: 0.5, 20: 2.5, 35: 0.8}, servers: 2,
                 service: "lognormal(mean=1, scv=0.4)", patience: "uniform(1, 8)", to: bar}
              - {name: bar, servers: 3, service_mean: 1.8, service_scv: 0.2}
        """),
        lambda until: {
            "arrival_distributions": [dists.PoissonIntervals([0.5, 2.5, 0.8], [20, 35, 60], until), None],
            "service_distributions": [_lognormal(1, 0.4), _gamma(1.8, 0.2)],
            "number_of_servers": [2, 3],
            "reneging_time_distributions": [dists.Uniform(1, 8), None],
            "routing": [[0.0, 1.0], [0.0, 0.0]],
        },
        rate=1.125,
        late=4,
    ),
}


def _measures(pair: Pair, records: pd.DataFrame) -> Iterator[tuple[str, float, float]]:
    """Each measure's name, and the total and the count whose ratio is its mean."""
    stations = pair.model["stations"]
    records = records[records["record_type"] != "interrupted service"]
    for (node, job_class), offered in records.groupby(["node", "customer_class"]):
        station = stations[node - 1]
        place = station["name"] + f", {job_class}" * ("classes" in pair.model)
        visits = offered[offered["record_type"] != "rejection"]
        sojourns = visits["exit_date"] - visits["arrival_date"]
        yield f"sojourn({place})", sojourns.sum(), len(visits)
        yield f"sojourn({place}) > {pair.late}", (sojourns > pair.late).sum(), len(visits)
        if "discipline" not in station:
            yield f"wait({place})", visits["waiting_time"].sum(), len(visits)
        yield f"lost({place})", len(offered) - len(visits), len(offered)
        yield f"abandoned({place})", (visits["record_type"] == "renege").sum(), len(offered)
    jobs = records.sort_values("exit_date", kind="stable").groupby("id_number")
    times = (jobs["exit_date"].last() - jobs["arrival_date"].min())[jobs["record_type"].last() == "service"]
    yield "total_sojourn", times.sum(), len(times)


def by_ciw(pair: Pair) -> pd.DataFrame:
    """Estimates and standard errors. A run keeps the jobs that enter between its first and last tenth."""
    until, runs = ARRIVALS / pair.rate, []
    for seed in range(RUNS):
        ciw.seed(seed)
        simulation = ciw.Simulation(ciw.create_network(**pair.peer(until)), **pair.nodes)
        simulation.simulate_until_max_time(until)
        records = pd.DataFrame(simulation.get_all_records())
        entered = records.groupby("id_number")["arrival_date"].transform("min")
        runs += _measures(pair, records[entered.between(0.1 * until, 0.9 * until)])
    rows = pd.DataFrame(runs, columns=["measure", "total", "count"]).set_index("measure")
    means = rows.groupby("measure", sort=False).mean()
    estimates = means["total"] / means["count"]
    spread = (
        (rows["total"] - rows["count"] * estimates.reindex(rows.index).to_numpy()).groupby("measure").std()
    )
    found = pd.DataFrame({"ciw": estimates, "ciw_error": spread / means["count"] / math.sqrt(RUNS)})
    # A run that meets only a few events gives no standard error to go by.
    return found.loc[means.index[(means["total"] > 20) & (estimates != 1)]]


def compare(name: str, pair: Pair) -> pd.DataFrame:
    rows = by_ciw(pair)
    spec = {"model": pair.model, "measures": list(rows.index), "tolerance": "1%", "seed": 1}
    ours = rbmcli.run(spec).set_index("measure")
    rows = rows.assign(rbm=ours["estimate"], rbm_error=ours["std_error"])
    rows["errors_apart"] = (rows["rbm"] - rows["ciw"]) / np.hypot(rows["rbm_error"], rows["ciw_error"])
    print(f"{name}\n{rows.to_string(float_format='%.4g')}\n", flush=True)
    return rows.reset_index()


def main() -> int:
    rows = pd.concat({name: compare(name, pair) for name, pair in PAIRS.items()}, names=["network"])
    rows.droplevel(1).to_csv("results/reference/networks-ciw.csv", float_format="%.4g")
    apart, most = rows["errors_apart"].abs(), -special.stdtrit(RUNS - 1, _FALSE_ALARMS / 2 / len(rows))
    print(f"{len(rows)} measures, at most {apart.max():.1f} standard errors apart; {most:.1f} are allowed")
    return int(not (apart <= most).all())


if __name__ == "__main__":
    sys.exit(main())
