"""What a model offers to the estimators for reflected Brownian motion."""

from __future__ import annotations

from abc import abstractmethod

import numpy as np

from rbmcli.arrays import Array
from rbmcli.errors import listed
from rbmcli.formula.measures import Measures
from rbmcli.models.base import STEADY, Description, Model
from rbmcli.models.outskirts import RareValues, curved_rows
from rbmcli.models.reflected.checks import check_stable, overloaded
from rbmcli.models.reflected.closed_forms import closed_forms
from rbmcli.models.reflected.process import Process
from rbmcli.models.reflected.tails import outskirts


class ReflectedModel(Model):
    @abstractmethod
    def process(self) -> Process:
        """Built on each call, so that a sweep does not hold every task's matrices at once."""

    def default_estimators(self, time: float) -> list[str]:
        return ["ergodic" if time == STEADY else "adaptive-mlmc"]

    def check_time(self, time: float) -> None:
        if time == STEADY:
            check_stable(self.process())

    def truths(self, measures: Measures, time: float) -> list[float | None]:
        return closed_forms(self.process(), time, [row.formula for row in measures.rows])

    def moments_end(self, measures: Measures, time: float) -> Array:
        if not curved_rows(measures):
            return super().moments_end(measures, time)
        return outskirts(self.process(), time).moments_end(measures)

    def rare_values(self, measures: Measures, time: float) -> RareValues | None:
        rows = curved_rows(measures)
        return outskirts(self.process(), time).rare_values(measures, rows) if rows else None

    def describe(self, time: float) -> Description:
        process = self.process()
        if overloaded(process).any():
            return Description({"stability": "unstable: it has answers at a time, but no steady state"})
        scales, spare = process.time_scales, process.spare_capacity
        slowest = np.flatnonzero(scales >= (1 - 1e-9) * scales.max())
        names = listed(f"y{i + 1}" for i in slowest)
        facts = {
            "stability": "stable",
            "bottleneck": f"{names}, with spare capacity {spare[slowest[0]]:.3g}",
            "time scales": f"{scales.min():.3g} to {scales.max():.3g}",
            "relaxation": f"about {process.relaxation_time:.3g}",
        }
        rows = [
            {"coordinate": f"y{i + 1}", "spare capacity": spare[i], "time scale": scales[i]}
            for i in range(process.dim)
        ]
        return Description(facts, rows)
