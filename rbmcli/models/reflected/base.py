"""What a model offers to the estimators for reflected Brownian motion."""

from __future__ import annotations

from abc import abstractmethod

from rbmcli.models.base import STEADY, Model
from rbmcli.models.reflected.process import Process


class ReflectedModel(Model):
    @abstractmethod
    def process(self) -> Process:
        """Built on each call, so that a sweep does not hold every task's matrices at once."""

    def default_estimators(self, time: float) -> list[str]:
        return ["ergodic" if time == STEADY else "adaptive-mlmc"]
