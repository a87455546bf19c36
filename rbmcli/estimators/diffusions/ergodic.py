"""The `ergodic` estimator for diffusions."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from rbmcli.arrays import Array
from rbmcli.errors import SpecError, Unstable
from rbmcli.estimators.base import Estimates, Evidence, Series
from rbmcli.estimators.diffusions.base import check_step
from rbmcli.estimators.diffusions.failures import Explosion
from rbmcli.estimators.diffusions.grid import Grid, joined
from rbmcli.estimators.diffusions.halving import HalvedSteps
from rbmcli.estimators.diffusions.outskirts import beyond, surprising_rows
from rbmcli.estimators.diffusions.plan import scheme_for, shared_scheme, watched_by
from rbmcli.estimators.diffusions.reading import correction
from rbmcli.estimators.diffusions.schemes import Scheme
from rbmcli.estimators.diffusions.settling import Settling, settling_of
from rbmcli.estimators.diffusions.stepper import DiffusionPaths, Stepper
from rbmcli.estimators.multilevel import Ladder
from rbmcli.estimators.stream import Stream
from rbmcli.estimators.summary import Moments, Summary
from rbmcli.models.outskirts import RareValues

# The warm-up, and the window that follows it, in times to settle. Each half of that time shrinks the start's
# effect at least eightfold, which leaves 1/4000 of a standard deviation, and the window averages it down.
_WARM_UP, _WINDOW = 2.0, 6.0
# Paths that were all absorbed by half of that time need no more, and their window adds nothing new.
_WARM_UP_IF_ABSORBED, _WINDOW_IF_ABSORBED = 1.0, 0.5
# A window's halves differ by chance up to so many standard errors. Beyond the second, a row is doubtful.
_CHANCE_TREND, _CLEAR_TREND = 2.5, 4.5
# A trend below this share of the value is the last of a path's coming to rest.
_SLIGHT_TREND = 1e-6
_RAN_AWAY = (
    "A path ran away, so the equation seems to have no steady state. Set `time` to a number. If the drift "
    "does hold every path back, give ergodic a shorter `step`"
)
_STILL_MOVING = (
    "its average was still moving after the warm-up, as when a tail is so heavy that the mean is infinite "
    "or very slow to settle. Ask for a probability or a quantile, or set `time` to a number"
)


class Ergodic(HalvedSteps):
    """Time averages on ever finer steps, extrapolated to step zero. The default for an sde in steady state.

    Trial paths, from the start and from any other well of the drift, show how long the start is remembered.
    If they never mix the rows are doubtful, and if they spread without end the run says so. The interval
    includes the bias of the steps, and any trend that is left after the warm-up. The cost grows as
    1 / tolerance^2, and as the slowest time scale over the fastest.
    """

    when = "steady"
    fewest_paths = 256

    def check(self) -> None:
        diffusion = self.model.diffusion()
        if diffusion.restricted(diffusion.upstream(self._watched)).varies_in_time:
            raise SpecError(
                "the formulas depend on t, so the equation has no steady state",
                "Set `time` to a number. A long-run average is then a measure such as average(y)",
            )

    @cached_property
    def _watched(self) -> tuple[int, ...]:
        return watched_by(self.measures)

    @cached_property
    def _settling(self) -> Settling:
        return settling_of(self.model.diffusion(), self._watched, self.options.scheme is None)

    @cached_property
    def _own_scheme(self) -> Scheme:
        own = self._settling
        return scheme_for(own.diffusion, own.approach, self.measures, self.options.scheme)

    @cached_property
    def stepper(self) -> Stepper:
        return Stepper(self._settling.diffusion, self._own_scheme, traced=self._watched)

    @cached_property
    def grid(self) -> Grid:
        """Its last two pieces are the halves of the window."""
        return _timetable([self._settling], self.options.step)

    def share_plan(self, team: Sequence[Self]) -> None:
        diffusion = self._settling.diffusion
        self.grid = _timetable([member._settling for member in team], self.options.step)
        scheme = shared_scheme(self._own_scheme, diffusion, team[0]._own_scheme)
        self.stepper = Stepper(diffusion, scheme, traced=self._watched)

    def facts(self) -> dict[str, str]:
        warm_up, end = self.grid.knots[[-3, -1]]
        return {
            "scheme": self.stepper.describe(),
            "coarsest step": f"{self.grid.lengths[-1]:.4g}",
            "warm-up": f"{warm_up:.4g}" + (", but the paths do not mix" if self._settling.doubt else ""),
            "averaged over": f"{end - warm_up:.4g}",
        }

    def rare_values(self) -> RareValues | None:
        outskirts = beyond(self.stepper.dynamics, self._settling.states)
        return outskirts.rare_values(self.measures, surprising_rows(self.measures))

    def ladders(self, evidence: Evidence) -> list[Ladder]:
        looks = 1.0 if self._settling.absorbs else 2 * _WINDOW
        return [replace(ladder, looks=looks) for ladder in super().ladders(evidence)]

    def unseen_bias(self, evidence: Evidence, finest: int) -> Array:
        trend, error = _trend(evidence)
        return super().unseen_bias(evidence, finest) + np.maximum(trend - _CHANCE_TREND * error, 0)

    def combine(self, evidence: Evidence) -> Estimates | None:
        if (estimates := super().combine(evidence)) is None:
            return None
        trend, error = _trend(evidence)
        moving = (trend > _CLEAR_TREND * error) & (trend > _SLIGHT_TREND * abs(estimates.value))
        doubts = dict.fromkeys(np.flatnonzero(moving).tolist(), _STILL_MOVING)
        if doubt := self._settling.doubt:
            doubts = dict.fromkeys(np.flatnonzero(~self.measures.constants).tolist(), doubt)
        return replace(estimates, doubts=doubts)

    def simulate(self, series: Series, size: int, stream: Stream) -> Summary:
        try:
            return self._summary(series.settings["level"], size, stream)
        except Explosion as error:
            raise Unstable(error.problem, _RAN_AWAY, error.key) from None

    def _summary(self, level: int, size: int, stream: Stream) -> Summary:
        grid = self.grid
        paths = DiffusionPaths(self.stepper, self.stepper.starts(size), stream, coupled=level > 0)
        marks, layers = grid.positions(grid.knots[-3:]).tolist(), np.zeros(len(self.measures))
        paths.move(grid, level, 0, marks[0])
        first, second = (self._averages(paths, level, *span, layers) for span in itertools.pairwise(marks))
        moments = {"values": Moments.of(correction((first + second) / 2))}
        if not level:
            moments["trend"] = replace(Moments.of(correction(second - first)), extremes=None)
        totals = {"layers": layers / (marks[-1] - marks[0])} if self.layers.rows else {}
        return Summary(size, paths.cost, moments, totals)

    def _averages(self, paths: DiffusionPaths, level: int, first: int, last: int, layers: Array) -> Array:
        """Shape (rows, versions, paths), over the ends of these coarsest steps. Adds to `layers`."""
        sums = np.zeros((len(self.measures), len(paths.held), paths.count))
        dynamics, sharp, step = self.stepper.dynamics, self.layers.rows, self.grid.lengths[-1] / 2**level
        for chunks in paths.chunks(self.grid, level, first, last, 1 << level):
            for version, chunk in enumerate(chunks if chunks[0].trace.shape[1] else ()):
                states = np.zeros((self.measures.dim, *chunk.trace.shape[1:]))
                for i, trace in zip(self._watched, chunk.trace, strict=False):
                    states[i] = dynamics.shown(i, trace)
                sums[:, version] += self.measures.evaluate(states).sum(axis=1)
                if level and sharp and not version:
                    layers[sharp] += self.layers.changes(sharp, 0.0, step, states.reshape(len(states), -1))
        return sums / (last - first)


def _timetable(team: Sequence[Settling], step: float | None) -> Grid:
    """Steps, a warm-up and a window that suit every model of a team."""
    time, absorbed = max(each.time for each in team), all(each.absorbs for each in team)
    warm_up, window = (_WARM_UP_IF_ABSORBED, _WINDOW_IF_ABSORBED) if absorbed else (_WARM_UP, _WINDOW)
    marks = [0.0, *(time * (warm_up + window * share) for share in (0, 0.5, 1))]
    if step is not None:
        try:
            check_step(marks[-1], step)
        except SpecError as error:
            raise error.under("estimators", "ergodic") from None
        return Grid.at_most(np.array(marks), step)
    knots = joined(marks, np.concatenate([each.approach.knots[:-1] for each in team]))
    middles = (knots[:-1] + knots[1:]) / 2
    lengths = [np.minimum(each.approach.lengths_at(middles), each.step) for each in team]
    return Grid.at_most(knots, np.min(lengths, axis=0))


def _trend(evidence: Evidence) -> tuple[Array, Array]:
    """How far the second half of the window lies from the first, and the standard error of that."""
    trend = evidence["level 0"].moments["trend"]
    return abs(trend.mean), np.sqrt(trend.variance / trend.count)
