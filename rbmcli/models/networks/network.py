"""An open network of single-server queues, answered through its Brownian limit."""

from __future__ import annotations

from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, model_validator

from rbmcli import limits
from rbmcli.errors import SpecError, excerpt, listed
from rbmcli.formula.measures import Measure, Measures
from rbmcli.models.base import STEADY, Description
from rbmcli.models.networks import accuracy
from rbmcli.models.networks.measures import PER_STATION, TOTAL, network_measures
from rbmcli.models.networks.stations import Station, read_station_table, read_stations, with_route_mappings
from rbmcli.models.networks.traffic import Traffic
from rbmcli.models.reflected.base import ReflectedModel
from rbmcli.models.reflected.process import Process


def _stations(entries: Any) -> list[Station]:
    if not isinstance(entries, list) or not entries:
        raise SpecError("there are no stations", "Give a list of stations, or the path of a table of them")
    if len(entries) > limits.DIMENSION:
        raise SpecError(f"{len(entries):,} stations are too many", f"Use at most {limits.DIMENSION:,}")
    return read_stations(entries)


class Network(ReflectedModel):
    """An open network of single-server queues, with general variability, routing and rework.

    Each station has `name`, `service_mean` or `service_rate`, `service_scv` (1), `arrival_rate` (0),
    `arrival_scv` (1) and `to`. The measures are `wait`, `sojourn` and `number`, for one station as in
    `wait(pack)` or for all; `total_sojourn`; and tails such as `wait(pack) > 2`.
    """

    stations: Annotated[list[Station], BeforeValidator(_stations, json_schema_input_type=list[Station] | str)]
    """A list of stations, or the path of a .csv or .xlsx file with the same columns."""

    steady_only = True
    default_measures = (*PER_STATION, TOTAL)
    exclusive_keys = (frozenset({"service_mean", "service_rate"}),)

    @classmethod
    def inline_files(cls, keys: dict[str, Any], folder: Path) -> None:
        try:
            if isinstance(keys.get("stations"), str):
                keys["stations"] = read_station_table(folder / keys["stations"])
            if isinstance(keys.get("stations"), list):
                keys["stations"] = with_route_mappings(keys["stations"])
        except SpecError as error:
            raise error.under("stations") from None

    @model_validator(mode="after")
    def _has_a_steady_state(self) -> Self:
        try:
            self.traffic.check()
        except SpecError as error:
            raise error.under("stations") from None
        return self

    @cached_property
    def traffic(self) -> Traffic:
        return Traffic(self.stations)

    @property
    def dimension(self) -> int:
        return len(self.stations)

    def process(self) -> Process:
        return self.traffic.process()

    def check_time(self, time: float) -> None:
        if time != STEADY:
            raise SpecError("a network's waits are given in steady state only", "Remove `time`", ("time",))

    def measure_rows(self, text: str, name: str | None) -> list[Measure]:
        return network_measures(text, name, self.traffic)

    def tables(self) -> dict[str, list[dict[str, Any]]]:
        traffic = self.traffic
        bottlenecks = np.isclose(traffic.utilisations, traffic.utilisations.max(), rtol=1e-9, atol=0)
        columns = {
            "station": traffic.names,
            "throughput": traffic.throughputs.tolist(),
            "utilisation": traffic.utilisations.tolist(),
            "bottleneck": bottlenecks.astype(int).tolist(),
            "accuracy": accuracy.accuracy(traffic),
        }
        return {
            "stations": [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
        }

    def describe(self, time: float) -> Description:
        rows, facts = self.tables()["stations"], super().describe(time).facts
        busiest = listed(row["station"] for row in rows if row["bottleneck"])
        facts["bottleneck"] = f"{busiest}, with utilisation {self.traffic.utilisations.max():.3g}"
        return Description(facts, [{k: v for k, v in row.items() if k != "bottleneck"} for row in rows])

    def warnings(self) -> list[str]:
        return [
            f"Nothing reaches station {excerpt(name)} (row {index + 1}), so its measures are zero."
            for index, name in enumerate(self.traffic.names)
            if not self.traffic.reached[index]
        ]

    def notes(self, measures: Measures) -> list[str]:
        grades = dict(zip(self.traffic.names, accuracy.accuracy(self.traffic), strict=True))
        exact, weak = (
            [n for n, g in grades.items() if g == grade] for grade in (accuracy.EXACT, accuracy.WEAK)
        )
        is_jackson = accuracy.jackson(self.traffic).all()
        if is_jackson:
            notes = ["A Jackson network, taking SCVs of 1 as exponential: the model is exact."]
        elif not weak and accuracy.APPROXIMATE not in grades.values():
            notes = ["Every station is M/G/1, taking SCV 1 arrivals as Poisson: the means are exact."]
        else:
            notes = ["The intervals cover the Brownian approximation, not its gap to the real queues."]
            notes += [f"The means are exact at {listed(exact)} (M/G/1 or Jackson)."] * bool(exact)
        if weak:
            notes.append(
                f"The approximation is weak at {listed(weak)}, where the load is light: such a wait is "
                "short, but can be off by a quarter, or several times over if arrivals are nearly regular."
            )
        if not is_jackson and any(line is None for line in measures.lines):
            notes.append(
                "Tails of a wait are approximate: a job is taken to wait with probability equal to the "
                "utilisation, and then for the Brownian wait divided by it."
            )
        return notes
