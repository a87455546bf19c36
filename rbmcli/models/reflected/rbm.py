"""A reflected Brownian motion given by its matrices."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from pydantic import ValidationInfo, field_validator, model_validator

from rbmcli.errors import SpecError
from rbmcli.inputs.fields import Dimension
from rbmcli.inputs.matrices import Matrix, Vector
from rbmcli.models.reflected.base import ReflectedModel
from rbmcli.models.reflected.checks import check_covariance, check_reflection
from rbmcli.models.reflected.process import Process


class Rbm(ReflectedModel):
    """Reflected Brownian motion in the orthant, with any M-matrix reflection."""

    drift: Vector
    """A list, a file, or one number for every coordinate."""
    covariance: Matrix = None
    """Positive semidefinite: a list of rows, a .csv, .xlsx or .npy file, or `identity` (the default)."""
    reflection: Matrix = None
    """An M-matrix, written like the covariance. Column j pushes on face j."""
    start: Vector = 0.0
    """The state at time 0."""
    dim: Dimension | None = None
    """The number of coordinates, where nothing else gives it."""

    @field_validator("covariance", "reflection")
    @classmethod
    def _valid_matrix(cls, matrix: Any, info: ValidationInfo) -> Any:
        if matrix is not None:
            (check_covariance if info.field_name == "covariance" else check_reflection)(matrix)
        return matrix

    @field_validator("start")
    @classmethod
    def _in_the_orthant(cls, start: Any) -> Any:
        if (start < 0).any():
            key = (int(start.argmin()),) if start.ndim else ()
            raise SpecError(f"{start.min():g} is negative", "Start every coordinate at 0 or more", key)
        return start

    @model_validator(mode="after")
    def _sizes_agree(self) -> Self:
        sizes = self._sizes()
        for key, size in sizes.items():
            if size != self.dimension:
                problem = f"this has size {size}, but `{next(iter(sizes))}` has size {self.dimension}"
                raise SpecError(problem, "Give them the same number of coordinates", (key,))
        return self

    def _sizes(self) -> dict[str, int]:
        arrays = {key: getattr(self, key) for key in ("drift", "covariance", "reflection", "start")}
        sizes = {key: len(array) for key, array in arrays.items() if np.ndim(array)}
        return {"dim": self.dim, **sizes} if self.dim else sizes

    @property
    def dimension(self) -> int:
        return next(iter(self._sizes().values()), 1)

    def process(self) -> Process:
        dim = self.dimension
        covariance = np.eye(dim) if self.covariance is None else (self.covariance + self.covariance.T) / 2
        # A positive diagonal other than 1 only rescales L.
        reflection = np.eye(dim) if self.reflection is None else self.reflection / np.diag(self.reflection)
        return Process(np.full(dim, self.drift), covariance, reflection, np.full(dim, self.start))
