"""Functions of the path of the numbers present, such as `highest(number(desk))`, from the log of changes."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from rbmcli.arrays import Array
from rbmcli.estimators.networks.logged import Counts, Log, not_finite
from rbmcli.formula.evaluate import evaluate
from rbmcli.formula.measures import Measure, Measures
from rbmcli.formula.trackers import NEVER, Tracking, lookup
from rbmcli.kernels.networks import logs

# For each function: its code in the kernel, and its value before any time has passed.
_FUNCTIONS = {
    "highest": (logs.HIGHEST, -np.inf),
    "lowest": (logs.LOWEST, np.inf),
    "integral": (logs.INTEGRAL, 0.0),
    "first": (logs.FIRST, NEVER),
}


def tracking_of(counts: Counts, times: Sequence[float]) -> Tracking:
    """With a row for each formula at each time."""
    rows = (Measure("", formula, time) for time in times for formula in counts.formulas)
    return Tracking(Measures(rows, counts.weights.shape[2]), times[-1])


class PathReader:
    """For one batch. The numbers present only jump, so every value is exact."""

    def __init__(self, counts: Counts, tracking: Tracking, size: int) -> None:
        self._counts, self._tracking, self._memory = counts, tracking, counts.memory()
        self._rows = len(tracking.times) + 1
        self._running = np.array([[_FUNCTIONS[each.function][1]] * size for each in tracking.trackers])
        self._at_ends = np.zeros((len(tracking.trackers), size * self._rows))

    def read(self, log: Log) -> None:
        rows, stretches = self._counts.stretches(log, self._memory)
        self._follow(rows, stretches, self._running, self._at_ends, self._rows)

    def _follow(self, rows: Array, stretches: Array, running: Array, out: Array, per_path: int) -> None:
        begins, lengths = np.ascontiguousarray(stretches[:2])
        tracked = np.empty((len(running), len(rows)))
        for index, tracker in enumerate(self._tracking.trackers):
            tracked[index] = evaluate(tracker.argument, lookup(0.0, stretches[2:], tracked))
            if not np.isfinite(tracked[index]).all():
                raise not_finite()
            code = _FUNCTIONS[tracker.function][0]
            logs.follow(code, rows, per_path, begins, lengths, tracked[index], running[index], out[index])

    def values(self, tallies: Array) -> Array:
        """Shape (replications, spans, formulas)."""
        tracking, sums = self._tracking, self._counts.at_ends(tallies)
        size, spans = tallies.shape[:2]
        tracked: Array = self._at_ends.reshape(-1, size, spans + 1)[..., :-1].reshape(-1, size * spans).copy()
        # The numbers at a row's very time count too, though they have lasted no time yet.
        instants = np.vstack(
            [np.tile(tracking.times, size), np.zeros(size * spans), *sums.reshape(-1, size * spans)]
        )
        self._follow(np.arange(size * spans, dtype=np.uint32), instants, tracked, tracked, 1)
        values, tracked = (
            np.empty((size, spans, len(self._counts.formulas))),
            tracked.reshape(-1, size, spans),
        )
        for span, rows in enumerate(tracking.rows_at):
            known = lookup(tracking.times[span], sums[..., span], tracked[..., span])
            for column, row in enumerate(rows):
                values[:, span, column] = evaluate(tracking.formulas[row], known)
        return values
