"""The change of measure under which a queue's random walk drifts upward."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

from rbmcli.errors import SpecError
from rbmcli.models.distributions import Distribution

_NEAREST = 1e-5
"""How near its limit a tilt may come, as a share. Nearer, almost no tilted path carries weight."""


@dataclass(frozen=True)
class Tilt:
    """For one server, with a walk whose steps are a service time less an interarrival time."""

    root: float
    """The Cramér root: E exp(root * step) = 1."""
    log_mgf: float
    """Of the service time, at the root."""
    drift: float
    """The mean step under the tilt."""
    waste: float
    """Roughly how many tilted paths overshoot a level by far for each that does not."""


@functools.lru_cache(maxsize=256)
def find_tilt(interarrival: Distribution, service: Distribution) -> Tilt | None:
    """None for a server at which nobody ever waits."""
    if service.highest <= interarrival.lowest:
        return None
    if service.tilt_limit == 0:
        raise SpecError(
            f"a {service.dist} service time has a heavy tail, which no exponential tilt fits", "Use debiased"
        )

    def growth(tilt: float) -> float:
        return service.log_mgf(tilt) + interarrival.log_mgf(-tilt)

    high = min(service.tilt_limit * (1 - _NEAREST), 1e12 / service.expectation)
    if not growth(high) > 0:
        raise SpecError(
            "a server is so lightly loaded that tilted paths would carry no weight", "Use debiased"
        )
    root = sign_change(growth, high)
    nudge = 1e-3 * min(root, service.tilt_limit - root)
    drift = (growth(root + nudge) - growth(root - nudge)) / (2 * nudge)
    return Tilt(root, service.log_mgf(root), drift, root / (service.tilt_limit - root))


def sign_change(function: Callable[[float], float], high: float) -> float:
    """Where a function turns positive, below `high`.

    It bisects on a log scale, which keeps the relative accuracy in heavy traffic, where the root is tiny.
    """
    low = high * 1e-30
    while low < (middle := math.sqrt(low) * math.sqrt(high)) < high:
        low, high = (low, middle) if function(middle) > 0 else (middle, high)
    return high
