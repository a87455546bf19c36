"""The `cftp` estimator."""

from __future__ import annotations

from functools import cached_property
from typing import Annotated

import numpy as np
from pydantic import Field

from rbmcli.arrays import Array
from rbmcli.estimators.base import Evidence, Series
from rbmcli.estimators.chains.finite import FiniteSampler
from rbmcli.estimators.sample_mean import MAIN, Draws
from rbmcli.estimators.stream import Stream
from rbmcli.inputs.fields import Count, Options
from rbmcli.kernels.chains import finite as kernels
from rbmcli.models.chains.markov import is_monotone, lazy

_CALL_TRANSITIONS = 2**23
_LARGEST_BATCH = 2**17
_TRIAL_DRAWS = 16
_CAP_AFTER_A_FAILURE = 10**4


class CftpOptions(Options):
    max_transitions: Annotated[Count, Field(le=10**12)] = 50_000_000
    """The cap on one draw's work. A draw that hits it is not exact, and the task says so."""


def _coupling(matrix: Array) -> tuple[kernels.Rows, bool]:
    """The rows to simulate, and whether they are monotone."""
    # Holding still half the time keeps the stationary law, and makes any birth-death chain monotone.
    for candidate in (matrix, lazy(matrix)):
        if is_monotone(candidate):
            return kernels.sparse_rows(candidate), True
    return kernels.sparse_rows(matrix), False


def _draws_per_call(rows: kernels.Rows, monotone: bool) -> int:
    """From trial draws with fixed keys, so that it follows from the chain alone."""
    keys, draws = Stream(("cftp trial",)).words(_TRIAL_DRAWS), np.empty(_TRIAL_DRAWS, np.int64)
    made, work, _, _ = kernels.couple_from_the_past(
        rows, monotone, keys, _CALL_TRANSITIONS, _CALL_TRANSITIONS, draws
    )
    return _CALL_TRANSITIONS * made // work


class Cftp(FiniteSampler[CftpOptions]):
    """Draws a finite chain's steady state exactly, by coupling from the past (Propp and Wilson).

    Use it for a monotone chain, such as a queue's length, where only the lowest and highest states are
    followed and a draw costs about the mixing time. Otherwise it follows every state until they merge.
    See Glynn's survey, section 4.
    """

    options_type = CftpOptions
    version = 2
    cap_remedy = "The chain mixes slowly: use regenerative, or raise max_transitions"

    @cached_property
    def _couplings(self) -> list[tuple[kernels.Rows, bool]]:
        return [_coupling(matrix) for matrix in self.class_matrices()]

    def facts(self) -> dict[str, str]:
        monotone = all(monotone for _, monotone in self._couplings)
        return {"follows": "the lowest and highest states" if monotone else "every state"}

    @cached_property
    def _batch(self) -> int:
        return min(max(min(_draws_per_call(*coupling) for coupling in self._couplings), 64), _LARGEST_BATCH)

    def series(self, evidence: Evidence) -> Series:
        return Series(MAIN, min(256, self._batch), self._batch)

    def draw_within(self, closed: int, keys: Array, stream: Stream) -> Draws:
        draws, cap = np.empty(len(keys), np.int64), self.options.max_transitions
        done = cost = capped = 0
        while done < len(keys):
            stream.checkpoint()
            made, _, inputs, failed = kernels.couple_from_the_past(
                *self._couplings[closed], keys[done:], cap, _CALL_TRANSITIONS, draws[done:]
            )
            done, cost, capped = done + made, cost + inputs, capped + failed
            if failed:  # The batch can no longer be exact, so do not spend the whole cap on every draw.
                cap = min(cap, _CAP_AFTER_A_FAILURE)
        return Draws(draws[None], cost, capped)
