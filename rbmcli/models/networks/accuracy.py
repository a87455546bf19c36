"""How far the Brownian model can be trusted at each station. The manual has the evidence."""

from __future__ import annotations

import numpy as np

from rbmcli.arrays import Array
from rbmcli.models.networks.traffic import Traffic

EXACT, APPROXIMATE, WEAK, UNREACHED = "exact", "approximate", "weak", "unreached"
# The load from which the approximation is good, and the same behind arrivals that are nearly regular.
HEAVY_LOAD, HEAVY_LOAD_IF_REGULAR = 0.8, 0.9
_REGULAR_SCV = 0.5


def jackson(traffic: Traffic) -> Array:
    """Stations that, with all upstream of them, have exponential service and Poisson arrivals."""
    bursty = (traffic.arrivals > 0) & (traffic.arrival_scv != 1)
    return ~traffic.downstream_of(traffic.reached & (bursty | (traffic.service_scv != 1)))


def accuracy(traffic: Traffic) -> list[str]:
    """Of the mean wait. It is also exact for M/G/1: any service, fed by Poisson streams alone."""
    feeders = (traffic.routing > 0) & traffic.reached[:, None]
    poisson = ((traffic.arrivals == 0) | (traffic.arrival_scv == 1)) & ~feeders[~jackson(traffic)].any(axis=0)
    regular = traffic.downstream_of((traffic.arrivals > 0) & (traffic.arrival_scv < _REGULAR_SCV))
    # Rounding must not decide for a load written as exactly the threshold.
    heavy = traffic.utilisations > np.where(regular, HEAVY_LOAD_IF_REGULAR, HEAVY_LOAD) - 1e-9
    return np.select([~traffic.reached, poisson, heavy], [UNREACHED, EXACT, APPROXIMATE], WEAK).tolist()
