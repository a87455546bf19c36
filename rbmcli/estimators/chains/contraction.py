"""Finds how far in the past a chain must start for its start not to matter."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from rbmcli.arrays import Array
from rbmcli.estimators.chains.coupling import locked_apart
from rbmcli.estimators.chains.paths import ChainPaths
from rbmcli.estimators.chains.regimes import sways, vanished
from rbmcli.models.chains.base import ChainModel, slowness

# Pairs of paths on each rung: fewer from `_FAR_BACK` steps on, to keep the pilot within seconds.
_PAIRS, _PAIRS_FAR_BACK, _FAR_BACK, _COSTLY_LOOK = 256, 32, 2**16, 2**18
# The mean square gap between coupled paths that counts as forgetting, as a share of the variance.
_LEFT_OVER = 0.01
# The same for a coordinate with no noise, as a share of the square of the way that it has come.
_LEFT_OF_THE_WAY = 1e-8
# Paths that have not yet left their start also agree. So the pilot looks at least so far back, and until
# it has seen each coordinate change so often, at so many checks along a path.
_LEAST_LOOK, _LEAST_CHANGES, _CHECKS = 2**11, 16, 32
# A coordinate that never changes is watched this far back, for some 5e7 steps in all.
_LONGEST_WATCH = 2**17
# A gap that falls geometrically takes 12 times as long to vanish as to fall to a tenth: four rungs more.
_RUNGS_TO_VANISH = 4


def horizon(rung: int) -> int:
    """Steps back on a doubling ladder. The offset keeps a periodic chain from looking settled."""
    return 2**rung + rung


@dataclass(frozen=True)
class Memory:
    """What the pilot found."""

    rung: int
    """From here, starting one rung earlier no longer changes the end."""
    stuck: Array
    """The coordinates that never changed, though the measures would be lastingly different if they did."""
    states: Array
    """Independent draws from about the steady state."""


class MemorySearch:
    """Climbs the ladder with pairs of paths that share their inputs, one started a rung before the other.

    Every coordinate must forget its start, since a slow one may steer those that the measures read. One is
    excused only if the measures' gap has vanished, and stays so when that coordinate is set far off.
    """

    def __init__(self, paths: ChainPaths, model: ChainModel) -> None:
        self._paths, self._model = paths, model
        rows = np.arange(len(paths.chain.start))
        self._read = np.isin(rows, [index for row in paths.measures.coordinates for index in row])
        self._changes = np.zeros(len(rows))
        # The rung since which each has held: the gap is small in what is read, in everything, or is none.
        self._since: dict[str, int] = {}
        self._states, self._close = paths.start(1), np.zeros_like(self._read)
        self._starts = model.rival_starts()
        self.locked: list[int] = []
        """The rows in which shared inputs were last seen to keep paths apart."""

    def run(self, max_steps: int, unlocked: bool) -> Memory | None:
        """None if the chain still depends on its start `max_steps` steps on.

        Unless the chain is `unlocked` already, it is also None as soon as some rows are `locked`.
        """
        rung = 0
        while horizon(rung + 1) <= max_steps:
            self._compare(rung)
            last = horizon(rung + 2) > max_steps
            if (last or horizon(rung) >= _LEAST_LOOK) and (memory := self._conclusion(rung, last)):
                return memory
            if self.locked and not unlocked and horizon(rung) >= _LEAST_LOOK:
                break
            rung += 1
        return None

    def _compare(self, rung: int) -> None:
        paths = self._paths
        pairs = _PAIRS if horizon(rung) < _FAR_BACK else _PAIRS_FAR_BACK
        earlier, later = self._head_start(pairs, rung), paths.start(pairs)
        before = earlier.copy(), later.copy()
        changes = self._advance_counting(earlier, later, horizon(rung))
        self.locked = locked_apart(before, (earlier, later))
        way = np.square(later[:, 0] - paths.chain.start) * (np.ptp(later, axis=1) == 0)
        self._states, self._close = earlier, _close(earlier, later, _LEFT_OF_THE_WAY * way)
        left, right = (np.vstack([paths.values(ends), ends[self._read]]) for ends in (earlier, later))
        allowed = np.append(np.zeros(len(paths.measures)), _LEFT_OF_THE_WAY * way[self._read])
        settled = _close(left, right, allowed).all()
        holds = {"read": settled, "all": settled and self._close.all(), "none": vanished(left, right)}
        self._since = {name: self._since.get(name, rung) for name, held in holds.items() if held}
        self._changes = np.where(self._close, self._changes, 0) + np.where(way > 0, _LEAST_CHANGES, changes)

    def _head_start(self, pairs: int, rung: int) -> Array:
        """Half the paths start a step earlier still, so that no period divides every head start."""
        states, first = self._paths.start(pairs), -horizon(rung + 1)
        if self._starts is not None:
            states[0] = self._starts[np.arange(pairs) * len(self._starts) // pairs]
        states[:, ::2] = self._paths.advance(states[:, ::2].copy(), first - 1, first)
        return self._paths.advance(states, first, -horizon(rung))

    def _advance_counting(self, earlier: Array, later: Array, steps: int) -> Array:
        """Takes the pairs to step 0. Returns how often each coordinate was seen to change on the way."""
        checks = _CHECKS if (self._changes < _LEAST_CHANGES).any() else 1
        stride, changes = -(-steps // checks), np.zeros(len(earlier))
        for first in range(-steps, 0, stride):
            before = earlier.copy()
            self._paths.advance_together(earlier, later, first, min(first + stride, 0))
            changes += (earlier != before).sum(axis=1)
        return changes

    def _conclusion(self, rung: int, last: bool) -> Memory | None:
        quiet = self._changes < _LEAST_CHANGES
        if self._read.any() and quiet[self._read].all() and not (self._model.deterministic or last):
            return None
        # One rung may agree by chance. But far back a second costs more than the levels that would mend that.
        hasty = last or horizon(rung) >= _COSTLY_LOOK
        since = {name: first for name, first in self._since.items() if first < rung or hasty}
        rungs = [since["all"]] if "all" in since else []
        if {"read", "none"} <= set(since) and self._harmless(~self._close, range(rung)):
            rungs.append(max(since["read"], since["none"] - _RUNGS_TO_VANISH))
        if not rungs:
            return None
        if not self._model.opaque or self._harmless(quiet, [rung]):
            return Memory(min(rungs), np.zeros_like(quiet), self._states)
        watched = last or horizon(rung) * slowness(self._paths.chain) >= _LONGEST_WATCH
        return Memory(min(rungs), self._changes == 0, self._states) if watched else None

    def _harmless(self, rows: Array, rungs: Iterable[int]) -> bool:
        """Whether setting these coordinates far off is known to make no difference at these horizons."""
        checks = [horizon(rung) for rung in rungs]
        return not rows.any() or (self._model.opaque and not sways(self._paths, self._states, rows, checks))


def _close(earlier: Array, later: Array, allowed: Array) -> Array:
    return np.mean(np.square(earlier - later), axis=1) <= _LEFT_OVER * earlier.var(axis=1) + allowed
