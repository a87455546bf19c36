"""How long a stable process takes to forget its start, from chains that begin below and above it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rbmcli.arrays import Array
from rbmcli.errors import Unstable, listed
from rbmcli.estimators.base import Evidence, Series
from rbmcli.estimators.reflected.simulator import Simulator
from rbmcli.estimators.stream import Stream
from rbmcli.estimators.summary import Summary
from rbmcli.kernels.reflected.paths import ReflectedPaths

PILOT = Series("pilot", 32, 32)

# The upper chain starts above 95% of an exponential law. It has met the lower when within a hundredth of a
# typical size on average, and twice that time leaves the square of that.
_HIGH_START, _MET, _MEETINGS = 3, 0.01, 2
# In float32 a very fast coordinate agrees only to this share of the unit that the slowest sets.
_ROUNDED = 1e-4
# In the slowest time scale. It guards against a pilot that met early by luck: one dimension takes about 5.
LEAST_WARM_UP = 12
# The chains are compared this often as their time grows, so the pilot overshoots by at most an eighth.
_LOOKS = 8
# Flows past buffers are only estimated, so a coordinate with none may be unstable after all. It is taken to
# be once the chains have stayed apart for so many relaxation times.
_PATIENCE = 1000


def from_both_sides(simulator: Simulator, size: int, stream: Stream) -> ReflectedPaths:
    """Reflection is monotone, so chains that start in between stay in between."""
    process = simulator.process
    high = np.minimum(_HIGH_START * process.typical_states, process.limits)
    return simulator.paths(size, stream, np.zeros(process.dim), high)


def gaps(paths: ReflectedPaths) -> Array:
    """Between the two chains, by coordinate and path."""
    lower, upper = paths.states()
    return abs(upper - lower)


def meet(simulator: Simulator, size: int, stream: Stream) -> Summary:
    """The pilot's batch: how long until the chains from below and above have met."""
    paths, process = from_both_sides(simulator, size, stream), simulator.process
    step, steps = min(simulator.slowest / 2, process.longest_step), 0
    close = _MET * process.typical_sizes + _ROUNDED * paths.dynamics.units
    while (apart := gaps(paths).mean(axis=1) > close).any() or not steps:
        if process.upper is not None and steps * step > _PATIENCE * process.relaxation_time:
            _require_settling(apart & ~process.bounded, paths)
        paths.bridge(step, more := max(steps // _LOOKS, 2))
        steps += more
    return Summary(paths.count, paths.cost, maxima={"meeting": np.array(steps * step)})


def _require_settling(unsettled: Array, paths: ReflectedPaths) -> None:
    if unsettled.any():
        reached = listed(f"{mean:.3g}" for mean in paths.states()[0, unsettled].mean(axis=1))
        raise Unstable(
            f"unstable, or very nearly: a coordinate with no limit rose to {reached} without settling",
            "Lower its drift, give it an `upper` limit, or set `time` to a number",
            ("model", "drift"),
        )


def warm_up(evidence: Evidence, slowest: float) -> float:
    """How long every chain runs before it is measured."""
    return max(_MEETINGS * float(evidence[PILOT.name].maxima["meeting"]), LEAST_WARM_UP * slowest)


def longest_meeting(evidence: Evidence, team: Sequence[Evidence]) -> Evidence:
    """The evidence with the pilot of whichever model in the team was slowest to settle."""
    pilots = [each[PILOT.name] for each in (evidence, *team) if PILOT.name in each]
    if PILOT.name not in evidence:
        return evidence
    meeting = max(pilot.maxima["meeting"] for pilot in pilots)
    return {**evidence, PILOT.name: replace(evidence[PILOT.name], maxima={"meeting": meeting})}
