"""A coarse step's bridges from the fine steps' noise, with just the law that it would draw for itself."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from rbmcli.estimators.paths.rules import doubled_exponential, increment
from rbmcli.formula import shapes
from rbmcli.formula.algebra import ONE, ZERO, build, total
from rbmcli.formula.trackers import Tracker, Tracking, is_tracker
from rbmcli.formula.tree import Apply, Constant, Node, Variable, variables

_FAR, _TINY = Constant(1e100), 1e-150


@dataclass(eq=False)
class Peak:
    """The highest or lowest point of a smooth quantity's bridge over a step."""

    node: Node
    upward: bool
    start: Node
    end: Node
    variance: Node
    """Over the whole step."""
    spread: Variable = field(default=Variable("peak"))
    """Stands for twice the variance times a standard exponential, which fixes the peak."""
    draw: int = 0
    """Which of a step's exponentials is its own."""
    wall: tuple[int, bool] | None = None
    """The wall whose spread it takes instead."""
    loadings: dict[int, Node] = field(default_factory=dict)
    bars: list[Node] = field(default_factory=list)
    """The values at which it would change a tracker."""

    @property
    def value(self) -> Node:
        move = build("-", self.end, self.start)
        root = build("sqrt", build("+", build("*", move, move), self.spread))
        # Written as an excess over the outer end, so that rounding never puts the peak inside the ends.
        excess = build("*", 0.5, build("-", root, build("abs", move)))
        if self.upward:
            return build("+", build("max", self.start, self.end), excess)
        return build("-", build("min", self.start, self.end), excess)

    @property
    def remoteness(self) -> Node:
        """The larger it is, the less likely the bridge is to pass a bar."""
        # An end that reads a tracker depends on this step's other peaks, so it may not help to draw them.
        end = self.start if any(map(is_tracker, variables(self.node))) else self.end
        gaps = [build("abs", build("*", build("-", b, self.start), build("-", b, end))) for b in self.bars]
        nearest = functools.reduce(functools.partial(build, "min"), gaps) if gaps else _FAR
        return build("/", nearest, build("+", self.variance, _TINY))


def least_of(draw: int, ratio: int) -> Node:
    """Twice a standard exponential, from those of `ratio` fine steps and from nothing else."""
    parts: list[Node] = [doubled_exponential(draw, part) for part in range(ratio)]
    return build("*", ratio, functools.reduce(functools.partial(build, "min"), parts))


def coarse_spreads(group: list[Peak], ratio: int, exactly: bool) -> list[Node]:
    """For peaks whose joint law matters, and which are therefore independent on every level.

    Merging the fine bridges exactly would make them dependent through the increments. So at each step only
    the peak that is likeliest to matter is merged in that way.
    """
    loose = [build("*", peak.variance, least_of(peak.draw, ratio)) for peak in group]
    if not exactly:
        return loose
    if len(group) == 1:
        return [_merged(group[0], ratio)]
    scores = [peak.remoteness for peak in group]
    best = functools.reduce(functools.partial(build, "min"), scores)
    spreads: list[Node] = []
    free: Node = ONE
    for peak, score, weak in zip(group, scores, loose, strict=True):
        chosen = build("*", free, build("<=", score, best))
        free = build("-", free, chosen)
        mixed = build("*", chosen, _merged(peak, ratio)), build("*", build("-", 1, chosen), weak)
        spreads.append(build("+", *mixed))
    return spreads


def _merged(peak: Peak, ratio: int) -> Node:
    """The spread that gives one bridge the same peak as the fine bridges have together."""
    variance = build("/", peak.variance, ratio)
    position: Node = ZERO
    top: Node = ZERO
    for part in range(ratio):
        shock = total(build("*", loading, increment(j, part)) for j, loading in peak.loadings.items())
        shock = shock if peak.upward else build("*", -1, shock)
        spread = build("*", variance, doubled_exponential(peak.draw, part))
        rise = build("+", shock, build("sqrt", build("+", build("*", shock, shock), spread)))
        top = build("max", top, build("+", position, build("*", 0.5, rise)))
        position = build("+", position, shock)
    return build("max", build("*", build("*", 4, top), build("-", top, position)), 0)


def rivals(tracking: Tracking, peaks: Mapping[Tracker, list[Peak]]) -> list[tuple[list[Peak], list[Tracker]]]:
    """The peaks in groups, each with its trackers, such that no term of any row reads two groups."""
    groups: list[tuple[list[Peak], list[Tracker]]] = []
    terms = dict.fromkeys(tuple(tracking.read_by(term)) for row in tracking.formulas for term in _terms(row))
    for trackers in terms:
        joined, readers = [peak for tracker in trackers for peak in peaks.get(tracker, ())], list(trackers)
        for group in [group for group in groups if not set(group[0]).isdisjoint(joined)]:
            groups.remove(group)
            joined, readers = group[0] + joined, group[1] + readers
        if joined:
            groups.append((list(dict.fromkeys(joined)), list(dict.fromkeys(readers))))
    return groups


def _terms(node: Node) -> Iterator[Node]:
    """The parts of a formula whose means, each on its own, fix its mean."""
    if isinstance(node, Apply):
        numbers = [shapes.constant_value(argument) is not None for argument in node.arguments]
        scaled = any(numbers) if node.operator == "*" else node.operator == "/" and numbers[1]
        if scaled or node.operator in ("+", "-", "neg", "sum", "mean"):
            yield from (term for argument in node.arguments for term in _terms(argument))
            return
    yield node
