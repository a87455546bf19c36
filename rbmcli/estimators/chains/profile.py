"""The variance profile: how much of a measure's variance was settled a given number of steps back.

Kahalé (2018) calls it C(i) = Var(E(g(X_d) | X_{d-i})), and estimates it by his Proposition 3.1.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from rbmcli.arrays import Array
from rbmcli.estimators.chains.paths import ChainPaths
from rbmcli.models.chains.base import slowness

# The most samples at one depth are a share of the steps, within these bounds. At the lower, one pilot in 20
# loses a quarter of the gain on an event of chance 0.06. Beside a long chain, the higher costs little.
_FULL_SAMPLES, _STEPS_PER_SAMPLE = (1024, 4096), 16
_FEWEST_SAMPLES = 8
_STEPS_PER_DEPTH = 2**18
_FORGOTTEN = 0.01


def depths(steps: int) -> Array:
    """0, 1, 3, 7, ... below `steps`, and then `steps`."""
    return np.array([2**power - 1 for power in range(steps.bit_length())] + [steps])


def pilot_samples(paths: ChainPaths, depth: int, steps: int) -> int:
    """The paper takes 1,000 at each depth, which on a long chain costs far more than the estimate."""
    affordable = max(
        _FEWEST_SAMPLES, max(int(_STEPS_PER_DEPTH / slowness(paths.chain)), steps) // (depth + 1)
    )
    full = int(np.clip(steps // _STEPS_PER_SAMPLE, *_FULL_SAMPLES))
    return 1 << (min(full, affordable).bit_length() - 1)


def watched(paths: ChainPaths, states: Array) -> Array:
    """The measures, then the coordinates, which stand in for a measure that the pilot never sees move."""
    return np.vstack([paths.values(states), states[: paths.measures.dim]])


def estimate_profile(paths: ChainPaths, steps: int) -> Array:
    """Shape (watched, depths). A few whole paths branch into more as the last step nears.

    Neighbouring lanes descend from different roots, so they are the independent pasts that are needed.
    """
    grid = depths(steps).tolist()
    profile = np.zeros((len(paths.measures) + paths.measures.dim, len(grid)))
    states = paths.start(1)
    for index in reversed(range(len(grid) - 1)):
        depth, deeper = grid[index], grid[index + 1]
        states = np.tile(states, pilot_samples(paths, depth, steps) // states.shape[1])
        paths.advance(states, steps - deeper, steps - depth)
        first, second = (_changes(paths, states, shift, steps - depth, steps) for shift in (1, 2))
        profile[:, index] = (first * second).mean(axis=1)
    return profile


def _changes(paths: ChainPaths, states: Array, shift: int, first: int, end: int) -> Array:
    """How the end of each lane changes when its past is swapped for another lane's."""
    lanes, own, swapped = paths.endpoints(states, np.roll(states, shift, axis=1), first, end)
    changes = np.zeros((len(paths.measures) + paths.measures.dim, states.shape[1]))
    if len(lanes):
        changes[:, lanes] = watched(paths, own) - watched(paths, swapped)
    return changes


def decreasing(profile: Array) -> Array:
    """The true profile never rises with depth, so lift an estimate to the largest one behind it."""
    return np.maximum.accumulate(profile[..., ::-1], axis=-1)[..., ::-1]


def blend(variances: Array, totals: Array, dim: int) -> Array:
    """One row for all: the mean of the watched rows' shares of their `totals`. All 0 if nothing varies."""
    used = totals > 0
    if used[:-dim].all():
        used[-dim:] = False
    return (variances[used] / totals[used, None]).sum(axis=0) / max(1, used.sum())


def profile_rows(names: list[str], profile: Array, steps: int) -> list[dict[str, Any]]:
    """The rows of `profile.csv`."""
    return [
        {"measure": name, "steps_back": int(depth), "variance": float(variance)}
        for name, row in zip(names, profile, strict=False)
        for depth, variance in zip(depths(steps)[:-1], row, strict=False)
    ]


def memory_notes(profile: Array, steps: int) -> tuple[str, ...]:
    """`profile` has a row per measure."""
    remembered = (profile > _FORGOTTEN * profile[:, :1]).any(axis=0)
    if not remembered.any():
        return ()
    depth = int(depths(steps)[remembered.sum()])
    if depth == steps:
        return (f"The chain remembers most of its {steps:,} steps, so there is little to gain over mc.",)
    return (
        f"The chain remembers about {depth:,} step{'s' * (depth > 1)} back: "
        f"all earlier ones explain under {_FORGOTTEN:.0%} of the variance.",
    )
