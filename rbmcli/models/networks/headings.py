"""The columns of the tables of stations, classes and schedules, with the field's usual names for them."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Iterable
from typing import Any

from rbmcli.inputs.headings import Column, Columns
from rbmcli.inputs.units import DURATION, RATE


def _phrases(*slots: str) -> tuple[str, ...]:
    """Every way to take one choice from each slot. Commas part the choices, and one may be empty."""
    choices = itertools.product(*(slot.split(",") for slot in slots))
    return tuple(filter(None, (" ".join(" ".join(choice).split()) for choice in choices)))


_MEAN = "mean, average, avg, expected"
_WORK = "service, svc, serv, processing, process, proc, handle, handling, cycle, operation, treatment, job"
_OF_SERVICE = ",".join(_phrases(_WORK, ", time"))
_OF_ARRIVALS = (
    "arrival, arrivals, arr, interarrival, inter arrival, interarrival time, inter arrival time, iat"
)
_SD = "sd, std, stdev, stddev, std dev, st dev, standard deviation, sigma"
_CV = "cv, cov, coefficient of variation"
_SCV = "scv, cv2, cv 2, c2, cv squared, cv sq, squared cv, squared coefficient of variation"
_ARRIVAL_KEYS = ("arrival_rate", "interarrival")
_PLACES = "station, node, queue, workstation, work station, work centre, work center, stage, resource"
_STAFF = "servers, machines, agents, operators, workers, staff, channels"


def _column(key: str, *aliases: Iterable[str], **rest: Any) -> Column:
    return Column(key, aliases=tuple(itertools.chain(*aliases)), percent=key.endswith("cv"), **rest)


def _spread(key: str, usual: str, symbols: str, **rest: Any) -> Column:
    """A heading such as `sd` alone is about the service, unless it follows the arrivals."""
    own = _phrases(_OF_SERVICE, usual), _phrases(symbols)
    return _column(key, *own, fallbacks=_phrases(usual), not_after=_ARRIVAL_KEYS, **rest)


_ARRIVAL_RATE = _column(
    "arrival_rate",
    _phrases(f", external, outside, exogenous, {_MEAN}", "arrival rate, arrivals, arr rate, arrival rates"),
    _phrases("lambda, λ, lam, lambda0, λ0, demand, demand rate, input rate, call rate, release rate"),
    holds="either",
    power=RATE,
)
_SERVERS = _column(
    "servers",
    _phrases(", n, num, no, nr, number, count, parallel", _STAFF),
    _phrases("server count, machine count, c"),
    holds="either",
)
_GAPS = "interarrival, inter arrival, interarrival time, inter arrival time, iat, time between arrivals"
_ARRIVING = (
    _ARRIVAL_RATE,
    _column("arrival_scv", _phrases(_OF_ARRIVALS, _SCV), _phrases("ca2, ca 2, c2a, ca squared, scva")),
    _column("arrival_cv", _phrases(_OF_ARRIVALS, _CV), ("ca", "cva"), meaning="the root of arrival_scv"),
    _column("arrival_sd", _phrases(_OF_ARRIVALS, _SD), power=DURATION),
    _column("interarrival", _phrases(f", {_MEAN}", _GAPS), holds="either", power=DURATION),
    _column("batch", ("arrival batch", "arrival batch size", "group size"), holds="either"),
)
_PATIENCE = _phrases(f", {_MEAN}", "patience, patience time, time to abandon")
_SERVING = (
    _column(
        "service_mean",
        _phrases(_MEAN, _OF_SERVICE),
        _phrases(_WORK, "time"),
        _phrases("aht, mst, te, ts, service duration"),
        fallbacks=_phrases("mean time, average time, avg time, mean duration, duration, mean, average"),
        holds="either",
        power=DURATION,
    ),
    _column("service_rate", _phrases(f", {_MEAN}", "service, processing", "rate"), ("mu", "μ"), power=RATE),
    _spread("service_scv", _SCV, "cs2, cs 2, c2s, ce2, cs squared, scvs"),
    _spread("service_cv", _CV, "cs, ce, cvs", meaning="the root of service_scv"),
    _spread("service_sd", f"{_SD}, \u03c3", "", power=DURATION),
    _spread("service_variance", "variance, var", "", meaning="the square of service_sd"),
    _column(
        "service",
        _phrases(_OF_SERVICE, "distribution, dist"),
        fallbacks=("distribution", "dist"),
        not_after=_ARRIVAL_KEYS,
        holds="either",
        power=DURATION,
    ),
    _column("patience", _PATIENCE, holds="either", power=DURATION),
)
_ROUTING = (
    Column(
        "to", "text",
        aliases=(
            *_phrases("next, to, destination", ", station, stations, node, step, stage, queue, operation"),
            *_phrases("dest, destinations, goes to, go to, route to, routes to, sends to, feeds, successor"),
            *_phrases("successors, downstream, routing, routing probabilities"),
        ),
    ),
    Column("choose", "text"),
)  # fmt: skip

_SHARES = "Give the probabilities in the column 'to', like pack: 0.9; rework: 0.1"
_ROOM = "Write 'capacity' for the most jobs present, those in service included"
_FAILURES = "Give failures as 'uptime' and 'repair', or lengthen the service time"
_UNCLEAR = (
    "service arrival interarrival time rate mean average avg duration sd std deviation variance cv scv "
    "min max minimum maximum mode low high setup changeover delay speed demand volume batch lot priority "
    "population wip patience second minute hour hourly day daily shift lambda mu next variability s2 mix"
)
_COUNTS = (
    "server machine agent operator worker staff channel count qty quantity unit parallel resource bed "
    "doctor nurse teller lane fte headcount crew people"
)
_WEIGHTY = {
    word: remedy
    for group, remedy in (
        (_UNCLEAR, ""),
        (_COUNTS, "Write 'servers' for how many serve"),
        ("capacity buffer queue waiting limit space slot", _ROOM),
        ("prob probability share fraction percent pct split yield scrap rework visit", _SHARES),
        ("availability oee downtime failure breakdown efficiency", _FAILURES),
    )
    for word in group.split()
}
_WEIGHTY_TEXT = _phrases("distribution, dist, discipline, route, routing, next, active, enabled, include")

STATIONS = Columns(
    Column(
        "name", "text",
        fallbacks=(
            *_phrases(f"{_PLACES}, step, process, operation, machine, activity", "name"),
            *_phrases(f"{_PLACES}, step, process, operation, machine, activity, department, from, stations"),
            *_phrases(f"{_PLACES},", "id"),
        ),
    ),
    *_ARRIVING, *_SERVING, _SERVERS,
    Column("capacity", "either", aliases=("system capacity", "max jobs", "max in system")),
    Column("when_full", "text"),
    Column("discipline", "text", aliases=_phrases("queue, queueing, service", "discipline")),
    Column("uptime", "either", DURATION, ("mtbf", "mttf", "mean uptime", "mean time to failure")),
    Column("repair", "either", DURATION, ("mttr", "repair time", "mean repair time", "mean time to repair")),
    dataclasses.replace(_ROUTING[0], aliases=(*_ROUTING[0].aliases, "route", "routes")), _ROUTING[1],
    Column("start", "either", aliases=("initial jobs", "initial wip", "backlog")),
    weighty=_WEIGHTY, weighty_text=_WEIGHTY_TEXT,
)  # fmt: skip

CLASSES = Columns(
    Column(
        "class", "text",
        aliases=_phrases("job, customer, patient, call, product, part", "class, type"),
        fallbacks=_phrases("class name, product, type, family, product family, category, part, job"),
    ),
    Column("station", "text", fallbacks=(*_phrases(_PLACES, "name,"), "machine", "department")),
    Column("name", "text", aliases=("step name",)),
    Column(
        "step", "text",
        fallbacks=_phrases("step, sequence, seq, order, op, operation, visit", "number, no,"),
    ),
    Column("route", "text", aliases=("path", "stations", "steps")),
    *_ARRIVING, *_SERVING, *_ROUTING,
    Column("priority", aliases=("prio", "priority level")),
    Column("population", aliases=("population size",)),
    weighty=_WEIGHTY, weighty_text=_WEIGHTY_TEXT,
)  # fmt: skip

SCHEDULES = Columns(
    Column(
        "time", power=DURATION, aliases=_phrases("t, from, start, begin, start time, from time, time of day"),
        fallbacks=_phrases("hour, minute, second, day, interval, period, slot"),
    ),
    Column("until", power=DURATION, aliases=("to", "end", "end time", "to time")),
    dataclasses.replace(_ARRIVAL_RATE, holds="numbers", fallbacks=("rate", "calls", "volume")),
    dataclasses.replace(_SERVERS, holds="numbers", fallbacks=("staffing", "on duty", "headcount")),
)  # fmt: skip
