"""Distributions given by lists: a mix of exponentials, and the user's own data."""

from __future__ import annotations

import math
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, ValidationInfo, model_validator

from rbmcli.arrays import Array
from rbmcli.errors import SpecError, excerpt
from rbmcli.inputs.fields import resolve_path
from rbmcli.inputs.observations import read_column
from rbmcli.inputs.scalars import as_text, percentage
from rbmcli.kernels.random import variates
from rbmcli.models.distributions.base import Distribution, Time, TimeOrZero, log_mean_exp

# Lets 0.333 be written three times.
_SUM_SLACK = 2e-3


def _frozen(values: Any) -> Any:
    if not isinstance(values, list | tuple) or not values:
        raise SpecError(f"{excerpt(values)} is not a list of numbers", "Write it like [2, 3.5, 4]")
    return tuple(values)


class Hyperexponential(Distribution):
    """An exponential time whose mean is one of `means`, chosen with `probabilities`."""

    dist: Literal["hyperexponential"]
    probabilities: Annotated[
        tuple[Annotated[float, Field(gt=0, le=1), BeforeValidator(percentage)], ...], BeforeValidator(_frozen)
    ]
    means: Annotated[tuple[Time, ...], BeforeValidator(_frozen)]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(self.means) != len(self.probabilities):
            problem = f"there are {len(self.means)} means and {len(self.probabilities)} probabilities"
            raise SpecError(problem, "Give one mean for each probability", ("means",))
        if abs((total := sum(self.probabilities)) - 1) > _SUM_SLACK:
            raise SpecError(f"they sum to {total:.6g}", "Make them sum to 1", ("probabilities",))
        return self

    @property
    def _chances(self) -> Array:
        return np.divide(self.probabilities, sum(self.probabilities))

    @property
    def law(self) -> Array:
        return np.concatenate([[variates.HYPEREXPONENTIAL, len(self.means)], self._chances, self.means])

    def moment(self, power: int) -> float:
        with np.errstate(over="ignore"):
            return math.factorial(power) * float(self._chances @ np.power(self.means, power))

    @property
    def tilt_limit(self) -> float:
        return 1 / max(self.means)

    def _log_mgf(self, tilt: float) -> float:
        return math.log(self._chances @ (1 / (1 - tilt * np.array(self.means))))


class Empirical(Distribution):
    """One of the observed times, each as likely as any other."""

    dist: Literal["empirical"]
    values: Annotated[tuple[TimeOrZero, ...], BeforeValidator(_frozen)] = ()
    """The times themselves."""
    file: str | None = None
    """Or a .csv or .xlsx file that holds them."""
    column: Annotated[str, BeforeValidator(as_text)] | None = None
    """Their heading in that file, if it has several columns."""

    @model_validator(mode="before")
    @classmethod
    def _from_file(cls, keys: Any, info: ValidationInfo) -> Any:
        """Only the values are kept, so that they identify the model and travel to a cluster."""
        if not isinstance(keys, dict) or not isinstance(keys.get("file"), str):
            return keys
        if "values" in keys:
            raise SpecError("both `values` and `file` are given", "Keep one", ("values",))
        column = None if keys.get("column") is None else str(keys["column"])
        try:
            values = read_column(resolve_path(keys["file"], info), column).times
        except SpecError as error:
            raise error.under("file") from None
        return {key: value for key, value in keys.items() if key not in ("file", "column")} | {
            "values": values
        }

    @model_validator(mode="after")
    def _takes_time(self) -> Self:
        if not any(self.values):
            raise SpecError("there is no time above 0", "Give `values`, or `file` and `column`")
        return self

    @property
    def law(self) -> Array:
        return np.concatenate([[variates.EMPIRICAL, len(self.values)], np.sort(self.values)])

    def moment(self, power: int) -> float:
        with np.errstate(over="ignore"):
            return float(np.mean(np.power(self.values, power)))

    @property
    def lowest(self) -> float:
        return min(self.values)

    @property
    def highest(self) -> float:
        return max(self.values)

    def _log_mgf(self, tilt: float) -> float:
        return log_mean_exp(tilt, np.array(self.values), np.ones(len(self.values)))
