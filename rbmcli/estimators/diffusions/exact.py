"""The `exact` estimator for scalar diffusions."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.special import expit

from rbmcli.arrays import Array
from rbmcli.errors import SpecError
from rbmcli.estimators.base import Evidence, Series
from rbmcli.estimators.diffusions import lamperti
from rbmcli.estimators.sample_mean import MAIN, Draws, Sampler
from rbmcli.estimators.stream import Stream
from rbmcli.inputs.fields import Options
from rbmcli.kernels.diffusions import rejection
from rbmcli.models.diffusions.sde import Sde

_MOST_WORK = 20_000
_CALL_WORK = 2**20


@dataclass(frozen=True)
class _Stepping:
    steps: int
    upward: float
    work: float
    """About how many proposals and Poisson points one draw takes."""


class Exact(Sampler[Sde, Options]):
    """Draws a scalar diffusion's state with no time-stepping error (Beskos and Roberts).

    Use it for draws, and for probabilities, whose jumps slow the multilevel methods. It needs a smooth
    volatility that does not vanish and a continuous drift, over all the states that paths can reach.
    A draw costs about the time multiplied by the range of phi. See Glynn's survey, section 2.
    """

    needs = Sde
    when = "time"

    @cached_property
    def _transform(self) -> lamperti.Transform:
        return _shared_transform(self.model.model_dump_json(), self.time)

    @cached_property
    def _stepping(self) -> _Stepping:
        return _cheapest_stepping(self._transform.bounds, self.time)

    def check(self) -> None:
        if not self._stepping.work <= _MOST_WORK:
            raise lamperti.refusal(
                f"it needs a phi bounded within a modest range, and this one is only {self.facts()['phi']}, "
                f"so a draw would take over {_MOST_WORK:,} proposals"
            )

    def facts(self) -> dict[str, str]:
        (low, high), (least, most) = self._transform.states, self._transform.bounds[rejection.PHI]
        return {
            "phi": f"proved to lie in [{least:.4g}, {most:.4g}] for y from {low:.4g} to {high:.4g}",
            "steps": f"{self._stepping.steps:,}",
        }

    def rough_cost(self, samples: int | None, allowed: Callable[[Array], Array]) -> float | None:
        return samples and 3 * samples * self._stepping.work

    @property
    def _call_size(self) -> int:
        return math.ceil(_CALL_WORK / self._stepping.work)

    def series(self, evidence: Evidence) -> Series:
        return Series(MAIN, min(256, self._call_size), self._call_size)

    def draw(self, size: int, stream: Stream) -> Draws:
        transform, stepping = self._transform, self._stepping
        rng, states, cost = stream.generator(), np.empty(size), 0
        for first in range(0, size, self._call_size):
            stream.checkpoint()
            drawn, stray = rejection.sample(
                rng,
                transform.edges,
                transform.series,
                tuple(function.code for function in transform.functions),
                tuple(function.registers(1) for function in transform.functions),
                np.concatenate([function.outputs for function in transform.functions]),
                transform.bounds,
                self.time / stepping.steps,
                stepping.steps,
                stepping.upward,
                states[first : first + self._call_size],
            )
            if not math.isnan(stray):
                raise self._out_of_bounds(stray)
            cost += drawn
        return Draws(states[None], cost)

    def _out_of_bounds(self, x: float) -> SpecError:
        edges = self._transform.edges
        state = rejection.state_at(edges, self._transform.series, min(max(x, edges[0]), edges[-1]))
        return lamperti.refusal(f"a path broke the bounds on phi or its drift at y = {state:.6g}").under(
            "model"
        )


@lru_cache(maxsize=8)
def _shared_transform(model: str, time: float) -> lamperti.Transform:
    """Replications share it, as it can take longer to build than a small run's draws."""
    return lamperti.transform(Sde.model_validate_json(model).diffusion(), time)


def _cheapest_stepping(bounds: Array, time: float) -> _Stepping:
    """A proposal's chance of acceptance is the same from every state, so the best step can be computed."""
    (alpha_low, alpha_high), (phi_low, phi_high) = bounds
    steps = np.unique(np.round(np.geomspace(1, 10 * _MOST_WORK, 200)))
    step = time / steps
    with np.errstate(all="ignore"):
        up, down = alpha_high**2 * step / 2, alpha_low**2 * step / 2
        tries = np.exp(np.logaddexp(up, down) - phi_low * step)
        points = (phi_high - phi_low) * step + (alpha_high - alpha_low) * np.sqrt(step)
        work = np.nan_to_num(steps * tries * (1 + points), nan=np.inf)
    best = int(np.argmin(work))
    return _Stepping(int(steps[best]), float(expit(up[best] - down[best])), float(work[best]))
