"""What the samplers of a finite chain's steady state share."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rbmcli.estimators.base import Estimates, Evidence, OptionsT
from rbmcli.estimators.sample_mean import Sampler
from rbmcli.models.chains.markov import Markov


class FiniteSampler(Sampler[Markov, OptionsT]):
    needs = Markov
    when = "steady"

    def combine(self, evidence: Evidence) -> Estimates | None:
        estimates = super().combine(evidence)
        same_at_every_state = np.ptp(self.measures.evaluate(self.model.states()), axis=1) == 0
        return estimates and replace(estimates, certain=same_at_every_state)
