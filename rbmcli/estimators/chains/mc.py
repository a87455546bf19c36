"""Plain Monte Carlo for a chain at a step."""

from __future__ import annotations

from typing import Any, Self

import numpy as np

from rbmcli.estimators.chains.at_step import AtStep
from rbmcli.estimators.chains.paths import ChainPaths, lanes_at_once
from rbmcli.estimators.summary import Moments
from rbmcli.inputs.fields import Options

_LANES = 2048


class Mc(AtStep[Options]):
    """Plain Monte Carlo: a whole path for each sample.

    Unbiased, at a cost of steps / tolerance^2. It is as good as any when the chain never forgets its past,
    and so it is the default for functions of the path, and for times spread along it.
    """

    follows_paths = True
    fewest_samples = 256

    def pairs_with(self, other: Self) -> bool:
        """A path's inputs do not depend on where it ends."""
        return self.model.dimension == other.model.dimension

    def sample_cost(self) -> float:
        return self.steps

    def sample(self, paths: ChainPaths, size: int, settings: dict[str, Any]) -> dict[str, Moments]:
        lanes = lanes_at_once(paths.chain, self.measures, _LANES)
        groups = (paths.start(min(lanes, size - done)) for done in range(0, size, lanes))
        values = [paths.values(paths.advance(states, 0, self.steps)) for states in groups]
        return {"values": Moments.of(np.hstack(values))}
