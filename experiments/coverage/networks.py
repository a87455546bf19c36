"""Real networks, against product form, Cobham's formulas and small Markov chains."""

import contextlib
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from experiments.coverage.harness import Case
from experiments.networks.chain import Chain, TooLarge

Keys = dict[str, Any]
# Rarer events than this would take most of the study's time, and belong to the far tails.
_RAREST = 3e-3


def _service(rng: np.random.Generator, mean: float) -> tuple[Keys, float]:
    """Any law with this mean, and its SCV."""
    scv = float(10 ** rng.uniform(-1, 0.5))
    laws: list[tuple[Keys, float]] = [
        ({"service_mean": mean, "service_scv": scv}, scv),
        ({"service_mean": mean, "service_scv": 0}, 0),
        ({"service": {"dist": "lognormal", "mean": mean, "scv": min(scv, 1)}}, min(scv, 1)),
        ({"service": {"dist": "triangular", "low": 0, "mode": mean, "high": 2 * mean}}, 1 / 6),
        ({"service": {"dist": "empirical", "values": [mean / 2, mean / 2, 2 * mean]}}, 1 / 2),
    ]
    return laws[rng.integers(len(laws))]


def _all_busy(load: float, servers: int) -> float:
    last = load**servers / math.factorial(servers) / (1 - load / servers)
    return last / (last + sum(load**n / math.factorial(n) for n in range(servers)))


def product_form(rng: np.random.Generator) -> Case:
    """Kelly's classes, with routes that may come back, through the stations of BCMP, in any unit of time."""
    size, unit = int(rng.integers(2, 7)), 10 ** rng.uniform(-3, 3)
    routes = [rng.integers(size, size=rng.integers(1, 5)).tolist() for _ in range(rng.integers(1, 4))]
    rates = (rng.uniform(0.2, 1, len(routes)) / unit).tolist()
    steps: list[list[Keys]] = [[{"station": f"s{k}"} for k in route] for route in routes]
    stations, truths, totals = [], {}, np.zeros(len(routes))
    for k in sorted({k for route in routes for k in route}):
        kind, servers = rng.choice(["fifo", "fifo", "sharing", "delay"]), int(rng.choice([1, 1, 2, 5]))
        visits = [(c, j) for c, route in enumerate(routes) for j, at in enumerate(route) if at == k]
        flows, load = np.array([rates[c] for c, _ in visits]), servers * rng.uniform(0.3, 0.9)
        means = np.ones(len(visits)) if kind == "fifo" else rng.uniform(0.3, 1, len(visits))
        means *= load / (flows @ means)
        stretch = 1 if kind == "delay" else 1 + _all_busy(load, servers) / (servers - load)
        for (c, j), mean in zip(visits, means.tolist(), strict=True):
            steps[c][j] |= {"service": mean} if kind == "fifo" else _service(rng, mean)[0]
            totals[c] += mean * stretch
        keys = {"servers": "unlimited"} if kind == "delay" else {"servers": servers, "discipline": str(kind)}
        stations.append({"name": f"s{k}", **keys})
        truths[f"number(s{k})"] = load * stretch
        if kind == "fifo":
            truths[f"wait(s{k})"] = level = float(means[0] * (stretch - 1))
            tail = math.exp(-(servers - load) * level / means[0])
            truths[f"wait(s{k}) > {level!r}"] = _all_busy(load, servers) * tail
    truths |= {f"total_sojourn(c{c})": total for c, total in enumerate(totals)}
    classes = [{"name": f"c{c}", "arrival_rate": rate, "route": steps[c]} for c, rate in enumerate(rates)]
    model = {"kind": "network", "stations": stations, "classes": classes}
    return _some_of(rng, f"product form, {len(stations)} stations and {len(classes)} classes", model, truths)


def cobham(rng: np.random.Generator) -> Case:
    """One server, and classes with any service in order of priority."""
    count, preemptive = int(rng.integers(2, 5)), rng.random() < 0.5
    loads = rng.uniform(0.4, 0.9) * rng.dirichlet(np.full(count, 3))
    means = 10 ** rng.uniform(-0.5, 0.5, count)
    services, scvs = zip(*(_service(rng, mean) for mean in means.tolist()), strict=True)
    residuals, level = np.cumsum(loads * means * (1 + np.array(scvs)) / 2), np.cumsum(loads)
    first = (residuals if preemptive else residuals[-1]) / (1 - level) / (1 - level + loads)
    waits = first + preemptive * means * (1 / (1 - level + loads) - 1)
    classes = [
        {
            "name": f"c{c}",
            "priority": c + 1,
            "arrival_rate": float(loads[c] / means[c]),
            "route": ["s"],
            **keys,
        }
        for c, keys in enumerate(services)
    ]
    station = {"name": "s", "discipline": "preemptive" if preemptive else "fifo"}
    model = {"kind": "network", "stations": [station], "classes": classes}
    truths = {f"wait(s, c{c})": wait for c, wait in enumerate(waits)}
    return _some_of(rng, f"{count} priorities, {station['discipline']}", model, truths)


def _some_of(rng: np.random.Generator, name: str, model: Keys, truths: dict[str, float]) -> Case:
    chosen = [str(measure) for measure in rng.permutation(list(truths))[:5]]
    return Case(name, {"model": model, "measures": chosen}, {measure: truths[measure] for measure in chosen})


def _station(rng: np.random.Generator, name: str, most_waiting: int = 3) -> Keys:
    servers = int(rng.choice([1, 1, 2, 3]))
    room = servers + int(rng.integers(most_waiting + 1))
    return {"name": name, "servers": servers, "capacity": room, "service": servers * rng.uniform(0.4, 1.3)}


def _network(stations: list[Keys], classes: list[Keys] | None = None) -> Keys:
    return {"kind": "network", "stations": stations} | ({"classes": classes} if classes else {})


def _line(rng: np.random.Generator, size: int) -> list[Keys]:
    stations = [_station(rng, f"s{k}") for k in range(size)]
    for k, station in enumerate(stations[:-1]):
        station["to"] = {f"s{k + 1}": 1 if rng.random() < 0.5 else rng.uniform(0.5, 1)}
    stations[0]["arrival_rate"] = 1
    return stations


def blocking(rng: np.random.Generator) -> Keys:
    stations = _line(rng, int(rng.integers(2, 4)))
    stations[-1] |= {"when_full": "lose"} if rng.random() < 0.3 else {"arrival_rate": rng.uniform(0, 0.3)}
    return _network(stations)


def abandonment(rng: np.random.Generator) -> Keys:
    first, second = _line(rng, 2)
    first |= {"patience": 10 ** rng.uniform(-0.5, 1), "capacity": first["servers"] + 6, "when_full": "lose"}
    return _network(
        [first, second | {"patience": 10 ** rng.uniform(-0.5, 1), "to": {"s0": rng.uniform(0, 0.4)}}]
    )


def breakdowns(rng: np.random.Generator) -> Keys:
    stations = _line(rng, 2)
    for station in stations:
        station["uptime"] = 10 ** rng.uniform(0, 1.5)
        station["repair"] = station["uptime"] * rng.uniform(0.05, 0.4)
    return _network(stations)


def shortest_queue(rng: np.random.Generator) -> Keys:
    tills = [_station(rng, name, 2) | {"when_full": str(rng.choice(["lose", "block"]))} for name in "ab"]
    door = {"name": "door", "capacity": 3, "service": 0.2, "arrival_rate": rng.uniform(1, 2)}
    return _network([door | {"choose": "shortest", "to": ["a", "b"]}, *tills])


def batches(rng: np.random.Generator) -> Keys:
    first, second = _line(rng, 2)
    sizes = rng.integers(1, 5, rng.integers(1, 4)).tolist()
    first |= {"batch": {"dist": "empirical", "values": sizes}, "arrival_rate": len(sizes) / sum(sizes)}
    return _network([first | {"capacity": 8, "discipline": str(rng.choice(["fifo", "sharing"]))}, second])


def priorities(rng: np.random.Generator) -> Keys:
    shared = _station(rng, "s0", 2) | {"discipline": str(rng.choice(["fifo", "preemptive"]))}
    shared |= {"uptime": 8, "repair": 1} if rng.random() < 0.3 else {}
    classes = []
    for c in range(2):
        route = [{"station": "s0", "service": shared["service"] * rng.uniform(0.5, 1.5)}]
        route += [{"station": "s1"}] * int(rng.random() < 0.5 or c == 1)
        patience = {"patience": rng.uniform(1, 5)} if rng.random() < 0.4 else {}
        classes.append({"name": f"c{c}", "priority": c + 1, "arrival_rate": 0.5, "route": route, **patience})
    return _network([shared, _station(rng, "s1", 1)], classes)


def closed_classes(rng: np.random.Generator) -> Keys:
    """With services that differ by class and priorities, so mostly without product form."""
    disciplines = rng.choice(["fifo", "preemptive", "sharing"], 2).tolist()
    stations = [{"name": "home", "servers": "unlimited"}]
    stations += [
        {"name": f"s{k}", "servers": int(rng.integers(1, 3)), "discipline": disciplines[k]} for k in (0, 1)
    ]
    classes = []
    for c in range(rng.integers(1, 3)):
        names = ["home", *rng.permutation(["s0", "s1"]).tolist()]
        route = [{"station": name, "service": rng.uniform(0.3, 2)} for name in names]
        keys = {"population": int(rng.integers(2, 4)), "priority": int(rng.integers(1, 3))}
        classes.append({"name": f"c{c}", "route": route, **keys})
    return _network(stations, classes)


SMALL_NETWORKS = [blocking, abandonment, breakdowns, shortest_queue, batches, priorities, closed_classes]


def solved(draw: Callable[[np.random.Generator], Keys], rng: np.random.Generator) -> tuple[Keys, Chain]:
    """The first of the drawn networks that is small enough."""
    while True:
        with contextlib.suppress(TooLarge):
            return (model := draw(rng)), Chain(model, most_states=2000)


def markov_chain(rng: np.random.Generator) -> Case:
    draw = SMALL_NETWORKS[rng.integers(len(SMALL_NETWORKS))]
    model, chain = solved(draw, rng)
    truths, last = chain.measures(), len(chain.names) - 1
    truths[f"number({chain.names[last]}) > 1"] = chain.mean(lambda state: state.number(last) > 1)
    product = f"number({chain.names[0]}) * number({chain.names[last]})"
    truths[product] = chain.mean(lambda state: state.number(0) * state.number(last))
    common = {measure: truth for measure, truth in truths.items() if truth > _RAREST}
    return _some_of(rng, f"{draw.__name__.replace('_', ' ')}, {len(chain.states)} states", model, common)


def _one_station(name: str, measures: list[str], **keys: Any) -> Case:
    return Case(name, {"model": _network([{"name": "s", **keys}]), "measures": measures, "tolerance": "5%"})


CASES = [
    _one_station("Erlang C", ["wait", "wait <= 1/3"], arrival_rate=10 / 3, service=3, servers=14),
    _one_station("Erlang A", ["wait", "abandoned"], arrival_rate=48, service=1, servers=50, patience=2),
    _one_station(
        "Erlang B", ["lost"], arrival_rate=9, service="lognormal(mean=1, scv=2)", servers=10, capacity=10
    ),
    _one_station("M/D/1, a tail", ["wait > 2.1"], arrival_rate=1, service_mean=0.5, service_scv=0),
    _one_station("M/M/1 at load 0.98", ["wait", "number > 100"], arrival_rate=1, service=0.98),
    _one_station("bursty arrivals", ["wait", "wait > 10"], arrival_rate=1, arrival_scv=8, service=0.6),
    _one_station("rare long failures", ["wait"], arrival_rate=1, service=0.5, uptime=1000, repair=50),
]

GENERATORS = [product_form, markov_chain, cobham]
