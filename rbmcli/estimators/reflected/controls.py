"""Martingale control variates for time averages."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from rbmcli.arrays import Array
from rbmcli.estimators.summary import CoMoments, Moments
from rbmcli.formula.measures import Measures
from rbmcli.kernels.lanes import aligned_zeros
from rbmcli.kernels.reflected.blocks import Blocks, to_blocks
from rbmcli.kernels.reflected.dynamics import Dynamics
from rbmcli.kernels.reflected.martingales import LINEAR, MARTINGALES, add_martingales
from rbmcli.kernels.reflected.paths import ReflectedPaths
from rbmcli.models.reflected.process import Process

_MOST_UPSTREAM = 64
_OWN = [0, 2, 3]
_FOLDS = ("even", "odd")


def upstream_blocks(process: Process, influence: Array, dynamics: Dynamics) -> Blocks:
    """All the work upstream of each coordinate; its neighbours' or none, where the cost must stay linear."""
    identity, budget = np.eye(process.dim), _MOST_UPSTREAM * process.dim
    for upstream in (influence - identity, identity - process.reflection):
        scaled = upstream * dynamics.units / dynamics.units[:, None]
        scaled[abs(scaled) < 1e-6] = 0
        if np.count_nonzero(scaled) <= budget:
            return to_blocks(scaled)
    return to_blocks(0 * identity)


class Martingales:
    """Accumulates each coordinate's martingales while one chain is observed at every step."""

    def __init__(self, paths: ReflectedPaths, upstream: Blocks, step: float) -> None:
        self._paths, self._upstream, self._step = paths, upstream, paths.dynamics.at_step(step)[1]
        self._before = paths.packed()
        groups, rows, _ = self._before.shape
        self._noise, self._sums = aligned_zeros(rows), aligned_zeros(groups, MARTINGALES, rows)

    def add(self, record: Array) -> Array:
        """Passes the record on."""
        add_martingales(self._upstream, self._step, record, self._before, self._noise, self._sums)
        return record

    def for_measures(self, measures: Measures, process: Process) -> Array:
        """Shape (measures, controls, chains). A measure of many coordinates gets their weighted sums."""
        sums = self._paths.unpack(self._sums[None])[:, :, 0]
        sums[:LINEAR] *= process.typical_sizes[:, None]
        sums[LINEAR:] *= self._paths.dynamics.units[:, None]
        sums = (sums if self._upstream.columns.size else sums[_OWN]) / process.spare_capacity[:, None]
        per_size = 1 / np.where(process.typical_sizes > 0, process.typical_sizes, np.inf)
        controls = np.empty((len(measures), len(sums), self._paths.count))
        for row, (read, line) in enumerate(zip(measures.coordinates, measures.lines, strict=True)):
            if len(read) == 1:
                controls[row] = sums[:, read[0]]
            else:
                weights = np.array([line.weights.get(i, 0.0) for i in read]) if line else per_size[read]
                controls[row] = np.einsum("i,kin->kn", weights, sums[:, read])
        return controls


def fold_moments(values: Array, controls: Array) -> dict[str, Moments]:
    """The chains in two halves, each with the joint moments of a measure and its controls."""
    joint = np.concatenate([values[:, None], controls], axis=1)
    halves = joint[..., ::2], joint[..., 1::2]
    empty = CoMoments(0, np.zeros(joint.shape[:2]), np.zeros((*joint.shape[:2], joint.shape[1])))
    return {
        fold: CoMoments.of(half) if half.size else empty for fold, half in zip(_FOLDS, halves, strict=True)
    }


def controlled(moments: Mapping[str, Moments]) -> Moments:
    """Each half is corrected with the coefficients fitted on the other, so the fit adds no bias."""
    even, odd = (moments[fold] for fold in _FOLDS)
    corrected = _corrected(even, _coefficients(odd)).merge(_corrected(odd, _coefficients(even)))
    return corrected.shaped_like(even.merge(odd))


def _coefficients(fold: Moments) -> Array:
    squares = fold.squares
    count = squares.shape[-1] - 1
    if fold.count < 3 * count:
        return np.zeros(squares.shape[:-1])[:, 1:]
    spreads = np.sqrt(np.einsum("mkk->mk", squares)[:, 1:])
    spreads[spreads == 0] = 1
    correlations = squares[:, 1:, 1:] / spreads[:, :, None] / spreads[:, None, :]
    # A slight ridge keeps controls that repeat each other, or never vary, harmless.
    ridge = (1e-6 + 1 / fold.count) * np.eye(count)
    return np.linalg.solve(correlations + ridge, (squares[:, 1:, 0] / spreads)[..., None])[..., 0] / spreads


def _corrected(fold: Moments, coefficients: Array) -> Moments:
    weights = np.concatenate([np.ones((len(coefficients), 1)), -coefficients], axis=1)
    squares = np.einsum("mi,mij,mj->m", weights, fold.squares, weights)
    return Moments(fold.count, np.einsum("mi,mi->m", weights, fold.mean), np.maximum(squares, 0))
