"""Functions of a path that is a broken line, such as the work in a queue."""

from __future__ import annotations

import functools
import math

import numpy as np

from rbmcli.arrays import Array
from rbmcli.errors import SpecError
from rbmcli.estimators.paths.rules import BEGAN, LENGTH, Rule, before, outermost, when
from rbmcli.formula.algebra import build, parts, primitive, rebuild, total
from rbmcli.formula.shapes import coordinate
from rbmcli.formula.switches import KINKS, switches, variables_of
from rbmcli.formula.trackers import Tracker, Tracking
from rbmcli.formula.tree import JUMPS, TIME, Node, Variable
from rbmcli.models.program import Program

_HEIGHT = coordinate(0)
# Gauss and Legendre's rule on [0, 1], which is exact for polynomials up to degree 5.
_NODES, _WEIGHTS = 0.5 + math.sqrt(0.15) * np.array([-1, 0, 1]), np.array([5, 8, 5]) / 18
_SWITCHING = (*JUMPS, *KINKS)
_HIGHEST_LEVEL, _MOST_LEVELS = 1e15, 64
# A piece starts at this many times the path's own scale, and is halved until the rule is this accurate.
_LONGEST, _HALVINGS, _ACCURACY = 16.0, 12, 1e-5


class Slides(Rule):
    """Each step is a jump that takes no time, or a straight piece on which no formula jumps or kinks."""

    def __init__(self) -> None:
        super().__init__(1)

    def _at(self, formula: Node, share: float) -> Node:
        """So far through a piece. Jumps are read in its middle, so its ends give the limits from within."""

        def point(share: float) -> dict[int | Variable, Node]:
            fall = build("*", build("-", before(_HEIGHT), _HEIGHT), build("<", 0, LENGTH))
            height = build("+", _HEIGHT, build("*", 1 - share, fall))
            return {_HEIGHT: height, TIME: build("-", TIME, build("*", 1 - share, LENGTH))}

        jumps = parts([formula], JUMPS)
        replacements = point(share)
        replacements.update(zip(map(id, jumps), rebuild(jumps, point(0.5)), strict=True))
        return rebuild([formula], replacements)[0]

    def extreme(self, tracker: Tracker, upward: bool) -> Node:
        formula = self.prepared(tracker.argument)
        within = (self._at(formula, share) for share in (0.0, *_NODES, 1.0))
        return functools.reduce(functools.partial(build, outermost(upward)), within, formula)

    def area(self, tracker: Tracker) -> Node:
        formula = self.prepared(tracker.argument)
        # Measured from the middle, so that a constant is integrated without rounding.
        left, middle, right = (self._at(formula, share) for share in _NODES)
        bend = total(build("-", side, middle) for side in (left, right))
        return build("*", LENGTH, build("+", middle, build("*", _WEIGHTS[0], bend)))

    def passage(self, tracker: Tracker) -> Node:
        formula = self.prepared(tracker.argument)
        return build("min", when(self._at(formula, 0.5), BEGAN), when(formula, TIME))


class Cuts:
    """Where a line that falls at unit speed must be cut for `Slides`. `scale` is a typical height."""

    def __init__(self, tracking: Tracking, scale: float) -> None:
        self._time, self._scale = tracking.times[-1], scale
        formulas = [primitive(tracker.argument, 1) for tracker in tracking.trackers]
        levels = switches(formulas, _HEIGHT, 0.0, _HIGHEST_LEVEL, _SWITCHING)
        times = switches(formulas, TIME, 0.0, self._time, _SWITCHING)
        mixed = tracking.nested or any(len(read) > 1 for read in variables_of(parts(formulas, _SWITCHING)))
        if mixed or levels is None or times is None or len(levels) > _MOST_LEVELS:
            raise SpecError(
                "this model follows a path only through formulas that switch at a few fixed levels or times",
                "Inside highest, lowest, average, integral and first, compare y with numbers and t with "
                "numbers, and do not nest them",
            )
        self.levels, self.times = np.append(0.0, levels), times
        self.longest = _LONGEST * scale
        for tracker, formula in zip(tracking.trackers, formulas, strict=True):
            program = Program([formula], [_HEIGHT, TIME])
            while self.longest > _LONGEST * scale / 2**_HALVINGS and self._errs(tracker, program):
                self.longest /= 2

    def _errs(self, tracker: Tracker, program: Program) -> bool:
        """Whether the rule is inaccurate on trial pieces, at heights and times that a path may have."""
        heights, times = np.meshgrid(
            self._scale * np.geomspace(0.3, 30, 12), np.linspace(0, self._time, 24)[:-1]
        )
        floors = self.levels[np.searchsorted(self.levels, heights) - 1]
        stops = np.append(self.times, self._time)[np.searchsorted(self.times, times, side="right")]
        lengths = np.minimum(np.minimum(heights - floors, stops - times), self.longest).ravel()

        def values(shares: Array) -> Array:
            gone = np.outer(lengths, np.clip(shares, 1e-9, 1 - 1e-9))
            points = np.array([heights.reshape(-1, 1) - gone, times.reshape(-1, 1) + gone])
            return program(points.reshape(2, -1)).reshape(gone.shape)

        if tracker.function == "integral":
            rough = values(_NODES) @ _WEIGHTS
            close = np.mean([values((quarter + _NODES) / 4) @ _WEIGHTS for quarter in range(4)], axis=0)
        else:
            pick = np.min if tracker.function == "lowest" else np.max
            shares = np.array([0, *_NODES, 1])
            rough, close = (
                pick(values(each), axis=1) for each in (shares, np.append(shares, np.arange(64) / 64))
            )
        return bool((abs(rough - close) > _ACCURACY * (abs(close) + np.median(abs(close)))).any())
