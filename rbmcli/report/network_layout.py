"""Places a network's boxes and arrows on a page, in inches, so that they keep out of each other's way."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np

from rbmcli.arrays import Array

BOX, LABEL = np.array([1.2, 0.62]), np.array([0.44, 0.17])
_PITCH, _MOST_COLUMNS = np.array([1.9, 1.3]), 5
# How far an arrow's middle may be pulled aside, as a share of its length, with the straightest first.
_BENDS = (0, *(sign * bend for bend in (0.15, 0.3, 0.45, 0.6, 0.8) for sign in (1, -1)))
_STUB, _GAP, _POINTS = 0.42, 0.06, 60
_ALONG = np.linspace(0, 1, _POINTS)[:, None]
# An arrow would rather cross this many others than one box.
_BOX_WEIGHT = 10

Links = Mapping[tuple[str, str], float]


def _stages(names: Sequence[str], links: Links) -> list[list[str]]:
    """By the longest way to each station, leaving out the smallest flow of every loop."""
    later: dict[str, set[str]] = {name: {name} for name in names}
    forward = []
    for origin, target in sorted(
        links, key=lambda link: (names.index(link[0]) > names.index(link[1]), -links[link])
    ):
        if origin not in later[target]:
            forward.append((origin, target))
            for own in (own for own in later.values() if origin in own):
                own |= later[target]
    depths = dict.fromkeys(names, 0)
    for origin, target in sorted(forward, key=lambda link: -len(later[link[0]])):
        depths[target] = max(depths[target], depths[origin] + 1)
    tallest = max(math.isqrt(len(names)) + 1, 4)
    stages = ([name for name in names if depths[name] == depth] for depth in range(max(depths.values()) + 1))
    return [stage[start : start + tallest] for stage in stages for start in range(0, len(stage), tallest)]


def positions(names: Sequence[str], links: Links) -> dict[str, Array]:
    """Stages run from left to right, and a long line winds back on the row below."""
    stages, found, top = _stages(names, links), dict[str, Array](), 0.0
    columns = math.ceil(len(stages) / math.ceil(len(stages) / _MOST_COLUMNS))

    def fed_from(name: str) -> float:
        heights = [-found[origin][1] for origin, target in links if target == name and origin in found]
        return float(np.mean(heights)) if heights else 0.0

    for turn, start in enumerate(range(0, len(stages), columns)):
        band = stages[start : start + columns]
        height = max(map(len, band))
        for column, stage in enumerate(band):
            for row, name in enumerate(sorted(stage, key=fed_from)):
                place = columns - 1 - column if turn % 2 else column, -(top + row + (height - len(stage)) / 2)
                found[name] = _PITCH * place
        top += height
    return found


def _inside(points: Array, centres: Array, size: Array) -> Array:
    return np.asarray((abs(points[:, None] - centres.reshape(-1, 2)) < size / 2).all(axis=-1).any(axis=-1))


def _curve(start: Array, pulls: Sequence[Array], end: Array) -> Array:
    """Bézier's, from the edge of one box to that of the other."""
    corners = [start, *pulls, end]
    while len(corners) > 1:
        corners = [(1 - _ALONG) * a + _ALONG * b for a, b in itertools.pairwise(corners)]
    return corners[0][~_inside(corners[0], np.array([start, end]), BOX + 2 * _GAP)]


class Page:
    """Each arrow and label takes the least crowded place that is left. An arrow is a list of points."""

    def __init__(self, centres: Mapping[str, Array]) -> None:
        self._centres, self._boxes = centres, np.array(list(centres.values()))
        self._ink, self._labels = np.zeros((0, 2)), np.zeros((0, 2))

    def _emptiest(self, arrows: Sequence[Array]) -> Array:
        def crowding(arrow: Array) -> float:
            hidden = _inside(arrow, self._boxes, BOX + _GAP).mean()
            return float(_BOX_WEIGHT * hidden + _inside(arrow, self._ink, LABEL[[1, 1]] * 1.5).mean())

        # Each is taken only if it is clearly better than those before it.
        best = min(enumerate(arrows), key=lambda entry: crowding(entry[1]) + 0.03 * entry[0])[1]
        self._ink = np.concatenate([self._ink, best])
        return best

    def link(self, origin: str, target: str) -> Array:
        start, end = self._centres[origin], self._centres[target]
        if origin == target:
            pulls = BOX * np.array([[0.5, 1.5], [-0.5, 1.5]])
            return self._emptiest([_curve(start, start + side * pulls, end) for side in (1, -1)])
        aside = (end - start)[::-1] * [-1, 1]
        return self._emptiest([_curve(start, [(start + end) / 2 + bend * aside], end) for bend in _BENDS])

    def stub(self, name: str, inward: bool) -> Array:
        """From outside, by choice on the left; or to outside, by choice on the right."""
        ways = np.array([[1, 0], [0, -1], [0, 1], [-1, 0], [0.7, -1], [-0.7, -1], [0.7, 1], [-0.7, 1]])
        ways = -ways if inward else ways
        edges = self._centres[name] + ways * (BOX / 2 + _GAP)
        arrow = self._emptiest(
            [edge + _ALONG * _STUB * way / np.hypot(*way) for edge, way in zip(edges, ways, strict=True)]
        )
        return arrow[::-1] if inward else arrow

    def label(self, arrow: Array) -> Array:
        """The centre of a label beside an arrow."""
        spots = []
        for share in (0.5, 0.35, 0.65, 0.2, 0.8):
            index = min(int(share * len(arrow)), len(arrow) - 2)
            along = arrow[index + 1] - arrow[index]
            aside = along[::-1] * [-1, 1] / np.hypot(*along) * (1 if along[0] >= 0 else -1)
            reach = abs(aside) @ LABEL / 2 + _GAP
            spots += [arrow[index] + side * reach * aside for side in (1, -1)]

        def crowding(spot: Array) -> float:
            hidden = _inside(spot[None], self._boxes, BOX + LABEL) | _inside(
                spot[None], self._labels, 2 * LABEL
            )
            return float(hidden[0] * _POINTS + _inside(self._ink, spot, LABEL).sum())

        self._labels = np.concatenate([self._labels, [best := min(spots, key=crowding)]])
        return best

    def bounds(self) -> tuple[Array, Array]:
        parts = (self._boxes, BOX), (self._labels, LABEL), (self._ink, LABEL)
        corners = np.concatenate(
            [points + side * (size / 2 + _GAP) for points, size in parts for side in (1, -1)]
        )
        return corners.min(axis=0), corners.max(axis=0)
