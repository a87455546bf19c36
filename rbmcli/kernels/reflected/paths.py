"""A batch of paths, with an optional coupled chain, advanced by the kernels a short call at a time."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from rbmcli.arrays import Array
from rbmcli.kernels.lanes import LANES, aligned_zeros
from rbmcli.kernels.reflected.blocks import padded_rows
from rbmcli.kernels.reflected.bridged import Buffers, walk_bridged
from rbmcli.kernels.reflected.dynamics import Dynamics
from rbmcli.kernels.reflected.projected import walk_fused, walk_projected
from rbmcli.kernels.reflected.step import new_scratch

_CALL_NORMALS = 2**24
_RECORD_VALUES = 2**17
_LARGEST_FLOAT = 2.0**126
# A step that starts this many of its deviations above the wall seldom touches it.
_CLEAR_OF_WALL = 2.0


class Trace(NamedTuple):
    """Some steps of one chain, as arrays of shape (coordinates, steps, paths)."""

    states: Array
    """After each step."""
    spreads: Array
    """The extremes of a step's bridge lie at `(net +- sqrt(net^2 + spread)) / 2` from its start."""


class ReflectedPaths:
    """A second chain steps once per `ratio` steps of the fine one. Everything is in the user's units."""

    def __init__(
        self,
        dynamics: Dynamics,
        count: int,
        words: Array,
        checkpoint: Callable[[], None] = lambda: None,
        offset: Array | None = None,
        upper: Array | None = None,
    ) -> None:
        self.dynamics, self.count = dynamics, count
        self.cost = 0
        # Kept out of float32, where a large start would swallow the increments.
        self._offset = np.zeros(dynamics.dim) if offset is None else offset
        self._words, self._checkpoint = words, checkpoint
        self._groups, self._rows = math.ceil(count / LANES), padded_rows(dynamics.dim)
        self._paths = aligned_zeros(self._groups, 0, self._rows)
        self._scratch = new_scratch(dynamics.dim)
        self._buffers = Buffers(*aligned_zeros(len(Buffers._fields), self._rows))
        self._untraced = aligned_zeros(2, 0, 0, 0), np.zeros(0, np.intp)
        self._upper = np.full(dynamics.dim, np.inf, np.float32)
        if upper is not None:
            room = np.minimum((upper - self._offset) / dynamics.units, _LARGEST_FLOAT).astype(np.float32)
            # Rounded down, so that no state passes its limit.
            self._upper[room < _LARGEST_FLOAT] = np.nextafter(room, np.float32(0))[room < _LARGEST_FLOAT]
        self._halfway = self._upper / 2

    def add_chain(self, start: Array) -> None:
        """The first is the fine chain, and the second is coupled to it."""
        chains = self._paths.shape[1]
        paths = aligned_zeros(self._groups, chains + 1, self._rows)
        paths[:, :chains] = self._paths
        paths[:, chains, : self.dynamics.dim] = ((start - self._offset) / self.dynamics.units)[:, None]
        self._paths = paths

    def drop_chain(self) -> None:
        """Keeps only the first."""
        paths = aligned_zeros(self._groups, 1, self._rows)
        paths[:] = self._paths[:, :1]
        self._paths = paths

    def copy_paths(self, sources: Array, targets: Array) -> None:
        """Gives some paths the present states of others."""
        lanes = self._paths.transpose(0, 3, 1, 2)
        lanes[np.divmod(targets, LANES)] = lanes[np.divmod(sources, LANES)]

    def states(self) -> Array:
        """Shape (chains, dim, count)."""
        return self.unpack(self._paths[None])[:, :, 0] + self._offset[:, None]

    def packed(self) -> Array:
        """A copy of the first chain as the kernels hold it: (groups, rows, LANES)."""
        copy = aligned_zeros(self._groups, self._rows)
        copy[:] = self._paths[:, 0]
        return copy

    def unpack(self, record: Array) -> Array:
        """From the kernels' (entries, groups, chains, rows, LANES) to (chains, dim, entries, count)."""
        lanes = record[:, :, :, : self.dynamics.dim].transpose(2, 3, 0, 1, 4)
        scaled = np.multiply(lanes, self.dynamics.units[:, None, None, None], order="C")
        return scaled.reshape(*lanes.shape[:3], -1)[..., : self.count]

    def _calls(self, rounds: int, ratio: int, inputs: int) -> Iterator[int]:
        """Compiled code ignores Ctrl-C, so no call is long."""
        most = max(_CALL_NORMALS // (self._groups * self._rows * LANES * ratio), 1)
        for done in range(0, rounds, most):
            self._checkpoint()
            self.cost += (part := min(most, rounds - done)) * ratio * inputs * self.dynamics.dim * self.count
            yield part

    def project(self, step: float, steps: int, ratio: int = 1) -> None:
        """By the plain scheme, which knows no upper limits."""
        dynamics, (factor, sized) = self.dynamics, self.dynamics.at_step(step, centred=False)
        for rounds in self._calls(steps // ratio, ratio, inputs=1):
            walk = walk_fused if dynamics.fuses else walk_projected
            walk(factor, dynamics.pushes, sized, self._words, self._paths, ratio, rounds, self._scratch)

    def bridge(self, step: float, steps: int, ratio: int = 1) -> None:
        """By the bridge scheme."""
        record = self._new_record(1)
        for rounds in self._calls(steps // ratio, ratio, inputs=2):
            self._bridge(step, ratio, rounds, record)

    def observe(self, step: float, stride: int, entries: int, ratio: int = 1) -> Iterator[Array]:
        """Bridges on, recording every `stride` steps. Yields the kernel's records, a few at a time."""
        size = self._groups * self._rows * LANES
        most = max(min(_RECORD_VALUES // size, _CALL_NORMALS // (size * stride), entries), 1)
        record = self._new_record(most)
        for done in range(0, entries, most):
            part = record[: entries - done]
            self._checkpoint()
            self.cost += 2 * len(part) * stride * self.dynamics.dim * self.count
            self._bridge(step, ratio, stride // ratio, part)
            yield part

    def trace(
        self,
        step: float,
        steps: int,
        ratio: int = 1,
        coordinates: Sequence[int] | None = None,
        peaking: Sequence[int] = (),
    ) -> Iterator[list[Trace]]:
        """Bridges on, and yields every step of each chain, a few rounds at a time.

        Away from their wall, the coordinates that are `peaking` have their chains coupled by their maxima.
        """
        dynamics, chains, record = self.dynamics, self._paths.shape[1], self._new_record(1)
        watched = np.array(range(dynamics.dim) if coordinates is None else coordinates, np.intp)
        turns, total, halfway = ratio + chains - 1, steps // ratio, self._halfway.copy()
        clear = _CLEAR_OF_WALL * np.sqrt(ratio * dynamics.at_step(step)[1].variance[list(peaking)])
        halfway[list(peaking)] = np.minimum(halfway[list(peaking)], clear)
        size = self._groups * LANES * turns
        most = max(
            min(_RECORD_VALUES // (size * max(len(watched), 1)), _CALL_NORMALS // (size * self._rows)), 1
        )
        units = dynamics.units[watched, None, None]
        for done in range(0, total, most):
            self._checkpoint()
            rounds = min(most, total - done)
            self.cost += 2 * rounds * ratio * dynamics.dim * self.count
            trace = aligned_zeros(len(Trace._fields), len(watched), rounds * turns, self._groups)
            self._bridge(step, ratio, rounds, record, (trace, watched), halfway)
            states, spreads = trace.reshape(*trace.shape[:3], self._groups * LANES)[..., : self.count]
            states, spreads = states * units, spreads * units**2
            if self._offset.any():
                states += self._offset[watched, None, None]
            parts = slice(rounds * ratio), slice(rounds * ratio, None)
            yield [Trace(states[:, part], spreads[:, part]) for part in parts[:chains]]

    def _new_record(self, entries: int) -> Array:
        return aligned_zeros(entries, self._groups, self._paths.shape[1] + 1, self._rows)

    def _bridge(
        self,
        step: float,
        ratio: int,
        rounds: int,
        record: Array,
        trace: tuple[Array, Array] | None = None,
        halfway: Array | None = None,
    ) -> None:
        factor, sized = self.dynamics.at_step(step)
        model = factor, self.dynamics.pushes, sized, sized.idle * ratio
        walls = self._upper, self._halfway if halfway is None else halfway
        kept = record, *(trace or self._untraced)
        rest = self._words, self._paths, ratio, rounds, *kept, self._buffers, self._scratch
        walk_bridged(*model, *walls, *rest)
