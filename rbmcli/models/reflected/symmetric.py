"""The symmetric test model of Dai and Harrison, and of Blanchet, Chen, Glynn and Si."""

from __future__ import annotations

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from rbmcli.errors import SpecError
from rbmcli.inputs.fields import Dimension, NonNegative
from rbmcli.models.reflected.base import ReflectedModel
from rbmcli.models.reflected.process import Process

_DEFAULT_BETA = 0.8


class Symmetric(ReflectedModel):
    """Identical coordinates: drift -1, unit variances, correlation `rho`, pushes of size `r`."""

    dim: Dimension
    """The number of coordinates."""
    beta: Annotated[float, Field(gt=0, le=1)] | None = None
    """Sets r = (1 - beta) / (dim - 1) and rho = -r. The default is 0.8."""
    r: NonNegative | None = None
    """With `rho`, instead of `beta`."""
    rho: Annotated[float, Field(ge=-1, le=1)] | None = None
    """The correlation of any two coordinates."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        given = [key for key in ("r", "rho") if getattr(self, key) is not None]
        if given and self.beta is not None:
            raise SpecError("`beta` is given too", "Give either `beta`, or `r` and `rho`", (given[0],))
        if len(given) == 1:
            raise SpecError("`r` and `rho` go together", "Give both", (given[0],))
        r, rho = self._couplings()
        bound = f"1/(dim - 1) = {1 / max(self.dim - 1, 1):.4g}"
        if r * (self.dim - 1) > 1 - 1e-12:
            raise SpecError("the reflection is not an M-matrix", f"Keep r below {bound}", ("r",))
        if rho * (self.dim - 1) < -1 - 1e-12:
            raise SpecError(
                "the covariance is not positive semidefinite", f"Keep -rho within {bound}", ("rho",)
            )
        return self

    def _couplings(self) -> tuple[float, float]:
        if self.r is not None and self.rho is not None:
            return self.r, self.rho
        r = (1 - (self.beta or _DEFAULT_BETA)) / max(self.dim - 1, 1)
        return r, -r

    @property
    def dimension(self) -> int:
        return self.dim

    def check_time(self, time: float) -> None:
        """Every drift is negative, so the model is always stable."""

    def process(self) -> Process:
        r, rho = self._couplings()
        diagonal = np.eye(self.dim, dtype=bool)
        covariance, reflection = np.where(diagonal, 1.0, rho), np.where(diagonal, 1.0, -r)
        return Process(np.full(self.dim, -1.0), covariance, reflection, np.zeros(self.dim))
