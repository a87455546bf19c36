"""Long runs of single servers in line, by Lindley's recursion. They are some fifteen times quicker."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import numpy as np

from rbmcli.arrays import Array
from rbmcli.estimators.networks.chain import Chain, Stretch
from rbmcli.estimators.networks.readout import Readout
from rbmcli.formula.tree import Variable
from rbmcli.kernels.networks import lindley
from rbmcli.kernels.networks.records import TALLY
from rbmcli.models.networks.layout import Layout
from rbmcli.models.networks.terms import RATES

# Compiled code ignores Ctrl-C, so it returns after this many services: about a tenth of a second.
_SERVICES_PER_CALL = 2**24
_PAIRS = np.triu_indices(3)


def _steps_in_line(layout: Layout) -> list[int]:
    """In order, if every job visits each station once and nothing but its queue holds it up. Else none."""
    plain = all(
        station.servers == 1
        and station.room == np.inf
        and station.discipline != "sharing"
        and not station.uptime
        for station in layout.stations
    )
    if not plain or len(layout.sources) != 1 or any(len(steps) != 1 for steps in layout.steps_at):
        return []
    if (source := layout.sources[0]).batch or source.rate is not None:
        return []
    order = [source.step]
    while not (step := layout.steps[order[-1]]).patience and len(step.to) == 1 and not step.finishing:
        order += step.to
    return order if len(order) == len(layout.steps) and not step.patience and not step.to else []


def suits_a_line(readout: Readout) -> bool:
    """Whether the network is a line and its measures are plain means."""
    layout = readout.blueprint.layout
    if not _steps_in_line(layout) or readout.certain.all():
        return False
    # Counted by jobs, the rates of regular arrivals may never vary, and so could never be believed.
    barred = RATES if layout.sources[0].gaps.constant else ()
    return all(isinstance(term, Variable) and term.name not in barred for term in readout.terms)


class Line(Chain):
    """A span is a number of jobs, followed to their end. Numbers present follow by Little's law."""

    @cached_property
    def _order(self) -> list[int]:
        return _steps_in_line(self.readout.blueprint.layout)

    @cached_property
    def _supplies(self) -> Array:
        blueprint = self.readout.blueprint
        return blueprint.supplies[[blueprint.sources["gaps"][0], *blueprint.steps["service"][self._order]]]

    def run(
        self,
        lengths: Sequence[float],
        key: Array,
        checkpoint: Callable[[], None],
        extra: Mapping[int, int] | None = None,
    ) -> Stretch:
        supplies, laws = self._supplies, self.readout.blueprint.laws
        means = 1 / supplies["inverse_mean"]
        times = np.column_stack([supplies["first_law"], supplies["last_law"], supplies["factor"], means])
        jobs = np.maximum(np.rint(np.array(lengths) / means[0]), 1).astype(int)
        keys = (
            np.random.SeedSequence(int(key[0])).generate_state(len(jobs), np.uint64)[:, None]
            ^ supplies["name"]
        )
        ages, sums = np.zeros((len(jobs) + 1, len(means))), np.zeros((len(jobs), len(means), lindley.COLUMNS))
        ages[0, 1:] = sum((extra or {}).values()) * means[1:].max()
        most = max(_SERVICES_PER_CALL // len(means), 1)
        for span, count in enumerate(jobs.tolist()):
            ages[span + 1] = ages[span]
            for first in range(0, count, most):
                checkpoint()
                lindley.serve(
                    keys[span], laws, times, first, min(most, count - first), ages[span + 1], sums[span]
                )
        tallies = self._tallies(jobs[1:, None], sums[1:], means)
        totals, bases = self.readout.tallied(tallies)
        controls = self._line_controls(jobs[1:], sums[1:].T, ages[1:].T) if self.controlled else np.zeros(0)
        numbers = np.zeros((len(self._order), len(tallies)))
        numbers[self.readout.blueprint.steps["station"]] = tallies["number_area"].T
        return Stretch(totals.T, bases.T, numbers, controls, tallies.T, int(jobs.sum()) * len(means))

    def _tallies(self, jobs: Array, sums: Array, means: Array) -> Array:
        """Shape (spans, steps)."""
        drawn, waits = sums[..., lindley.SURPRISES] + jobs * means, sums[:, 1:, lindley.WAITS]
        found = np.zeros(waits.shape, TALLY)
        found["offered"] = found["served"] = found["visits"] = jobs
        found["elapsed"] = found["duty"] = drawn[:, :1]
        found["waits"] = found["queue_area"] = waits
        found["sojourns"] = found["number_area"] = waits + drawn[:, 1:]
        found["work_area"] = drawn[:, 1:]
        found["journeys"][:, -1], found["journey_times"][:, -1] = jobs[:, 0], found["sojourns"].sum(axis=1)
        return found[:, np.argsort(self._order)]

    def _line_controls(self, jobs: Array, sums: Array, ages: Array) -> Array:
        """As in `controls`, with a job's times in place of the numbers present."""
        supplies, steps = self._supplies, self.readout.blueprint.steps
        variances = supplies["variance"] / supplies["inverse_mean"] ** 2
        rows = 1 + np.argsort(steps["station"][self._order])[self.stations]
        ends = np.maximum(rows[:, None] - [0, 1, 2, lindley.REACH], 0)
        state, noise = (-np.diff(part[ends], axis=1) for part in (ages, sums[lindley.SURPRISES]))
        shared = np.where(ends[:, :, None] == ends[:, None, :], variances[ends][:, None], 0.0)
        covariances, (left, right) = np.diff(np.diff(shared, axis=1), axis=2), _PAIRS
        quadratic = sums[lindley.PRODUCTS :, rows].swapaxes(0, 1) - covariances[:, left, right, None] * jobs
        quadratic -= np.diff(state[:, left] * state[:, right])
        squares = sums[lindley.SQUARES] - variances[:, None] * jobs
        # The surprises of a constant are only rounding.
        surprises, squares = (part * (variances > 0)[:, None] for part in (sums[lindley.SURPRISES], squares))
        apart = np.stack([surprises[rows], surprises[0 * rows], squares[rows], squares[rows - 1]], axis=1)
        return np.concatenate([noise - np.diff(state), quadratic, apart], axis=1)
