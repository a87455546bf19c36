"""The usual formulas for a network's mean waits, as a yardstick for the Brownian approximation."""

from __future__ import annotations

import numpy as np

from rbmcli.models.networks.brownian import BrownianLimit


def qna(limit: BrownianLimit) -> np.ndarray:
    """Whitt's Queueing Network Analyzer (1983), with the Kraemer and Langenbach-Belz correction."""
    traffic, (outside_scv, service_scv) = limit.traffic, limit.variabilities
    flows, loads, routing = traffic.offered, traffic.loads, traffic.routing
    outside, inside = traffic.arrivals / flows, flows[:, None] * routing / flows
    streams = 1 / (outside**2 + (inside**2).sum(axis=0))
    weights = 1 / (1 + 4 * (1 - loads) ** 2 * (streams - 1))
    served = (loads**2 * np.maximum(service_scv, 0.2))[:, None]
    constant = 1 + weights * (
        outside * outside_scv - 1 + (inside * (1 - routing + routing * served)).sum(axis=0)
    )
    passed_on = weights * inside * routing * (1 - loads**2)[:, None]
    arrival_scv = np.linalg.solve(np.eye(len(flows)) - passed_on.T, constant)
    total = arrival_scv + service_scv
    correction = np.exp(-2 * (1 - loads) * np.minimum(arrival_scv - 1, 0) ** 2 / (3 * loads * total))
    return traffic.means * loads * total * correction / (2 * (1 - loads))
