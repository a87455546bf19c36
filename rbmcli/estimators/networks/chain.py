"""One long run of a network in steady state, cut into spans, with its controls."""

from __future__ import annotations

import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from rbmcli.arrays import Array
from rbmcli.estimators.networks.controls import Controls
from rbmcli.estimators.networks.fitting import Fitting
from rbmcli.estimators.networks.readout import Readout
from rbmcli.estimators.networks.runs import Timetable, by_station
from rbmcli.models.networks.scales import Scales

_BUILDING = threading.Lock()


@dataclass(frozen=True)
class Stretch:
    """The spans of a run after its first, along the last axis."""

    totals: Array
    bases: Array
    """By term."""
    numbers: Array
    """By station: the integral of its number."""
    controls: Array
    tallies: Array
    """By step."""
    cost: int


class Chain:
    def __init__(self, readout: Readout, scales: Scales, controlled: bool) -> None:
        self.readout, self.scales, layout = readout, scales, readout.blueprint.layout
        self.reads = [sorted({layout.steps[step].station for step in steps}) for steps in readout.steps]
        """The stations that each term reads."""
        self.stations = sorted(set().union(*self.reads))
        self.controlled = controlled and bool(self.stations)
        self._fitting = Fitting(self.stations, self.reads)
        self._built: Controls | None = None
        self._population = {
            step: count
            for step, count in layout.backlog.items()
            if layout.population(layout.steps[step].job_class)
        }

    def _controls(self) -> Controls | None:
        """Made only once, though batches run on many threads, as it writes to the blueprint."""
        with _BUILDING:
            if self.controlled and self._built is None:
                self._built = Controls(self.readout.blueprint, self.scales, self.stations)
        return self._built

    def run(
        self,
        lengths: Sequence[float],
        key: Array,
        checkpoint: Callable[[], None],
        extra: Mapping[int, int] | None = None,
    ) -> Stretch:
        """From a start with no jobs but the closed classes' and any `extra` ones."""
        plan = Timetable(np.cumsum(lengths), {**self._population, **(extra or {})}, stagger=lengths[0] / 8)
        wanted = self._controls()
        readings = self.readout.run(plan, key, checkpoint)
        runs = readings.runs
        controls = wanted.of(runs) if wanted else np.zeros(0)
        numbers = by_station(self.readout.blueprint, runs.tallies["number_area"])
        totals, bases, numbers, tallies = (
            part[0, 1:].T for part in (readings.totals, readings.bases, numbers, runs.tallies)
        )
        return Stretch(totals, bases, numbers, controls, tallies, runs.cost)

    def fit(self, stretches: Sequence[Stretch]) -> Array:
        """The weights of the controls."""
        if not self.controlled:
            return np.zeros((0, 0))
        totals, bases, numbers, controls = (
            np.concatenate([getattr(each, name) for each in stretches], axis=-1)
            for name in ("totals", "bases", "numbers", "controls")
        )
        ratios = totals.sum(axis=1) / np.maximum(bases.sum(axis=1), 1e-300)
        # A term that is nearly always at its least or its most would otherwise seem to move with its base.
        varied = np.count_nonzero((totals != 0) & (totals != bases), axis=1) > totals.shape[1] / 8
        residuals = (totals - ratios[:, None] * bases) * varied[:, None]
        return self._fitting.fit(controls, residuals, numbers[self.stations])

    def controlled_totals(self, stretch: Stretch, weights: Array) -> Array:
        if not self.controlled:
            return stretch.totals
        return stretch.totals - self._fitting.corrections(stretch.controls, weights)
