"""Networks with published or exactly computed answers."""

from dataclasses import dataclass, field

from experiments import models
from tests.support import ROOT


@dataclass
class Reference:
    name: str
    model: dict
    values: dict
    rounding: float = 5e-5
    """How far the values themselves may be out, as a share of them."""
    keys: dict = field(default_factory=dict)


def network(*stations, **keys):
    return {"kind": "network", "stations": list(stations), **keys}


def station(**keys):
    return network({"name": "s", **keys})


def waits(names, values):
    return {f"wait({name})": value for name, value in zip(names, values, strict=True)}


def never_starved(size):
    """The first station always has a job, as it takes the next of a closed class from an endless store."""
    names = [f"s{k}" for k in range(size)]
    stations = [
        {"name": name, "service": 1, "capacity": 1 if k else "unlimited"} for k, name in enumerate(names)
    ]
    return network(*stations, classes=[{"name": "parts", "population": size + 1, "route": names}])


_BOLCH = network(
    {"name": "a", "servers": 2, "service": 0.5},
    {"name": "b", "service": 0.6},
    {"name": "c", "service": 0.8},
    {"name": "d", "servers": "unlimited", "service": 1},
    classes=[
        {
            "name": "jobs",
            "population": 3,
            "route": [{"station": "a", "to": {"b": 0.5, "c": 0.5}}, {"station": "b", "to": "d"}, "c", "d"],
        }
    ],
)

CLOSED_FORMS = [
    Reference(
        "Erlang C",
        station(arrival_rate=10 / 3, service=3, servers=14),
        {"wait": 0.13060, "wait <= 1/3": 0.88835},
    ),
    Reference(
        "Erlang C, a server fewer",
        station(arrival_rate=10 / 3, service=3, servers=13),
        {"wait <= 1/3": 0.79559},
    ),
    Reference(
        "Erlang A",
        station(arrival_rate=48, service=1, servers=50, patience=2),
        {"abandoned": 0.030912, "wait": 0.061824},
    ),
    Reference(
        "Erlang B",
        station(arrival_rate=9, service="lognormal(mean=1, scv=2)", servers=10, capacity=10),
        {"lost": 0.167963},
    ),
    Reference(
        "Erlang's M/D/1", station(arrival_rate=1, service_mean=0.5, service_scv=0), {"wait > 2.1": 0.0033766}
    ),
    Reference(
        "Bolch and others, example 8.4",
        _BOLCH,
        {
            "number(a)": 0.624,
            "number(b)": 0.473,
            "number(c)": 0.686,
            "number(d)": 1.217,
            "throughput(a)": 1.218,
        },
        rounding=1.1e-3,
    ),
    Reference(
        "a backlog",
        station(arrival_rate=5, service=1, servers=6, start=10),
        {"number": 7.87424},
        keys={"time": 5},
    ),
]

OTHERS = [
    Reference(
        "Whitt and You's nine stations",
        models.line([0.6] * 8 + [0.9], arrival_scv=8),
        waits([f"s{k}" for k in range(1, 10)], [3.36, 2.32, 1.96, 1.77, 1.64, 1.56, 1.49, 1.44, 29.2]),
        rounding=1e-2,
    ),
    Reference(
        "the production line",
        {"kind": "network", "stations": str(ROOT / "configs" / "production_line.csv")},
        waits(
            ["cut", "weld", "paint", "inspect", "rework", "pack"], [10.745, 24.38, 22.14, 15.14, 194.6, 11.59]
        ),
        rounding=3e-3,
    ),
    Reference(
        "constant services in line",
        models.line([0.85, 0.82, 0.9, 0.88], service_scv=0),
        waits(["s1", "s2", "s3", "s4"], [2.40833, 0, 1.64167, 0]),
    ),
    Reference("two stations with no room between", never_starved(2), {"throughput(s1)": 2 / 3}),
    Reference("three stations with no room between", never_starved(3), {"throughput(s2)": 0.56410}),
]
