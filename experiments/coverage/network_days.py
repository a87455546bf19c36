"""Networks through time: rush hours, shifts, backlogs and repeating cycles, against the forward equation."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np
from scipy.linalg import expm

from experiments.coverage.harness import Case
from experiments.networks.day import Day

_STEP = 1 / 16
# A run that never sees an event has no error to compare its interval's width with.
_LEAST_CHANCE = 0.01


def _network(keys: dict[str, Any], **more: Any) -> dict[str, Any]:
    return {"kind": "network", "stations": [{"name": "desk", **keys}], **more}


def _measures(names: Any, threshold: float) -> dict[str, str]:
    return {name: f"wait(desk) > {threshold}" if name == "late" else f"{name}(desk)" for name in names}


def _station(rng: np.random.Generator, length: int) -> tuple[dict[str, Any], dict[str, Any]]:
    """The keys of `Day` and those of the spec, for a station that is overloaded at times."""
    shifts = np.append(0, np.sort(rng.choice(np.arange(1, length), rng.integers(0, 4), replace=False)))
    servers = dict(zip(shifts.tolist(), rng.integers(1, 5, len(shifts)).tolist(), strict=True))
    mean = float(np.mean(list(servers.values())) * rng.uniform(0.7, 1.3))
    shared = {"servers": servers, "service": 1, "capacity": int(rng.integers(8, 16))}
    shared |= {"patience": rng.uniform(1, 5)} if rng.random() < 0.6 else {}
    if rng.random() < 0.5:
        pace = 2 * math.pi / length

        def wave(time: float) -> float:
            return mean * (1 + 0.6 * math.sin(pace * time))

        return shared | {"rate": wave}, shared | {"arrival_rate": f"{mean} * (1 + 0.6 * sin({pace} * t))"}
    rates = (mean * rng.uniform(0.5, 1.6, length)).tolist()
    return shared | {"rate": lambda t: rates[int(t) % length]}, shared | {
        "arrival_rate": dict(enumerate(rates))
    }


def rush_hours(rng: np.random.Generator) -> Case:
    own, keys = _station(rng, length := int(rng.integers(5, 10)))
    start, times = int(rng.choice([0, 6])), list(range(2, length + 1, 2))
    means = Day(**own, start=start).means(times, 0.5, _STEP)
    names = ["number", "wait", "late", "throughput", *(["abandoned"] * ("patience" in keys))]
    spec = {"model": _network(keys | {"start": start}), "time": times, "measures": _measures(names, 0.5)}
    truths = {row: value for row, value in means.items() if row[0] in names}
    return Case(f"{len(own['servers'])} shifts, {start} at the start", spec | {"tolerance": 0.03}, truths)


def cycles(rng: np.random.Generator) -> Case:
    """The steady state is the average over a late cycle."""
    own, keys = _station(rng, period := int(rng.integers(4, 8)))
    repeats = 150 // period
    servers = {k * period + time: n for k in range(2 * repeats) for time, n in own["servers"].items()}
    means = Day(**own | {"servers": servers}).means([(repeats - 1) * period, repeats * period], 0.5, _STEP)
    names = ["wait", "late", "throughput", "utilisation"]
    spec = {"model": _network(keys, period=period), "measures": _measures(names, 0.5), "tolerance": "4%"}
    return Case(f"period {period}", spec, {name: means[name, repeats * period] for name in names})


def overflows(rng: np.random.Generator) -> Case:
    """Functions of the path of the number at one station with constant rates."""
    servers, room, time = int(rng.integers(1, 4)), int(rng.integers(5, 9)), rng.uniform(4, 12)
    rate, start, level = servers * rng.uniform(0.8, 1.4), int(rng.integers(0, 3)), int(rng.integers(3, room))
    numbers = np.arange(room + 1)
    moves = rate * np.eye(room + 1, k=1) + np.diag(np.minimum(numbers[1:], servers), k=-1)
    moves -= np.diag(moves.sum(axis=1))

    @functools.cache
    def up_to(top: int) -> tuple[float, np.ndarray]:
        """The chance of staying at or below the top, and the time spent at each number until then."""
        size = top + 1
        flow = expm(time * np.block([[moves[:size, :size], np.eye(size)], [np.zeros((size, 2 * size))]]))
        return flow[start, :size].sum(), flow[start, size:]

    truths = {
        f"highest(number(desk)) > {level}": 1 - up_to(level)[0],
        f"first(number(desk) > {level})": up_to(level)[1].sum(),
        "highest(number(desk))": start + sum(1 - up_to(top)[0] for top in range(start, room)),
        "average(number(desk))": up_to(room)[1] @ numbers / time,
        "integral(queue(desk) > 0)": up_to(room)[1] @ (numbers > servers),
    }
    if not _LEAST_CHANCE < up_to(level)[0] < 1 - _LEAST_CHANCE:
        del truths[f"highest(number(desk)) > {level}"]
    keys = {"arrival_rate": rate, "service": 1, "servers": servers, "capacity": room, "start": start}
    spec = {"model": _network(keys), "time": time, "measures": list(truths), "tolerance": "3%"}
    return Case(f"{servers} servers, room for {room}", spec, truths)


GENERATORS = [rush_hours, cycles, overflows]
