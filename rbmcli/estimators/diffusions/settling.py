"""How long a diffusion takes to reach its steady state, or why it does not, from trial paths.

Their noise is fixed, so the answer follows from the problem alone. No estimate uses them.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from rbmcli.arrays import Array
from rbmcli.errors import SpecError, Unstable
from rbmcli.estimators.diffusions.dynamics import dynamics_of
from rbmcli.estimators.diffusions.failures import Explosion
from rbmcli.estimators.diffusions.grid import Grid
from rbmcli.estimators.diffusions.memory import forgotten
from rbmcli.estimators.diffusions.scout import GAUGED_PATHS, Scout, TooStiff
from rbmcli.estimators.diffusions.wells import far_places
from rbmcli.estimators.stream import Stream
from rbmcli.models.diffusions.diffusion import Diffusion

# So many paths show a correlation of an eighth.
_PATHS = 1024
# A path's steps times the additions in one: a few seconds for all the paths. Any may take the second.
_MOST_WORK, _LEAST_STEPS = 2**22, 2**14
# An equation with no time scale costs almost nothing to follow, so the time doubles at most this often.
_MOST_DOUBLINGS = 100
# The time to settle spans at least so many of the coarsest steps, for the levels to show their order.
_FEWEST_STEPS = 16
# A coordinate has come to rest once no path moves by this share of the way that they have come.
_AT_REST = 1e-9
# Brownian motion goes 2.8 times as far in three doublings of the time. Over this factor, paths are spreading.
_SPREADING, _DOUBLINGS_WATCHED = 2.0, 3
_ENDLESS = 1e100
# Where paths never settle, more steps than this would only delay a doubtful answer.
_STEPS_IN_DOUBT = 2**10
_ASK_AT_A_TIME = "Set `time` to a number"


@dataclass(frozen=True, eq=False)
class Settling:
    """What the trial paths found."""

    diffusion: Diffusion
    """Without the coordinates that the measures do not depend on."""
    time: float
    """By half of it the paths had their steady law, and over the other half they forgot where they were."""
    approach: Grid
    """Steps that suit the way there."""
    step: float
    """The coarsest that suits the steady state."""
    states: Array
    """Where the paths were at the end."""
    doubt: str | None = None

    @property
    def absorbs(self) -> bool:
        """Whether the paths end on a boundary that holds them."""
        return _absorbs(self.diffusion)


@functools.lru_cache(maxsize=64)
def settling_of(whole: Diffusion, watched: tuple[int, ...], tuned: bool) -> Settling:
    """For measures of the `watched` coordinates. Raises `Unstable` if those have no steady state."""
    diffusion = whole.restricted(whole.upstream(watched))
    home = _settle(diffusion, tuned, np.repeat(diffusion.start[:, None], _PATHS, axis=1))
    if home.doubt or home.absorbs:
        return home
    if not (places := far_places(dynamics_of(diffusion, True), home.states)).size:
        return home
    starts = home.states.copy()
    starts[:, ::2] = places[:, np.arange(_PATHS // 2) % places.shape[1]]
    try:
        everywhere = _settle(diffusion, tuned, starts)
    except SpecError:
        fate = "run away, so there may be no steady state"
    else:
        if not everywhere.doubt:
            return replace(everywhere, time=max(home.time, everywhere.time), approach=home.approach)
        fate = "do not mix with those from `start`, as if in another well"
    where = diffusion.show(places[:, 0])
    return replace(home, doubt=f"paths from {where} {fate}. The estimate is for the states near `start`")


@functools.lru_cache(maxsize=64)
def why_not_steady(whole: Diffusion, watched: tuple[int, ...]) -> str | None:
    """In words, if trial paths show that the `watched` coordinates have no steady state."""
    if whole.restricted(whole.upstream(watched)).varies_in_time:
        return None
    try:
        settling_of(whole, watched, True)
    except SpecError as error:
        return error.problem if isinstance(error, Unstable) else None
    return None


def _absorbs(diffusion: Diffusion) -> bool:
    return any(end.holds for end in dynamics_of(diffusion, False).ends)


def _settle(diffusion: Diffusion, tuned: bool, starts: Array) -> Settling:
    """Doubles the time until the paths have forgotten its middle."""
    scout = Scout(diffusion, tuned, False, starts)
    scout.most_steps = max(int(_MOST_WORK / scout.stepper.fine.cost), _LEAST_STEPS)
    time, earlier, distances, affordable = _first_time(scout), starts, list[Array](), 0.0
    for _ in range(_MOST_DOUBLINGS):
        if not _reach(scout, time):
            break
        later = scout.states
        distances.append(np.median(abs(later - starts), axis=1))
        moving = abs(later - earlier).max(axis=1) > _AT_REST * np.max(distances, axis=0)
        if _all_held(scout, earlier) and (not moving.any() or forgotten(earlier[moving], later[moving])):
            return _found(scout, time)
        affordable = time if scout.steps <= _STEPS_IN_DOUBT or not affordable else affordable
        time, earlier = 2 * time, later
    if len(distances) > _DOUBLINGS_WATCHED:
        for i in np.flatnonzero(distances[-1] > _SPREADING * distances[-1 - _DOUBLINGS_WATCHED]):
            how = f"is typically {distances[-1][i]:.2g} from its start at time {time / 2:.2g}, and going on"
            raise _unstable(diffusion, int(i), how, ", or none that is within reach")
    slow = "remembered where they began" if _all_held(scout, earlier) else "had not all been absorbed"
    doubt = f"trial paths still {slow} at time {time / 2:.2g}, so no run can settle. {_ASK_AT_A_TIME}"
    return replace(_found(scout, affordable or time), doubt=doubt)


def _found(scout: Scout, time: float) -> Settling:
    step = min(scout.step, time / _FEWEST_STEPS)
    return Settling(scout.stepper.diffusion, time, scout.grid(np.array([0, time]), step), step, scout.states)


def _first_time(scout: Scout) -> float:
    """The shortest time scale at the start. Beside a wall, that is when the drift outweighs the noise.

    The start itself may be flat, so the time is cut until it also suits the states that one step reaches.
    """
    diffusion = scout.stepper.diffusion
    values = diffusion.evaluate(0.0, diffusion.start[:, None])
    variances = diffusion.variances(values)[:, 0]
    at_walls = [values[i, 0] ** 2 / variances[i] for i in scout.stepper.dynamics.walled if variances[i]]
    time = 1 / (max([float(scout.rates(np.zeros(1), 1.0).advised[0]), *at_walls]) or 1)
    shocks = Stream(("first time",)).generator().standard_normal((diffusion.dim, GAUGED_PATHS))
    for _ in range(_MOST_DOUBLINGS):
        reached = (
            diffusion.start[:, None]
            + time * values[: diffusion.dim]
            + np.sqrt(time * variances)[:, None] * shocks
        )
        inside = np.clip(reached, *scout.stepper.dynamics.box[..., None])
        if not time * scout.gauge(np.zeros(1), inside, time).binding[0] > _FEWEST_STEPS:
            break
        time /= 4
    return time


def _reach(scout: Scout, time: float) -> bool:
    """False if that would take too many steps."""
    diffusion = scout.stepper.diffusion
    while scout.now < time:
        try:
            if not scout.leg(np.array([time]), math.inf, time):
                raise scout.failure or TooStiff("")
        except TooStiff:
            if (abs(scout.states).max() > 1 / _AT_REST * np.median(abs(scout.states)) > 0) or not scout.now:
                raise _explodes(scout) from None
            return False
        except Explosion:
            raise _explodes(scout) from None
        if abs(scout.states).max() > _ENDLESS * (1 + abs(diffusion.start).max()):
            raise _explodes(scout)
    return True


def _all_held(scout: Scout, states: Array) -> bool:
    """Whether every path has reached a boundary that holds it, if there is one."""
    held = [states[end.coordinate] == end.level for end in scout.stepper.dynamics.ends if end.holds]
    return not held or bool(np.any(held, axis=0).all())


def _explodes(scout: Scout) -> Unstable:
    farthest = int(np.argmax(abs(scout.states).max(axis=1)))
    return _unstable(scout.stepper.diffusion, farthest, f"grows without bound by about time {scout.now:.2g}")


def _unstable(diffusion: Diffusion, i: int, how: str, proviso: str = "") -> Unstable:
    name = "y" if diffusion.dim == 1 else f"y{i + 1}"
    return Unstable(
        f"the equation has no steady state{proviso}: {name} {how}",
        f"{_ASK_AT_A_TIME}, or hold {name} back with its drift or with walls",
        ("model", "drift"),
    )
