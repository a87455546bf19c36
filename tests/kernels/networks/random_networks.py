"""Small networks that mix every key at random. No two of their times are ever equal."""

import numpy as np


def _time(rng, mean):
    laws = [
        mean,
        {"dist": "lognormal", "mean": mean, "scv": 2},
        {"dist": "erlang", "mean": mean, "k": 3},
        {"dist": "triangular", "low": 0, "mode": mean, "high": 2 * mean},
        {"dist": "weibull", "mean": mean, "shape": 0.8},
    ]
    return laws[rng.integers(len(laws))]


def _sometimes(rng, chance, **keys):
    return keys if rng.random() < chance else {}


def _schedule(rng, values):
    return dict(zip([0, *np.sort(rng.uniform(0, 10, 2)).tolist()], values, strict=True))


def _station(rng, name):
    servers, discipline = int(rng.integers(1, 4)), str(rng.choice(["fifo", "preemptive", "sharing"]))
    station = {"name": name, "servers": servers, "discipline": discipline}
    station["service"] = _time(rng, servers * rng.uniform(0.2, 0.8))
    when_full = str(rng.choice(["block", "lose"]))
    station |= _sometimes(rng, 0.5, capacity=servers + int(rng.integers(4)), when_full=when_full)
    station |= _sometimes(rng, 0.3, patience=_time(rng, 2))
    station |= _sometimes(rng, 0.3, servers=_schedule(rng, rng.permutation([0, 1, servers]).tolist()))
    if rng.random() < 0.1:
        return station | {"servers": "unlimited"}
    return station | _sometimes(
        rng, 0.3 * (discipline != "sharing"), uptime=_time(rng, 3), repair=_time(rng, 1)
    )


def _arrivals(rng, rate):
    keys = {"arrival_rate": rate, "arrival_scv": float(rng.choice([0.5, 1, 3]))}
    keys |= _sometimes(rng, 0.3, arrival_rate=_schedule(rng, rng.permutation([0, rate, 2 * rate]).tolist()))
    return keys | _sometimes(rng, 0.2, batch={"dist": "empirical", "values": [1, 1, 3]})


def _onward(rng, names):
    targets = rng.permutation(names)[: rng.integers(1, 4)].tolist()
    shares = rng.uniform(0.3, 0.8) * rng.dirichlet(np.ones(len(targets)))
    return {"to": dict(zip(targets, shares.tolist(), strict=True)), **_sometimes(rng, 0.3, choose="shortest")}


def _job_class(rng, name, stations):
    names = [f"step{k}" for k in range(rng.integers(1, 5))]
    route = [
        {"station": str(rng.choice(stations)), "name": step}
        | _sometimes(rng, 0.3, **_onward(rng, names))
        | _sometimes(rng, 0.3, priority=int(rng.integers(1, 4)))
        | _sometimes(rng, 0.3, service=_time(rng, 0.5))
        for step in names
    ]
    jobs = _sometimes(rng, 0.25, population=int(rng.integers(1, 5))) or _arrivals(rng, 0.4)
    return {"name": name, "priority": int(rng.integers(1, 4)), "route": route, **jobs}


def random_network(seed):
    rng = np.random.default_rng(seed)
    names = [f"s{k}" for k in range(rng.integers(1, 5))]
    stations = [_station(rng, name) for name in names]
    model = {"stations": stations, **_sometimes(rng, 0.7, period=10)}
    if rng.random() < 0.7:
        return model | {"classes": [_job_class(rng, f"c{k}", names) for k in range(rng.integers(1, 4))]}
    for station in stations:
        station |= _arrivals(rng, 0.5) | _onward(rng, names) | _sometimes(rng, 0.5, start=1)
    return model
