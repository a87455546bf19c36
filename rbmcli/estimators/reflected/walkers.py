"""Reflected paths as the walkers of weighted ensembles."""

from __future__ import annotations

import numpy as np

from rbmcli.arrays import Array
from rbmcli.estimators.reflected.bridging import REFINEMENT, Stage
from rbmcli.kernels.reflected.paths import ReflectedPaths
from rbmcli.kernels.splitting.heights import Forms
from rbmcli.models.excursions import Excursion

# A bridge's chance of crossing is taken as zero beyond this exponent.
_NO_CROSSING = 30.0


class PathWalkers:
    """An epoch is one `Stage` at a level. They score 1 while they are in the event."""

    def __init__(self, paths: ReflectedPaths, event: Excursion, epoch: Stage, level: int) -> None:
        self._paths, self._epoch, self._level = paths, epoch, level
        # All rows are above their levels if the highest of their shortfalls is below zero.
        self._sign = -1.0 if event.every else 1.0
        self._margins = Forms.of(self._sign * event.forms, np.full(len(event.forms), -self._sign))

    @property
    def cost(self) -> int:
        return self._paths.cost

    def advance(self) -> tuple[Array, Array]:
        self._epoch.run(self._paths, self._level)
        states = self._paths.states()
        return states, np.array([self._sign * self._margins.highest(chain) > 0 for chain in states])

    def copy(self, sources: Array, targets: Array) -> None:
        self._paths.copy_paths(sources, targets)


class CrossingWalkers(PathWalkers):
    """They score the chance that the path first entered the event in this epoch, between steps too.

    Given its ends, a step crosses a level with the Brownian bridge's chance. That leaves out the pushes
    within the step, and ties between the rows of a maximum; finer levels measure both.
    """

    def __init__(
        self, paths: ReflectedPaths, event: Excursion, epoch: Stage, level: int, covariance: Array
    ) -> None:
        super().__init__(paths, event, epoch, level)
        self._read = np.flatnonzero(event.forms.any(axis=0))
        self._forms = event.forms[:, self._read]
        variances = np.einsum("ki,ij,kj->k", event.forms, covariance, event.forms)
        self._variances = np.maximum(variances, 1e-300)[:, None, None]
        self._gaps = np.array([self._gaps_at(chain[:, None])[:, 0] for chain in paths.states()])
        self._unscored = np.ones((len(self._gaps), paths.count))

    def _gaps_at(self, states: Array) -> Array:
        """Shape (rows, steps, paths)."""
        return np.maximum(1 - np.tensordot(self._forms, states[self._read], 1), 0)

    def advance(self) -> tuple[Array, Array]:
        parts, scores = REFINEMENT**self._level, np.zeros_like(self._unscored)
        step = self._epoch.step / parts
        for traces in self._paths.trace(step, self._epoch.steps * parts, REFINEMENT if self._level else 1):
            for chain, trace in enumerate(traces):
                gained = self._unscored[chain] * self._crossed(chain, trace.states, step * REFINEMENT**chain)
                scores[chain] += gained
                self._unscored[chain] -= gained
        return self._paths.states(), scores

    def _crossed(self, chain: int, states: Array, step: float) -> Array:
        gaps = np.concatenate([self._gaps[chain][:, None], self._gaps_at(states)], axis=1)
        self._gaps[chain] = gaps[:, -1]
        exponents = gaps[:, :-1] * gaps[:, 1:] * (2 / step / self._variances)
        near = np.nonzero(exponents < _NO_CROSSING)
        with np.errstate(divide="ignore"):
            misses = np.bincount(near[2], np.log1p(-np.exp(-exponents[near])), self._paths.count)
        return -np.expm1(misses)

    def copy(self, sources: Array, targets: Array) -> None:
        super().copy(sources, targets)
        self._gaps[..., targets], self._unscored[:, targets] = (
            self._gaps[..., sources],
            self._unscored[:, sources],
        )
