"""Extremes and crossings of a diffusion within a step, from the Brownian bridge between its ends."""

from __future__ import annotations

import functools
import math
from collections import defaultdict

import numpy as np

from rbmcli.estimators.paths import rules
from rbmcli.estimators.paths.brownian import Brownian
from rbmcli.estimators.paths.coupling import Peak, coarse_spreads, least_of, rivals
from rbmcli.estimators.paths.ranges import Ranges, gauge, reads_state
from rbmcli.estimators.paths.rules import LENGTH, Continuous, outermost, steady_within_step
from rbmcli.formula import shapes
from rbmcli.formula.algebra import build, is_zero, parts, reads, total
from rbmcli.formula.evaluate import evaluate
from rbmcli.formula.trackers import Tracker, Tracking, is_tracker, lookup
from rbmcli.formula.tree import JUMPS, Node, Variable, variables

_FEWEST_STEPS, _MOST_STEPS = 8, 2**14
# A passage's time scale is where the share of moves that would end beyond its edge nears its highest. It is
# over a half, so that a start beside one of two edges takes the scale of the other.
_NEARLY_ALL, _STEPS_PER_PASSAGE, _TRIAL_MOVES = 0.7, 16, 512
_TINY = 1e-300
_WEIGHT = Variable("weight")


class Bridge(Continuous, Ranges):
    """Each smooth part of a formula moves as a Brownian bridge, with the variance it had at the step's start.

    That is exact for Brownian motion, and has weak order 1 otherwise (Gobet 2000, Weak approximation of
    killed diffusion using Euler schemes, Stochastic Processes and their Applications 87).
    """

    def __init__(self, noise: Brownian) -> None:
        super().__init__(noise.dim)
        self._noise = noise
        self._peaks: dict[tuple[Node, bool], Peak] = {}
        self._touched: list[Peak] = []
        self._peaks_of: dict[Tracker, list[Peak]] = defaultdict(list)
        self._rivals: list[tuple[list[Peak], list[Tracker]]] = []
        self._weight_draws: tuple[int, ...] = ()

    def updates(self, tracking: Tracking) -> list[Node]:
        updates = super().updates(tracking)
        self._rivals = rivals(tracking, self._peaks_of)
        self.first_order &= not tracking.nested
        return updates

    @property
    def peaks(self) -> int:
        """How many extremes it follows."""
        return len(self._peaks)

    @property
    def shared(self) -> list[tuple[int, bool]]:
        """Those of `Brownian.shared` whose spreads it reads."""
        return [peak.wall for peak in self._peaks.values() if peak.wall]

    def _reach_of(self, tracker: Tracker, upward: bool, bar: Node | None) -> Node:
        self._touched = self._peaks_of[tracker]
        return self.reach(tracker.argument, upward, bar)

    def extreme(self, tracker: Tracker, upward: bool) -> Node:
        return self._reach_of(tracker, upward, tracker.variable)

    def smooth_reach(self, node: Node, upward: bool, bar: Node | None) -> Node:
        if (node, upward) not in self._peaks:
            self._peaks[node, upward] = self._new_peak(node, upward)
        peak = self._peaks[node, upward]
        if is_zero(peak.variance):
            return build(outermost(upward), peak.start, peak.end)
        self._touched.append(peak)
        peak.bars += [bar] if bar else []
        limit = self._noise.limit(node, upward)
        return build(outermost(not upward), peak.value, limit) if math.isfinite(limit) else peak.value

    def _new_peak(self, node: Node, upward: bool) -> Peak:
        formula, noise = self.prepared(node), self._noise
        self.first_order &= not _bends(formula, (*JUMPS, "max", "min", "abs"))
        peak = Peak(node, upward, self.at_start(formula), self.at_end(formula), self._variance(formula))
        if isinstance(node, Variable) and reads_state(node):
            peak.wall = next(
                (wall for wall in noise.shared if wall == (int(node.name[1:]) - 1, upward)), None
            )
        if not is_zero(peak.variance):
            peak.spread = Variable("peak", str(len(self._peaks)))
            peak.draw = 0 if peak.wall else self._new_draw()
            peak.loadings = {j: self._frozen(each) for j, each in noise.loadings(formula).items()}
        return peak

    def _new_draw(self) -> int:
        self.exponentials += 1
        return self.exponentials - 1

    def _frozen(self, formula: Node) -> Node:
        return self.at_start(steady_within_step(formula))

    def _variance(self, formula: Node) -> Node:
        return build("*", self._frozen(self._noise.variance(formula)), LENGTH)

    def area(self, tracker: Tracker) -> Node:
        """The trapezoid rule. Where the argument jumps, the ends get random weights with the same mean.

        Otherwise a time above a level would be a multiple of half a step, and each level's lattice would
        round a question such as `average(y > 0) > 0.7` in its own way.
        """
        formula = self.prepared(tracker.argument)
        start, end = self.at_start(formula), self.at_end(formula)
        weight: Node | float = 0.5
        if _bends(formula, JUMPS):
            self._weight_draws = self._weight_draws or (self._new_draw(), self._new_draw())
            self.first_order, weight = False, _WEIGHT
        return build("*", LENGTH, build("+", end, build("*", weight, build("-", start, end))))

    def passage(self, tracker: Tracker) -> Node:
        edge = self.prepared(gauge(tracker.argument, self.dim))
        near = build("max", build("*", -1, self.at_start(edge)), 0)
        share = _crossing(near, build("abs", self.at_end(edge)), self._variance(edge))
        time = build("+", rules.BEGAN, build("*", LENGTH, share))
        return rules.when(self._reach_of(tracker, True, None), time)

    def draws(self, ratio: int, increments: bool) -> dict[int | Variable, Node]:
        own = [[peak for peak in group if not peak.wall] for group, _ in self._rivals]
        # A wall's bridge is built from the same increments, and the recorder's must not depend on it.
        exactly = increments and ratio > 1 and not self._noise.shared
        draws: dict[int | Variable, Node] = {}
        for group in own:
            draws |= zip((peak.spread for peak in group), coarse_spreads(group, ratio, exactly), strict=True)
        for peak in self._peaks.values():
            if peak.wall and isinstance(peak.spread, Variable):
                draws[peak.spread] = build("*", rules.wall_spread(*peak.wall), build("<", 0, peak.variance))
        if self._weight_draws:
            first, second = (least_of(draw, ratio) for draw in self._weight_draws)
            draws[_WEIGHT] = build("/", first, build("+", build("+", first, second), _TINY))
        return super().draws(ratio, increments) | draws

    def longest_step(self, tracking: Tracking) -> float:
        time = tracking.times[-1]
        passages = (
            self._passage_time([each for each in trackers if each.function == "first"], peaks, time)
            for peaks, trackers in self._rivals
            if len(peaks) > 1 or not self._is_exact(peaks[0])
        )
        step = min(passages, default=math.inf) / _STEPS_PER_PASSAGE
        return min(max(step, time / _MOST_STEPS), time / _FEWEST_STEPS)

    def _is_exact(self, peak: Peak) -> bool:
        """Whether one bridge alone finds its crossing however long the step, if the diffusion is Brownian."""
        if any(map(is_tracker, variables(peak.node))) or shapes.affine(peak.node, self.dim) is None:
            return False
        if peak.wall:
            return not np.isfinite(self._noise.walls[int(not peak.upward), peak.wall[0]])
        return not np.isfinite(self._noise.walls).any()

    def _passage_time(self, trackers: list[Tracker], peaks: list[Peak], time: float) -> float:
        """Roughly how long the noise takes to make one of the trackers' conditions hold."""
        at_start = lookup(0.0, self._noise.start[:, None], np.zeros(0))
        plain = (each.argument for each in trackers if not any(map(is_tracker, variables(each.argument))))
        conditions = [each for each in plain if not evaluate(each, at_start, 2) > 0]
        if not conditions:
            return math.inf
        start = self._noise.start.astype(float)
        if len(peaks) == 1 and (wall := peaks[0].wall):
            # Only a step that spans the whole gap from the wall behind the path can err.
            behind = self._noise.walls[int(not wall[1]), wall[0]]
            start[wall[0]] = behind if math.isfinite(behind) else start[wall[0]]
        spans = time * 2.0 ** np.arange(-math.log2(_MOST_STEPS), 1)
        shocks, shares = self._noise.shocks(_TRIAL_MOVES), []
        for span in spans:
            known = lookup(0.0, start[:, None] + math.sqrt(span) * shocks, np.zeros(0))
            met = (evaluate(condition, known, shocks.ndim) > 0 for condition in conditions)
            shares.append(float(np.mean(functools.reduce(np.logical_or, met))))
        if max(shares) == min(shares):
            return math.inf
        return float(spans[np.argmax(np.array(shares) >= _NEARLY_ALL * max(shares))])


def _bends(formula: Node, operators: tuple[str, ...]) -> bool:
    """Whether one of the operators acts on something that depends on the path."""
    return any(map(rules.moves, reads(parts([formula], operators))))


def _crossing(near: Node, far: Node, variance: Node) -> Node:
    """The share of a step that passes before a bridge first meets an edge, given that it does.

    The bridge starts `near` the edge and ends `far` from it. The share is s / (1 + s) for an inverse Gaussian
    s, drawn as by Michael, Schucany and Haas (1976), in a form that holds as any argument tends to 0.
    """
    product = build("*", near, far)
    noise = build("*", build("*", 0.5, variance), build("*", rules.NORMAL, rules.NORMAL))
    root = build("sqrt", build("*", noise, total([noise, product, product])))
    pivot = total([product, noise, root])
    early = build("<=", build("*", rules.UNIFORM, build("+", pivot, product)), pivot)
    late = build("-", 1, early)
    past = build("+", build("*", early, build("*", near, near)), build("*", late, pivot))
    ahead = build("+", build("*", early, pivot), build("*", late, build("*", far, far)))
    return build("/", past, build("+", build("+", past, ahead), _TINY))
