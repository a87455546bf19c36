"""Reads a task's measures from a diffusion's paths, at each of its times."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from rbmcli.arrays import Array
from rbmcli.estimators.diffusions.dynamics import Dynamics, dynamics_of
from rbmcli.estimators.diffusions.grid import Grid
from rbmcli.estimators.diffusions.schemes import Scheme
from rbmcli.estimators.diffusions.stepper import Chunk, DiffusionPaths, Stepper
from rbmcli.estimators.paths.bridge import Bridge
from rbmcli.estimators.paths.brownian import Brownian
from rbmcli.estimators.paths.recorder import Recorder, Recording, Stretch
from rbmcli.estimators.stream import Stream
from rbmcli.formula.measures import Measures
from rbmcli.formula.trackers import NEVER, is_tracker
from rbmcli.formula.tree import TIME, variables
from rbmcli.models.diffusions.boundaries import ranges
from rbmcli.models.diffusions.diffusion import Diffusion

# Coordinates times paths in a block: enough to hide Python's overhead, and few enough to stay in cache.
# Tracked paths come in smaller blocks, so that a chunk holds several steps.
_BLOCK_VALUES, _TRACKED_BLOCK, _SMALLEST_BLOCK = 2**15, 2**11, 256


def new_recorder(dynamics: Dynamics, measures: Measures, time: float) -> Recorder:
    """One whose bridges agree with those that the steps draw at walls."""
    diffusion, freezing = dynamics.diffusion, [end for end in dynamics.ends if end.kind == "absorb"]
    # The recorder would take a path that rests on a root for an absorbed one.
    limits = [end for end in dynamics.ends if end.bridged]
    lower, upper = ranges(diffusion.dim, limits) if freezing else dynamics.box
    noise = Brownian(
        diffusion.start,
        {(entry.row, entry.noise or 0): entry.formula for entry in diffusion.volatility},
        lower=lower,
        upper=upper,
        absorbing=bool(freezing),
        shared={(end.coordinate, end.upper) for end in limits},
    )
    return Recorder(measures, time, Bridge(noise))


class Reader:
    """Runs blocks of paths along a grid that has a knot at each of the task's times."""

    def __init__(
        self, diffusion: Diffusion, scheme: Scheme, sways: bool, measures: Measures, time: float
    ) -> None:
        self.recorder = recorder = new_recorder(dynamics_of(diffusion, scheme.tuned), measures, time)
        self.stepper = Stepper(diffusion, scheme, sways, recorder.coordinates if recorder.tracks else ())

    @property
    def name(self) -> str:
        """Of the scheme, for `rbm check`."""
        return self.stepper.describe(twin=not self.recorder.tracks)

    def blocks(self, size: int, stream: Stream, coupled: bool) -> Iterator[tuple[DiffusionPaths, Recording]]:
        """`size` paths at their start, a block at a time."""
        stepper, tracks = self.stepper, self.recorder.tracks
        block = _TRACKED_BLOCK if tracks else max(_BLOCK_VALUES // stepper.diffusion.dim, _SMALLEST_BLOCK)
        for first in range(0, size, block):
            starts, own = stepper.starts(min(block, size - first)), stream.child(first)
            paths = DiffusionPaths(stepper, starts, own, coupled, twin=not tracks)
            yield paths, self.recorder.begin(starts, own.child("recorder"), len(paths.held))

    def run(self, paths: DiffusionPaths, recording: Recording, grid: Grid, level: int) -> Iterator[Array]:
        """Fills the recording, and yields the fine states at each time."""
        done = 0
        for position in grid.positions(self.recorder.times).tolist():
            for chunks in paths.chunks(grid, level, done, position, 1 if self.recorder.tracks else None):
                if self.recorder.tracks:
                    coarse = [self._stretch(paths, chunk, False) for chunk in chunks[1:]]
                    recording.follow(self._stretch(paths, chunks[0], bool(coarse)), *coarse)
                if self._decided(paths, recording):
                    break
            recording.read(states := paths.states())
            done = position
            yield states[0]

    def _decided(self, paths: DiffusionPaths, recording: Recording) -> bool:
        """Whether further steps would change no row, as when every path has made its passage."""
        if self._only_passages and all(
            (each[: self._only_passages] < NEVER).all() for each in recording.tracked
        ):
            return True
        return self._rests_when_frozen and paths.frozen

    @cached_property
    def _only_passages(self) -> int:
        """How many trackers there are, if all are passages and the rows read nothing else."""
        tracking = self.recorder.tracking
        read = {variable for formula in tracking.formulas for variable in variables(formula)} - {TIME}
        only = all(map(is_tracker, read)) and all(each.function == "first" for each in tracking.trackers)
        return len(tracking.trackers) * only

    @cached_property
    def _rests_when_frozen(self) -> bool:
        trackers = self.recorder.tracking.trackers
        return all(each.function != "integral" and TIME not in variables(each.argument) for each in trackers)

    def values(self, grid: Grid, level: int, size: int, stream: Stream, coupled: bool) -> Array:
        """The measures, of shape (rows, versions, paths)."""
        found = []
        for paths, recording in self.blocks(size, stream, coupled):
            for _ in self.run(paths, recording, grid, level):
                pass
            found.append(recording.values)
        return found[0] if len(found) == 1 else np.concatenate(found, axis=-1)

    def _stretch(self, paths: DiffusionPaths, chunk: Chunk, with_increments: bool) -> Stretch:
        stepper, dynamics, (begins, lengths, *sways) = (
            self.stepper,
            self.stepper.dynamics,
            chunk.steps[..., None],
        )
        if paths.phases is not None:
            begins, lengths = begins + sways[0] * paths.phases, lengths + sways[1] * paths.phases
        times = np.vstack([begins, begins[-1] + lengths[-1]])
        states = {i: dynamics.shown(i, chunk.trace[row]) for row, i in enumerate(stepper.traced)}
        spreads = dict(zip(dynamics.walled, chunk.trace[len(states) :], strict=True))
        shocks = chunk.normals[..., : paths.count].transpose(1, 0, 2)
        return Stretch(
            times[:, 0] if paths.phases is None else times,
            states,
            np.sqrt(lengths) * shocks if with_increments else None,
            {(end.coordinate, end.upper): spreads[end.coordinate] for end in dynamics.ends if end.bridged},
        )


def correction(values: Array) -> Array:
    """From measures on the versions of `DiffusionPaths`: the fine ones' mean, less any coarse one."""
    if values.shape[1] == 1:
        return values[:, 0]
    fine, coarse = (values[:, 0] + values[:, -2]) / 2, values[:, -1]
    return fine - coarse
