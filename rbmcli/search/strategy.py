"""The order in which candidates are tried.

A pattern search descends from the richest plan. An additive fit around the best then proposes trades among
the keys. If few candidates remain that could win, all are tried, which proves the winner.
"""

from __future__ import annotations

import math
import statistics
from collections.abc import Iterator

import numpy as np

from rbmcli.search.surrogate import Surrogate, could_win, neighbours
from rbmcli.search.trials import Trials
from rbmcli.spec.optimise import Point

_ROUGH = 4.0
"""The first descent takes no candidate beyond this multiple of the tolerance, at a sixteenth of the work."""
CLOSE_CALL = 1 / 3
"""The share of the tolerance to which the last few undecided candidates go. A margin of one tolerance is
then six standard errors."""
_CLOSE_CALLS = 6
# A trade moves each key by up to 3 values, or by 1 when there are more than this many keys.
_REACH, _MANY_KEYS = 3, 8
# A trade is tried if the fit gives it this chance, a few at a time, and only so many around one candidate.
_LEAST_CHANCE, _AT_ONCE, _MOST_TRADES = 0.003, 4, 200
# Rivals are listed among up to so many candidates, screened for stability if they are at most so many, and
# simulated if at most so many are stable and that costs at most a few seconds or this multiple of the search.
_MOST_LISTED, _MOST_SCREENED, _MOST_RIVALS = 4_000_000, 1500, 400
_FREE_COST, _PROOF_MULTIPLE = 2e8, 3
# The trades around one candidate may cost those few seconds, or this multiple of the search so far.
_TRADE_MULTIPLE = 1
_SCATTERED_STARTS = 24


class Search:
    def __init__(self, trials: Trials) -> None:
        self._trials, self._problem, self._shape = trials, trials.problem, trials.problem.space.shape
        self._close_calls_left = _CLOSE_CALLS

    def run(self) -> None:
        """It may be run again, after a verdict has been overturned."""
        stages = (
            self._start,
            lambda: self._descend(_ROUGH),
            lambda: self._descend(1.0),
            self._trade,
            self._prove,
        )
        for index, stage in enumerate(stages):
            self._trials.progress = index / (len(stages) + 1)
            stage()
        # One that looks like failing is worth deciding only for the sake of a proof.
        while self._decide_close_calls(only_promising=self.rivals() is None):
            self._trade()

    def _start(self) -> None:
        """The plan that spends most is the likeliest to meet the requirements."""
        middle = tuple(size // 2 for size in self._shape)
        ends = [
            [self._objective(_moved(middle, key, end)) for end in (0, size - 1)]
            for key, size in enumerate(self._shape)
        ]
        richest = tuple(
            at if low == high else (size - 1) * (high > low)
            for at, size, (low, high) in zip(middle, self._shape, ends, strict=True)
        )
        self._trials.run([richest], _ROUGH)
        if self._trials.best.status != "meets":
            others = list(dict.fromkeys(self._problem.space.landmarks()))[
                : 3 + _SCATTERED_STARTS * (len(middle) > 1)
            ]
            self._trials.run([self._problem.stable, *others], _ROUGH)

    def _objective(self, point: Point) -> float:
        """0 for an objective that only simulation can tell."""
        objective = self._problem.objective
        return (
            0.0
            if objective.rows
            else self._problem.sign * objective.at(self._problem.space.settings(point)).item()
        )

    def _try(self, points: list[Point], precision: float) -> bool:
        """Whether the best has changed. If the objective is random, the best may be lucky, so it goes on."""
        before = self._trials.best.point
        self._trials.run(points, precision)
        while self._problem.objective.rows and not self._trials.is_settled(
            self._trials.best.point, precision
        ):
            self._trials.run([self._trials.best.point], precision)
        return self._trials.best.point != before

    def _moves(self, key: int, steps: tuple[int, ...]) -> list[Point]:
        centre = self._trials.best.point
        return list(
            dict.fromkeys(
                _moved(centre, key, min(max(centre[key] + s, 0), self._shape[key] - 1)) for s in steps
            )
        )

    def _descend(self, precision: float) -> None:
        """Steps halve from half of each range. Every key takes one before any takes a second."""
        for halvings in range(1, max(self._shape).bit_length() + 1):
            moved = True
            while moved:
                moved = False
                for key, size in enumerate(self._shape):
                    points = self._moves(key, (-(step := max(size >> halvings, 1)), step))
                    hopeful = could_win(self._problem, np.array(points), self._trials.best)
                    free = self._trials.best.status != "meets"
                    moved |= self._try(
                        [p for p, hope in zip(points, hopeful, strict=True) if hope or free], precision
                    )

    def _trade(self) -> None:
        reach = _REACH if len(self._shape) <= _MANY_KEYS else 1
        while len(self._shape) > 1 and self._trials.best.verdict is not None:
            probes = [
                p for key in range(len(self._shape)) for p in self._moves(key, (*range(-reach, reach + 1),))
            ]
            if not self._try(probes, _ROUGH) and not any(
                self._try(points, 1.0) or self._decide_close_calls(only_promising=True)
                for points in self._trades(reach)
            ):
                return

    def _trades(self, reach: int) -> Iterator[list[Point]]:
        """A few at a time, fitting again after each. Likely ones come cheapest first."""
        trials, best = self._trials, self._trials.best
        levels = Surrogate(self._problem, list(trials.tried.values()), best).levels
        near = [
            [each for each in own if abs(each - at) <= reach]
            for own, at in zip(levels, best.point, strict=True)
        ]
        points = neighbours(best.point, near)
        points = points[could_win(self._problem, points, best)]
        budget = self._spent() + max(_FREE_COST, _TRADE_MULTIPLE * self._spent())
        for _ in range(_MOST_TRADES // _AT_ONCE):
            chances = Surrogate(self._problem, list(trials.tried.values()), best).chances(
                points, _LEAST_CHANCE
            )
            points, chances = points[keep := chances >= _LEAST_CHANCE / 100], chances[keep]
            hopeful = {
                tuple(p): c for p, c in zip(points.tolist(), chances, strict=True) if c >= _LEAST_CHANCE
            }
            untried = [point for point in hopeful if not trials.is_settled(point, 1.0)]
            if not untried or self._spent() > budget:
                return
            likely = sorted(
                (p for p in untried if hopeful[p] > 0.5), key=lambda p: (self._objective(p), -hopeful[p])
            )
            yield (likely or sorted(untried, key=lambda point: -hopeful[point]))[:_AT_ONCE]

    def _spent(self) -> int:
        return sum(trial.cost for trial in self._trials.tried.values())

    def rivals(self) -> list[Point] | None:
        """All the candidates that might be better than the best, or None if they are too many to list."""
        if math.prod(self._shape) > _MOST_LISTED:
            return None
        points = np.indices(self._shape, dtype=np.int32).reshape(len(self._shape), -1).T
        points = points[could_win(self._problem, points, best := self._trials.best)]
        if len(points) > _MOST_SCREENED + len(self._trials.tried):
            return None
        return [point for each in points.tolist() if (point := tuple(each)) != best.point]

    def _prove(self) -> None:
        trials = self._trials
        costs = [trial.cost for trial in trials.tried.values() if trial.verdict] or [0]
        affordable = min(
            max(_FREE_COST, _PROOF_MULTIPLE * sum(costs)) / max(statistics.median(costs), 1), _MOST_RIVALS
        )
        unsettled = []
        for point in self.rivals() or ():
            unsettled += [point] if not trials.is_settled(point, 1.0) and trials.task(point) else []
            if len(unsettled) > affordable:
                return
        unsettled.sort(key=self._objective)
        while unsettled:
            self._try(unsettled[:_AT_ONCE], 1.0)
            unsettled = self._still_rivals(unsettled[_AT_ONCE:])

    def _still_rivals(self, points: list[Point]) -> list[Point]:
        hopeful = could_win(
            self._problem, np.array(points, dtype=int).reshape(-1, len(self._shape)), self._trials.best
        )
        return [point for point, hope in zip(points, hopeful, strict=True) if hope]

    def close_calls(self) -> list[Point]:
        """The candidates that would be better than the best if they met the requirements, as they may."""
        best = self._trials.best
        undecided = [
            trial.point
            for trial in sorted(self._trials.tried.values(), key=lambda trial: trial.rank)
            if trial.status == "undecided"
            and (best.status != "meets" or not trial.verdict or trial.verdict.objective[0] < best.rank[1])
        ]
        return self._still_rivals(undecided)

    def _decide_close_calls(self, only_promising: bool) -> bool:
        """Whether one became the best. A promising one has estimates that meet every requirement."""

        def is_due(point: Point) -> bool:
            verdict = self._trials.tried[point].verdict
            promising = verdict is not None and bool((verdict.slack[0] >= 0).all())
            return (promising or not only_promising) and not self._trials.is_settled(point, CLOSE_CALL)

        while self._close_calls_left and (waiting := list(filter(is_due, self.close_calls()))):
            self._close_calls_left -= 1
            if self._try(waiting[:1], CLOSE_CALL):
                return True
        return False


def _moved(point: Point, key: int, level: int) -> Point:
    return (*point[:key], level, *point[key + 1 :])
