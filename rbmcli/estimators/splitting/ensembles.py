"""Weighted ensembles: walkers that climb are copied, walkers that fall are merged, and weight is kept."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from rbmcli.arrays import Array
from rbmcli.estimators.stream import Stream
from rbmcli.kernels.splitting.heights import Forms
from rbmcli.kernels.splitting.resampling import resample
from rbmcli.models.base import STEADY

BIN_WIDTH = 0.7
"""In heights, which are logarithms of the chance of reaching the event. So that chance doubles per bin."""
# A short time is cut into this many epochs at the least, so that walkers can be copied on the way.
_FEWEST_EPOCHS = 8


class Walkers(Protocol):
    """Copies of a model. Each may hold a second, coupled chain."""

    @property
    def cost(self) -> int: ...

    def advance(self) -> tuple[Array, Array]:
        """Moves on by an epoch. Gives the states (chains, dim, count) and the scores (kinds, count)."""

    def copy(self, sources: Array, targets: Array) -> None:
        """No walker is in both lists."""


@dataclass(frozen=True)
class Course:
    """How an ensemble spends its time. An epoch is the time between two resamplings."""

    before: float
    """Run plainly first. It is `STEADY` for as long as the start takes to be forgotten."""
    epoch: float
    epochs: int
    scored: int
    """How many of the last epochs count."""
    averaged: bool

    @classmethod
    def of(cls, time: float, ever: bool, epoch: float, lead: float, window: float) -> Course:
        """`lead` is how long a climb may take, and a steady state is averaged for `window` times that."""
        if time == STEADY:
            unscored = max(math.ceil(lead / epoch), _FEWEST_EPOCHS)
            scored = math.ceil(window * unscored)
            return cls(STEADY, epoch, unscored + scored, scored, averaged=True)
        span = time if ever else min(time, lead)
        epochs = max(math.ceil(span / epoch), _FEWEST_EPOCHS)
        return cls(time - span, span / epochs, epochs, epochs if ever else 1, averaged=False)


class Epoch(NamedTuple):
    """The walkers at its end. Ensembles lie one after another along the last axis."""

    states: Array
    """Of the first chain."""
    gains: Array
    """Shape (kinds, count): weight times score, and zero in an epoch that does not count."""
    weights: Array
    ages: Array
    """Epochs since an ancestor was last in the bottom bin."""
    parents: Array
    """Of the next epoch's walkers."""


def epochs(
    walkers: Walkers, guide: Forms, course: Course, shape: tuple[int, int], stream: Stream
) -> Iterator[Epoch]:
    """Runs ensembles of this shape: so many, each of so many walkers."""
    weights, ages = np.full(shape, 1 / shape[1]), np.zeros(shape, np.intp)
    rng, places = stream.child("resampling").generator(), np.arange(weights.size)
    for left in range(course.epochs, 0, -1):
        stream.checkpoint()
        states, scores = walkers.advance()
        heights = guide.highest(states[0])
        for chain in states[1:]:
            np.maximum(heights, guide.highest(chain), out=heights)
        before = weights.flatten(), ages.ravel() + 1
        parents = resample(heights.reshape(shape), weights, ages, rng.random(shape[0]), BIN_WIDTH).ravel()
        yield Epoch(states[0], scores * before[0] * (left <= course.scored), *before, parents)
        copies = np.flatnonzero(parents != places)
        walkers.copy(parents[copies], copies)


def totals(run: Iterable[Epoch], course: Course, ensembles: int) -> tuple[Array, float]:
    """Of shape (scores, ensembles), and the part of the first score that came from climbs that ran late.

    A climb longer than the lead is missed by the first epochs of the window, by as many as it is too long.
    """
    total, late, lead = np.zeros(1), 0.0, course.epochs - course.scored
    for epoch in run:
        total = total + epoch.gains
        if course.before:
            late += float(epoch.gains[0] @ np.clip((epoch.ages - lead + 1) / course.scored, 0, 1))
    divisor = course.scored if course.averaged else 1
    return total.reshape(len(total), ensembles, -1).sum(axis=2) / divisor, late / divisor
