"""A reflected Brownian motion given by its matrices."""

from __future__ import annotations

from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, ValidationInfo, WithJsonSchema, field_validator, model_validator

from rbmcli.arrays import Array
from rbmcli.errors import SpecError
from rbmcli.inputs.fields import Dimension
from rbmcli.inputs.matrices import Matrix, Vector
from rbmcli.models.reflected.base import ReflectedModel
from rbmcli.models.reflected.checks import check_covariance, check_reflection
from rbmcli.models.reflected.process import Process

UNLIMITED = "unlimited"
# Stands for no limit in a vector, which holds finite numbers only.
_NO_LIMIT = 1e200


def _finite(limits: Any) -> Any:
    if isinstance(limits, list):
        return [_finite(limit) for limit in limits]
    if isinstance(limits, np.ndarray) and limits.dtype.kind == "f":
        return np.minimum(limits, _NO_LIMIT)
    return (
        _NO_LIMIT
        if isinstance(limits, str | float | None) and limits in (UNLIMITED, np.inf, None)
        else limits
    )


_LIMIT = [{"type": "number"}, {"type": "string"}, {"type": "null"}]
Limits = Annotated[
    Vector,
    BeforeValidator(_finite),
    WithJsonSchema({"anyOf": [{"type": "array", "items": {"anyOf": _LIMIT}}, *_LIMIT]}),
]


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
    upper: Limits = None
    """Finite buffers: what would pass a coordinate's limit is lost. A list may hold `unlimited`."""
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

    @field_validator("upper")
    @classmethod
    def _has_room(cls, upper: Any) -> Any:
        if (upper <= 0).any():
            key = (int(upper.argmin()),) if upper.ndim else ()
            raise SpecError(f"{upper.min():g} leaves no room", f"Give a limit above 0, or `{UNLIMITED}`", key)
        return upper

    @model_validator(mode="after")
    def _sizes_agree(self) -> Self:
        sizes = self._sizes()
        for key, size in sizes.items():
            if size != self.dimension:
                problem = f"this has size {size}, but `{next(iter(sizes))}` has size {self.dimension}"
                raise SpecError(problem, "Give them the same number of coordinates", (key,))
        if (limits := self._limits()) is not None and (beyond := np.flatnonzero(self.start > limits)).size:
            problem = f"y{beyond[0] + 1} starts above its `upper` limit of {limits[beyond[0]]:g}"
            where = ("start", int(beyond[0])) if np.ndim(self.start) else ("start",)
            raise SpecError(problem, "Start it within its buffer, or raise the limit", where)
        return self

    def _limits(self) -> Array | None:
        if self.upper is None or (self.upper >= _NO_LIMIT).all():
            return None
        return np.full(self.dimension, np.where(self.upper < _NO_LIMIT, self.upper, np.inf))

    def _sizes(self) -> dict[str, int]:
        arrays = {key: getattr(self, key) for key in ("drift", "covariance", "reflection", "start", "upper")}
        sizes = {key: len(array) for key, array in arrays.items() if np.ndim(array)}
        return {"dim": self.dim, **sizes} if self.dim else sizes

    @property
    def dimension(self) -> int:
        return next(iter(self._sizes().values()), 1)

    def refuse_buffers(self) -> None:
        if self._limits() is not None:
            remedy = "Use ergodic in steady state and adaptive-mlmc at a time, or name no estimator"
            raise SpecError("it knows nothing of finite buffers (`upper`)", remedy)

    def process(self) -> Process:
        self.refuse_buffers()
        return self.buffered_process()

    def buffered_process(self) -> Process:
        dim = self.dimension
        covariance = np.eye(dim) if self.covariance is None else (self.covariance + self.covariance.T) / 2
        # A positive diagonal other than 1 only rescales L.
        reflection = np.eye(dim) if self.reflection is None else self.reflection / np.diag(self.reflection)
        return Process(
            np.full(dim, self.drift), covariance, reflection, np.full(dim, self.start), self._limits()
        )
