"""What every model provides."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from rbmcli.arrays import Array
from rbmcli.formula.measures import Measure, Measures, state_measures
from rbmcli.formula.tree import Node, Variable
from rbmcli.inputs.fields import Options
from rbmcli.inputs.units import Convert
from rbmcli.models.outskirts import RareValues

STEADY = math.inf


@dataclass(frozen=True)
class Description:
    """What can be said of a model without simulating it."""

    facts: dict[str, str] = field(default_factory=dict)
    """Shown by `rbm check`, such as stability and time scales."""
    rows: list[dict[str, Any]] = field(default_factory=list)
    """A table for `rbm check`, such as a row per coordinate."""


class Model(Options):
    """A model's keys in the spec, as pydantic fields. The docstring's first line is shown by `rbm list`.

    Validators raise `SpecError` with a key relative to the model. The fields alone identify the model: they
    are hashed into the task and pickled to workers, so a file's content belongs in a field, not its path.
    Time is `STEADY` or a positive number.
    """

    default_measures: ClassVar[tuple[str, ...]] = ("y",)
    steady_only: ClassVar[bool] = False
    views: ClassVar[tuple[type[Model], ...]] = ()
    """Other kinds of model that approximate this one, so that their estimators serve it too."""
    exclusive_keys: ClassVar[tuple[frozenset[str], ...]] = ()
    """Sets of keys that say one thing in different ways, so that overriding one removes the others."""
    timed_keys: ClassVar[frozenset[str]] = frozenset()
    """Keys, at any depth, whose numbers may be written with a unit of time. See `with_times`."""

    @property
    @abstractmethod
    def dimension(self) -> int:
        """The number of coordinates of the state that measures see."""

    @abstractmethod
    def default_estimators(self, time: float) -> list[str]:
        """Estimators by name, best first. A spec that names none gets the first that fits."""

    @classmethod
    def inline_files(cls, keys: dict[str, Any], folder: Path) -> None:
        """Replace, in the unvalidated keys, any file whose parts `--set` and sweeps should reach."""

    @classmethod
    def with_times(cls, keys: dict[str, Any], convert: Convert, folder: Path) -> Any:
        """A copy of the unvalidated keys, in which each time and rate has been through `convert`."""
        return keys

    def seen_by(
        self, needs: type[Model] | tuple[type[Model], ...], measures: Measures
    ) -> tuple[Model, Measures]:
        """Itself, or the one of its `views` that an estimator needs, with the measures in its terms."""
        return self, measures

    def check_time(self, time: float) -> None:
        """Raise `SpecError` if the model has no answer at `time`. Its key starts at the top of the spec."""

    def check_earlier_times(self, times: Sequence[float]) -> None:
        """The same for the other times of a list, whose last has passed `check_time`."""

    def estimators_for(self, measures: Measures, time: float) -> list[str]:
        """`default_estimators`, for a model whose choice depends on what is asked."""
        return self.default_estimators(time)

    def measure_rows(self, text: str, name: str | None) -> list[Measure]:
        """The rows that one entry under `measures` stands for."""
        return state_measures(text, name, self.dimension)

    def state_names(self) -> list[str]:
        """What to call each coordinate in a file or a picture of paths."""
        return [f"y{i + 1}" for i in range(self.dimension)]

    def truths(self, measures: Measures, time: float) -> list[float | None]:
        """Each measure's closed form, where there is one. For the `truth` column, never for an estimator.

        It is asked once for each time, and never about a function of the path.
        """
        return [None] * len(measures)

    def path_truth(self, formula: Node, time: float) -> float | None:
        """The same for one row that holds a function of the path."""
        return None

    def moments_end(self, measures: Measures, time: float) -> Array:
        """For each measure, the power from which its moments are known to be infinite."""
        return np.full(len(measures), np.inf)

    def rare_values(self, measures: Measures, time: float) -> RareValues | None:
        """Values far from the usual that the measures are known to take, for the interval to allow for."""
        return None

    def preference(self, variable: Variable) -> int:
        """1 if more of this quantity is better, -1 if less is, as with a wait, and 0 if that depends."""
        return 0

    def describe(self, time: float) -> Description:
        return Description()

    def notes(self, measures: Measures) -> list[str]:
        """What a reader of the results should know about the model."""
        return []

    def warnings(self) -> list[str]:
        """What looks like a mistake in the spec, though it has an answer."""
        return []

    def tables(self) -> dict[str, list[dict[str, Any]]]:
        """Tables about the model, written beside the estimates as `<name>.csv`."""
        return {}
