"""Guesses which untried candidates could beat the best, from an additive fit to those tried."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr

from rbmcli.arrays import Array
from rbmcli.search.trials import Trial
from rbmcli.spec.optimise import Point, Problem

# Changing several keys at once is taken to miss the sum of their effects by this share of their sizes. The
# largest is left out, since one effect alone has nothing to interact with.
_INTERACTION = 0.2
# Trials share their noise. A trial's own part of it is taken as this share of its standard error, plus this
# share of its distance from the centre, since models that differ more are paired less closely.
_OWN_NOISE, _OWN_NOISE_PER_EFFECT = 0.1, 0.2
_MOST_NEIGHBOURS = 200_000
# Effects are free to be this many times any value seen, and no value is trusted beyond this share of itself.
_VAGUE, _EXACT = 1e3, 1e-4


def neighbours(centre: Point, levels: Sequence[Sequence[int]]) -> Array:
    """Shape (points, keys): combinations of `levels`, with as many keys changed as there is room for."""
    others = [[level for level in own if level != at] for own, at in zip(levels, centre, strict=True)]
    found, room = [np.array([centre])], _MOST_NEIGHBOURS
    for count in range(1, len(centre) + 1):
        if math.comb(len(centre), count) > room:
            break
        subsets = list(itertools.combinations(range(len(centre)), count))
        room -= sum(math.prod(len(others[key]) for key in keys) for keys in subsets)
        for keys in subsets if room >= 0 else ():
            changed = np.array(list(itertools.product(*(others[key] for key in keys))), dtype=int).reshape(
                -1, count
            )
            found.append(points := np.tile(centre, (len(changed), 1)))
            points[:, keys] = changed
    return np.vstack(found)


def settings_of(problem: Problem, points: Array) -> dict[str, Array]:
    """For each varied name, its value at each of the points."""
    space = problem.space
    return {
        name: np.array(values, dtype=float)[at]
        for name, values, at in zip(space.vary, space.values, points.T, strict=True)
    }


def could_win(problem: Problem, points: Array, best: Trial) -> Array:
    """Which points are not ruled out by the formulas of the varied names alone."""
    settings, possible = settings_of(problem, points), np.ones(len(points), dtype=bool)
    if best.status == "meets" and not problem.objective.rows:
        possible &= problem.sign * problem.objective.at(settings)[0] < best.rank[1] - 1e-12 * abs(
            best.rank[1]
        )
    for each in problem.requirements:
        if not each.slack.rows:
            slack = each.slack.at(settings)[0]
            possible &= slack > 0 if each.strict else slack >= 0
    return possible


class Surrogate:
    """Each slack, and the objective, as its value at the centre plus an effect for each key's level."""

    def __init__(self, problem: Problem, trials: Sequence[Trial], best: Trial) -> None:
        self._centre = best.point
        verdicts = {trial.point: trial.verdict for trial in trials if trial.verdict}
        points = np.array(list(verdicts))
        self.levels = [np.unique(column).tolist() for column in points.T]
        beating = problem.objective.rows and best.status == "meets"
        # Shape (responses, 3, trials). Each response is to be at least 0.
        responses = [
            np.column_stack([each.slack, best.rank[1] - each.objective[[0, 2, 1]]]) if beating else each.slack
            for each in verdicts.values()
        ]
        design, centre = self._design(points), list(verdicts).index(best.point)
        self._fits = [self._fit(design, each, centre) for each in np.transpose(responses, (2, 1, 0))]

    def _design(self, points: Array) -> Array:
        pairs = [
            (key, level) for key, own in enumerate(self.levels) for level in own if level != self._centre[key]
        ]
        return np.column_stack([np.ones(len(points)), *(points[:, key] == level for key, level in pairs)])

    @staticmethod
    def _fit(design: Array, response: Array, centre: int) -> tuple[Array, Array]:
        """The effects and their covariance, for what a trial as long as the centre's would show."""
        known = np.isfinite(response).all(axis=0)
        value, low, high = np.where(known, response, 0.0)
        size, error = float(np.median(abs(value))) or 1.0, (high - low) / 4
        own = np.minimum(error, _OWN_NOISE * error + _OWN_NOISE_PER_EFFECT * abs(value - value[centre]))
        # A longer trial continues a shorter one, so their shared errors are one Brownian path.
        apart = np.square(error) - np.square(error[centre])
        shared = np.minimum.outer(abs(apart), abs(apart)) * (np.multiply.outer(apart, apart) > 0)
        noise, effects = np.square(own) + np.square(_EXACT * (abs(value) + size)), np.zeros(design.shape[1])
        # The misfit depends on the effects, so a second pass uses those of the first.
        for misfit in (abs(value - value[centre]) * (design.sum(axis=1) > 2) * _INTERACTION, None):
            variance = noise + np.square(_misfit(design, effects) if misfit is None else misfit)
            weighted = np.linalg.solve((shared + np.diag(variance))[np.ix_(known, known)], design[known]).T
            covariance = np.linalg.inv(weighted @ design[known] + np.eye(len(effects)) / (_VAGUE * size) ** 2)
            effects = covariance @ (weighted @ value[known])
        return effects, covariance

    def chances(self, points: Array, least: float) -> Array:
        """That each point meets the requirements and has the better objective. Below `least` it is rough."""
        chances, design = np.ones(len(points)), self._design(points)
        for effects, covariance in self._fits:
            rows = design[alive := chances >= least]
            variance = np.maximum(((rows @ covariance) * rows).sum(axis=1), 0) + _misfit(rows, effects) ** 2
            chances[alive] *= ndtr(rows @ effects / np.sqrt(variance + np.finfo(float).tiny))
        return chances


def _misfit(design: Array, effects: Array) -> Array:
    sizes = design[:, 1:] * abs(effects[1:])
    return _INTERACTION * (sizes.sum(axis=1) - sizes.max(axis=1, initial=0))
