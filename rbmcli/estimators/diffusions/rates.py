"""How fast a diffusion's coefficients change where some trial paths are, whatever its units."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rbmcli.arrays import Array
from rbmcli.estimators.diffusions.bumps import BumpGauge
from rbmcli.estimators.diffusions.dynamics import Dynamics
from rbmcli.formula.algebra import ONE, ZERO, build, parts, reads, rebuild
from rbmcli.formula.tree import TIME, Node, Variable
from rbmcli.models.diffusions.diffusion import reads_state, state_jumps
from rbmcli.models.program import Program

# An explicit step must suit nearly the steepest slope. A damped one is stable anyway, and suits most.
_EXPLICIT_SHARE, _DAMPED_SHARE, _JUMP_SHARE = 0.98, 0.6, 0.9
# A step's noise is at most a fifth of the gap between two walls, so it touches both once in 100,000 steps.
_WALL_RATE = 12.5
# Jumps and roots slow the levels' convergence but never upset it, so they ask for at most this many time
# scales. An oscillation's phase need hold for at most this many radians.
_MOST_ROUGH_SCALES, _MOST_RADIANS = 512, 1000
_MOST_VALUES, _STEEPEST = 2**21, 1e100


@dataclass(frozen=True)
class Rates:
    """Inverse time scales, with an entry for each time asked about."""

    binding: Array
    """Longer steps may be unstable."""
    advised: Array
    """Longer steps make the coarse levels useless. It is at least `binding`."""


class RateGauge:
    """Reads rates from secants, which unlike derivatives stay finite at the root of a square root."""

    def __init__(self, dynamics: Dynamics, damps: bool) -> None:
        """`damps` says whether the scheme damps steep drifts."""
        self._damped = list(dynamics.steep) if damps else []
        self._dynamics, stepped = dynamics, dynamics.stepped
        variables = stepped.variables
        # The jumps read a second copy of the state, so that no secant crosses one.
        copies: dict[int | Variable, Node] = {y: Variable("copy", y.name) for y in variables}
        jumps: dict[int | Variable, Node] = {
            id(jump): rebuild([jump], copies)[0] for jump in state_jumps(stepped.formulas)
        }
        inputs = [TIME, *variables, *(Variable("copy", y.name) for y in variables)]
        self._coefficients = Program(rebuild(stepped.formulas, jumps), inputs)
        self._bumps = BumpGauge(dynamics)
        self._jump_rows, sizes = _own_jumps(dynamics)
        self._jump_sizes = Program(sizes, [TIME, *variables]) if sizes else None
        self._read = sorted({i for entry in stepped.coefficients for i in stepped.coordinates(entry)})
        # A long secant would average a wave away.
        waves = set[str]().union(*reads(parts(stepped.formulas, ("sin", "cos"))))
        self._wavy = {i for i, y in enumerate(variables) if y.name in waves}
        timed = [names for names in reads(stepped.formulas) if TIME.name in names]
        self._timed = any(map(reads_state, timed)) or bool(timed and (dynamics.ends or sizes))

    def __call__(self, times: Array, states: Array, horizon: float) -> Rates:
        """For states of shape (dim, paths), on paths that run until `horizon`."""
        asked = times if self._timed else times[:1]
        width = len(self._dynamics.stepped.coefficients) * len(states) * states.shape[1]
        with np.errstate(all="ignore"):
            groups = np.array_split(asked, -(-len(asked) // max(_MOST_VALUES // width, 1)))
            binding, advised = np.hstack([self._at(part, states, horizon) for part in groups])
            advised = np.fmax(advised, self._bumps(float(times[len(times) // 2]), states))
        return Rates(*(np.broadcast_to(each, times.shape) for each in (binding, np.fmax(binding, advised))))

    def _at(self, times: Array, states: Array, horizon: float) -> Array:
        dynamics, shape = self._dynamics, (len(times), states.shape[1])
        points = np.vstack([np.repeat(times, shape[1]), np.tile(states, shape[0]), np.tile(states, shape[0])])
        values = self._coefficients(points)
        steepest, usual, noise = np.zeros((3, len(times), len(states), len(states)))
        damped = np.isin(np.arange(len(states)), self._damped)[:, None]
        rooted = {end.coordinate for end in dynamics.ends if end.kind == "root"}
        for i in self._read:
            slopes = self._slopes(points, values, i).reshape(-1, *shape)
            drift = slopes[: len(states)]
            sizes = np.sort(abs(drift))
            steepest[..., i] = np.where(
                damped, _share(sizes, _DAMPED_SHARE), _share(sizes, _EXPLICIT_SHARE)
            ).T
            usual[..., i] = _share(np.sort(drift), 0.5).T
            if i not in rooted and np.ptp(states[i]):
                noise[..., i] = dynamics.stepped.variances(_share(np.sort(abs(slopes)), 0.5)).T
        variances = dynamics.stepped.variances(values).reshape(-1, *shape)
        rough = np.minimum(self._rough(points, states, variances), _MOST_ROUGH_SCALES / horizon)
        advised = np.max([rough, self._between_walls(values, variances), _turning(usual, horizon)], axis=0)
        return np.array([_radius(steepest) + _radius(noise), advised])

    def _slopes(self, points: Array, values: Array, i: int) -> Array:
        geometric, own, moved = i in self._dynamics.geometric, points[1 + i], points.copy()
        stepped = np.sort(np.log(abs(own)) if geometric else own)
        spread = _share(stepped, 0.75) - _share(stepped, 0.25) or stepped.std()
        shift = max(spread / 4 * (i not in self._wavy), 1e-6 * abs(stepped).max()) or 1e-6
        if geometric:
            moved[1 + i] *= np.exp(shift := min(shift, 1))
        else:
            shift = np.where(own + shift < self._dynamics.box[1, i], shift, -shift)
            moved[1 + i] += shift
        return np.clip(np.nan_to_num((self._coefficients(moved) - values) / shift), -_STEEPEST, _STEEPEST)

    def _rough(self, points: Array, states: Array, variances: Array) -> Array:
        """How soon a jump of the drift outweighs the noise, or the noise carries a path to a root."""
        rates = [np.zeros(variances.shape[1])]
        if self._jump_sizes is not None:
            noise = variances[self._jump_rows]
            sizes = self._jump_sizes(points[: 1 + len(states)]).reshape(noise.shape)
            rates += [*_share(np.sort(np.nan_to_num(sizes**2 / noise, posinf=0)), _JUMP_SHARE)]
        for end in self._dynamics.ends:
            if end.kind == "root" and end.coordinate not in self._dynamics.geometric:
                squares = np.square(states[end.coordinate] - end.level).mean()
                rates.append(np.nan_to_num(variances[end.coordinate].mean(axis=1) / squares, posinf=0))
        return np.max(rates, axis=0)

    def _between_walls(self, values: Array, variances: Array) -> Array:
        dynamics, rates = self._dynamics, [np.zeros(variances.shape[1])]
        for i in dynamics.walled:
            if sum(end.bridged for end in dynamics.ends if end.coordinate == i) == 2:
                width = np.ptp(
                    np.log(abs(dynamics.box[:, i])) if i in dynamics.geometric else dynamics.box[:, i]
                )
                speeds = abs(values[i]).reshape(variances[i].shape)
                rates.append(
                    np.fmax.reduce(_WALL_RATE * variances[i] / width**2 + 2 * speeds / width, axis=1)
                )
        return np.nan_to_num(np.max(rates, axis=0), posinf=0)


def _share(ordered: Array, share: float) -> Array:
    """A quantile along the last axis, which is sorted."""
    return ordered[..., round(share * (ordered.shape[-1] - 1))]


def _radius(matrices: Array) -> Array:
    if matrices.shape[1] == 1 or not matrices.any():
        return matrices[:, 0, 0]
    return abs(np.linalg.eigvals(np.minimum(matrices, _STEEPEST))).max(axis=1)


def _turning(jacobians: Array, horizon: float) -> Array:
    """The rate at which Heun's steps keep an oscillation's phase to a sixth of a radian while it lasts."""
    if jacobians.shape[1] == 1:
        return np.zeros(len(jacobians))
    roots = np.linalg.eigvals(jacobians)
    frequencies = abs(roots.imag)
    radians = np.fmin(frequencies * np.fmin(horizon, 1 / abs(roots.real)), _MOST_RADIANS)
    return (frequencies * np.sqrt(radians)).max(axis=1) / 2


def _own_jumps(dynamics: Dynamics) -> tuple[list[int], list[Node]]:
    """For each jump of a drift in its own coordinate: that coordinate, and the size of the jump."""
    rows, sizes = [], []
    stopped = {end.coordinate for end in dynamics.ends if end.kind == "stop"}
    for entry, y in zip(dynamics.stepped.drift, dynamics.stepped.variables, strict=True):
        for jump in state_jumps([entry.formula]):
            if y.name in reads([jump])[0] and entry.row not in stopped:
                sides = (jump, build("+", jump, 1)) if jump.operator == "floor" else (ZERO, ONE)
                rows.append(entry.row)
                sizes.append(build("-", *(rebuild([entry.formula], {id(jump): side})[0] for side in sides)))
    return rows, sizes
