"""Distributions of times, such as those of a service or between arrivals."""

from __future__ import annotations

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from rbmcli.errors import SpecError, excerpt
from rbmcli.models.distributions.base import Distribution, stacked_laws
from rbmcli.models.distributions.bounded import Deterministic, Triangular, Uniform
from rbmcli.models.distributions.calls import as_mapping
from rbmcli.models.distributions.classical import (
    Erlang,
    Exponential,
    Gamma,
    Lognormal,
    Normal,
    Pareto,
    Weibull,
)
from rbmcli.models.distributions.mixtures import Empirical, Hyperexponential

__all__ = [
    "AnyDistribution",
    "Deterministic",
    "Distribution",
    "Empirical",
    "Exponential",
    "Gamma",
    "Hyperexponential",
    "Named",
    "stacked_laws",
    "written_distribution",
]


def written_distribution(value: Any) -> Any:
    """The keys of a distribution that is written as a mapping or as a call."""
    value = as_mapping(value)
    if isinstance(value, list):
        raise SpecError(
            "a list is not a distribution", "For observed times, write {dist: empirical, values: [...]}"
        )
    if not isinstance(value, dict | Distribution):
        raise SpecError(
            f"{excerpt(value)} is not a distribution", "Write it like {dist: exponential, mean: 2}"
        )
    return value


Named = Annotated[
    Exponential
    | Deterministic
    | Gamma
    | Uniform
    | Lognormal
    | Pareto
    | Triangular
    | Erlang
    | Weibull
    | Normal
    | Hyperexponential
    | Empirical,
    Field(discriminator="dist"),
]
AnyDistribution = Annotated[Named, BeforeValidator(written_distribution, json_schema_input_type=Named | str)]
