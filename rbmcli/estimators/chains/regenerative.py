"""The `regenerative` estimator."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rbmcli.arrays import Array
from rbmcli.errors import SpecError
from rbmcli.estimators.base import Evidence, Series
from rbmcli.estimators.chains.finite import FiniteSampler
from rbmcli.estimators.sample_mean import MAIN, Draws
from rbmcli.estimators.stream import Stream
from rbmcli.inputs.fields import Options
from rbmcli.kernels import markov as kernels
from rbmcli.models.chains.markov import lazy

_LEAST_CHANCE = 0.05
_MOST_SQUARINGS = 128
# Products of entries below this are subnormal, which slows a matrix product many times over.
_NEGLIGIBLE = 1e-150


@dataclass(frozen=True)
class Minorisation:
    """Every row of the `steps`-step matrix is `chance` times one common law, plus a residual."""

    steps: int
    chance: float
    rows: kernels.Rows
    """The residual rows, then the common law."""


def minorise(matrix: Array) -> Minorisation:
    """Squares the matrix until its rows have enough in common."""
    steps, power = 1, matrix
    while (common := power.min(axis=0)).sum() < _LEAST_CHANCE:
        if steps == 2**_MOST_SQUARINGS:
            raise SpecError(
                f"the chain has not mixed after {steps:.0e} steps, so it is reducible to within rounding",
                "Raise its smallest probabilities, or give a number of steps as `time`",
            )
        if steps == 1:  # The lazy chain has the same stationary law, and no period.
            power = lazy(power)
        steps, power = 2 * steps, power @ power
        power[power < _NEGLIGIBLE] = 0
        power /= power.sum(axis=1, keepdims=True)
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

    @cached_property
    def _split(self) -> Minorisation:
        return minorise(self.model.matrix())

    def check(self) -> None:
        self.facts()

    def facts(self) -> dict[str, str]:
        return {"regenerates": f"with chance {self._split.chance:.3g} at step {self._split.steps:,}"}

    def series(self, evidence: Evidence) -> Series:
        return Series(MAIN, 256, 2**17)

    def draw(self, size: int, stream: Stream) -> Draws:
        draws = np.empty(size)
        cost = kernels.regenerate(stream.generator(), self._split.rows, self._split.chance, draws)
        return Draws(1 + draws[None], cost)
