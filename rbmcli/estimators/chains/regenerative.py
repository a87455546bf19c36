"""The `regenerative` estimator."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rbmcli.arrays import Array
from rbmcli.estimators.base import Evidence, Series
from rbmcli.estimators.chains.finite import FiniteSampler, powers
from rbmcli.estimators.sample_mean import MAIN, Draws
from rbmcli.estimators.stream import Stream
from rbmcli.inputs.fields import Options
from rbmcli.kernels.chains import finite as kernels


@dataclass(frozen=True)
class Minorisation:
    """Every row of the `steps`-step matrix is `chance` times one common law, plus a residual."""

    steps: int
    chance: float
    rows: kernels.Rows
    """The residual rows, then the common law."""


def minorise(matrix: Array, least_chance: float) -> Minorisation:
    """Squares the matrix until its rows have enough in common."""
    steps, power = next(pair for pair in powers(matrix) if pair[1].min(axis=0).sum() >= least_chance)
    common = power.min(axis=0)
    parts = np.vstack([power - common, common])
    parts[~parts.any(axis=1)] = common  # A row with no residual is left only by regenerating.
    rows = kernels.sparse_rows(parts / parts.sum(axis=1, keepdims=True))
    return Minorisation(steps, float(common.sum()), rows)


class Regenerative(FiniteSampler[Options]):
    """Draws a finite chain's steady state exactly, from a minorisation (Asmussen, Glynn and Thorisson).

    Use it for chains of up to a few thousand states, however slowly they mix. It first squares the
    transition matrix until every row shares a common part; a draw then takes a geometric number of steps,
    at most 20 on average. See Glynn's survey, equations 15 and 16.
    """

    version = 2

    @cached_property
    def _splits(self) -> list[Minorisation]:
        return [minorise(matrix, self.least_chance) for matrix in self.class_matrices()]

    def facts(self) -> dict[str, str]:
        slowest = max(self._splits, key=lambda split: split.steps)
        return {"regenerates": f"with chance {slowest.chance:.3g} at step {slowest.steps:,}"}

    def series(self, evidence: Evidence) -> Series:
        return Series(MAIN, 256, 2**17)

    def draw_within(self, closed: int, keys: Array, stream: Stream) -> Draws:
        split, draws = self._splits[closed], np.empty(len(keys), np.int64)
        return Draws(draws[None], kernels.regenerate(split.rows, split.chance, keys, draws))
