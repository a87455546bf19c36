"""Strictly typed values for the keys of models and estimators."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo

from rbmcli import limits


class Options(BaseModel):
    """A mapping in a spec. Unknown keys, `true` as a number, NaN and infinity are refused.

    The docstring under a field describes it in `rbm list` and in the JSON Schema.
    """

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        strict=True,
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        defer_build=True,
    )


def _whole(value: Any) -> Any:
    """Lets a count be written as 1e6."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Whole = Annotated[int, BeforeValidator(_whole)]
Count = Annotated[int, Field(ge=1, le=10**18), BeforeValidator(_whole)]
Dimension = Annotated[int, Field(ge=1, le=limits.DIMENSION), BeforeValidator(_whole)]


def resolve_path(written: str, info: ValidationInfo) -> Path:
    """A path written in a spec is relative to that spec."""
    return Path((info.context or {}).get("folder", "."), written)
