"""What a model offers to the estimators for reflected Brownian motion."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any

import numpy as np

from rbmcli.arrays import Array
from rbmcli.errors import listed
from rbmcli.formula.measures import Measures
from rbmcli.formula.tree import Variable
from rbmcli.models.base import STEADY, Description, Model
from rbmcli.models.excursions import rare_climbs
from rbmcli.models.outskirts import RareValues, curved_rows
from rbmcli.models.reflected.checks import check_stable, overloaded
from rbmcli.models.reflected.climbs import climbs
from rbmcli.models.reflected.closed_forms import closed_forms
from rbmcli.models.reflected.process import Process
from rbmcli.models.reflected.tails import moments_end, outskirts


class ReflectedModel(Model):
    """A model that is, or is approximated by, a reflected Brownian motion."""

    @abstractmethod
    def process(self) -> Process:
        """Built on each call, so that a sweep does not hold every task's matrices at once."""

    def buffered_process(self) -> Process:
        """For estimators that honour `Process.upper`. `process` refuses a model that has such limits."""
        return self.process()

    def refuse_buffers(self) -> None:
        """Raise `SpecError` if the model has upper limits."""

    def preference(self, variable: Variable) -> int:
        return -1

    def default_estimators(self, time: float) -> list[str]:
        return ["ergodic" if time == STEADY else "adaptive-mlmc"]

    def estimators_for(self, measures: Measures, time: float) -> list[str]:
        found = climbs(self.buffered_process(), time, measures) if measures.probabilities.any() else {}
        return ["splitting"] * bool(rare_climbs(found)) + self.default_estimators(time)

    def check_time(self, time: float) -> None:
        if time == STEADY:
            check_stable(self.buffered_process())

    def truths(self, measures: Measures, time: float) -> list[float | None]:
        return closed_forms(self.buffered_process(), time, [row.formula for row in measures.rows])

    def moments_end(self, measures: Measures, time: float) -> Array:
        if not curved_rows(measures):
            return super().moments_end(measures, time)
        return moments_end(self.buffered_process(), time, measures)

    def rare_values(self, measures: Measures, time: float) -> RareValues | None:
        rows = curved_rows(measures)
        return outskirts(self.buffered_process(), time).rare_values(measures, rows) if rows else None

    def describe(self, time: float) -> Description:
        process = self.buffered_process()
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
        if process.upper is not None:
            facts["bottleneck"] = f"{names}, with the longest time scale"
            for row, drift in zip(rows, process.net_drifts, strict=True):
                row["spare capacity"] = -drift
        return Description(facts, rows)


class Subsystem(ReflectedModel):
    """Some coordinates of another model, which depend on none of the rest."""

    given: Any

    @property
    def dimension(self) -> int:
        return int(self.given.dim)

    def process(self) -> Process:
        return self.given
