"""A batch's own randomness."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from rbmcli.arrays import Array


class Cancelled(Exception):
    """The batch is no longer wanted."""


@dataclass(frozen=True)
class Stream:
    """Random numbers addressed by purpose (seed, task, replication, series, batch), never by order of use."""

    address: tuple[int | str, ...]
    cancelled: Callable[[], bool] = field(default=bool, compare=False)

    def child(self, *purpose: int | str) -> Stream:
        """An independent stream."""
        return Stream((*self.address, *purpose), self.cancelled)

    def generator(self) -> np.random.Generator:
        """A NumPy generator at the start of this stream. Kernels take it as an argument."""
        return np.random.default_rng(self._seed())

    def words(self, count: int) -> Array:
        """64-bit words to seed another generator with."""
        return self.child("words")._seed().generate_state(count, np.uint64)

    def checkpoint(self) -> None:
        """Call between kernel calls of a long batch, so that Ctrl-C and budgets can end it."""
        if self.cancelled():
            raise Cancelled

    def _seed(self) -> np.random.SeedSequence:
        digest = hashlib.sha256(json.dumps(self.address).encode()).digest()
        return np.random.SeedSequence(int.from_bytes(digest))
