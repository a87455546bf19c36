"""What every estimator provides: it plans batches, summarises one, and combines the summaries."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, Literal, Self, TypeVar, cast

import numpy as np

from rbmcli.arrays import Array
from rbmcli.estimators.stream import Stream
from rbmcli.estimators.summary import Summary
from rbmcli.estimators.tails import Tails
from rbmcli.formula.measures import Measures
from rbmcli.inputs.fields import Options
from rbmcli.models.base import STEADY, Model
from rbmcli.models.outskirts import RareValues

Evidence = Mapping[str, Summary]
"""What has been simulated so far, by series name. A series with no finished batch is absent."""


@dataclass(frozen=True)
class Series:
    """An endless supply of independent samples of one kind, such as a pilot or a level.

    Batches grow from `first_batch` samples to `largest_batch` by doubling. A batch should take under a
    second, and its size must follow from the problem alone, never from the clock.
    """

    name: str
    first_batch: int
    largest_batch: int
    settings: Mapping[str, Any] = field(default_factory=dict)
    """Plain JSON values for `simulate`, such as what a pilot found. They stay fixed for one name."""


@dataclass(frozen=True)
class Request:
    """Asks for `samples` of a series in all, rounded up to whole batches unless `exact`."""

    series: Series
    samples: int
    exact: bool = False


@dataclass(frozen=True)
class Estimates:
    """Arrays with an entry per measure, and what else the estimator has to say."""

    value: Array
    std_error: Array
    bias: Array | float
    """The size of the remaining bias: 0 if unbiased, NaN if the method cannot tell."""
    samples: int
    """Independent samples behind the estimates, without pilots."""
    dof: Array | float | None = None
    """Degrees of freedom of `std_error`, if not `samples - 1`."""
    certain: Array | bool = False
    """Where the value is known not to be random. Anywhere else, zero variance is not believed."""
    tables: Mapping[str, list[dict[str, Any]]] = field(default_factory=dict)
    """Written as `<name>.csv`. Rows of `levels` hold level, measure, samples, mean, variance and cost."""
    notes: tuple[str, ...] = ()
    """Shown with the results."""
    warnings: tuple[str, ...] = ()
    """Reasons to doubt them, shown on standard error."""
    shortfall: str | None = None
    """Why the result is not what was asked, such as draws that hit a cap. Ends the task with exit 3."""
    tails: Tails | None = None
    """What a sample more extreme than any so far would do to each value."""
    looks: float | None = None
    """About how many independent states the samples have met, if each is an average over many."""
    doubts: Mapping[int, str] = field(default_factory=dict)
    """By row: why its interval cannot be trusted, and what to try. Such a row is `doubtful`."""
    signed_bias: Array | None = None
    """Shape (terms, measures): parts of `bias` that were measured with a sign, and count by their size.

    They cancel between like models, so a difference keeps little of them.
    """
    margins: tuple[Array, Array] | None = None
    """Below and above, without the bias, from an estimator that makes its own intervals."""
    scale: Array | None = None
    """What a relative tolerance is a share of, if not the value."""


@dataclass(frozen=True)
class Target:
    """What the runner still wants: `quantile * std_error + bias <= half_width` for each measure."""

    half_width: Array
    quantile: Array
    std_error: Array
    """The error to plan from: the estimator's own, raised where too few events were seen to trust it."""

    def growth(self, bias: Array | float = 0.0) -> Array:
        """For each measure, the factor by which the samples must grow."""
        room = self.half_width - np.nan_to_num(bias)
        return np.square(self.quantile * self.std_error / room)


ModelT = TypeVar("ModelT", bound=Model)
OptionsT = TypeVar("OptionsT", bound=Options)


class Estimator(ABC, Generic[ModelT, OptionsT]):
    """A method. Its docstring says when to use it, its order, its cost and its source.

    The runner calls `plan` until it asks for nothing new, then `combine` and `refine` in turn until the
    tolerance is met. All three must be pure functions of their arguments: resuming replays them. `simulate`
    runs on many threads at once, or on a cluster, where the estimator arrives pickled.
    """

    needs: ClassVar[type[Model] | tuple[type[Model], ...]]
    """The class of models that offer what the method needs."""
    when: ClassVar[Literal["steady", "time", "any"]]
    follows_paths: ClassVar[bool] = False
    """Whether it serves several times at once, and functions of the path. `time` is then the last."""
    approximate_paths: ClassVar[bool] = False
    """Whether those of `draw_paths` follow the model's law only to within a small time step."""
    slowness: ClassVar[int] = 1
    """About how many times longer it spends on a random input than the quickest methods do."""
    options_type: ClassVar[type[Options]] = Options
    version: ClassVar[int] = 1
    """Raise it whenever a batch's summary would change, so that old batches are not reused."""

    def __init__(self, model: ModelT, time: float, measures: Measures, options: OptionsT) -> None:
        self.model, self.time, self.measures, self.options = model, time, measures, options

    @classmethod
    def serving(cls, model: Model, time: float, measures: Measures, options: OptionsT) -> Self:
        """For a model that it needs, or one that has such a model among its `views`."""
        seen, asked = model.seen_by(cls.needs, measures)
        return cls(cast(ModelT, seen), time, asked, options)

    def check(self) -> None:
        """Raise `SpecError` if the method cannot serve this problem, with a key relative to its options."""

    @property
    def steady(self) -> bool:
        return self.time == STEADY

    @property
    def fixed_work(self) -> bool:
        """Whether `plan` alone decides the work, whatever the tolerance."""
        return False

    def pilot(self, evidence: Evidence) -> list[Request]:
        """The next stage of any work that decides the plan, or nothing once that is done."""
        return []

    @abstractmethod
    def plan(self, evidence: Evidence, samples: int | None, stream: Stream) -> list[Request]:
        """The work needed before a first estimate: a pilot's next stage, or else the first samples.

        `samples`, if given, is the exact number of samples that the user asked for.
        """

    @abstractmethod
    def simulate(self, series: Series, size: int, stream: Stream) -> Summary:
        """Run one batch. A `SpecError` raised here has a key that starts at the top of the spec."""

    @abstractmethod
    def combine(self, evidence: Evidence) -> Estimates | None:
        """The estimates so far, or None if a run cut short left too little evidence for any."""

    @abstractmethod
    def refine(self, evidence: Evidence, estimates: Estimates, target: Target) -> list[Request]:
        """All the work that the target seems to need. The runner takes it a step at a time."""

    def pairs_with(self, other: Self) -> bool:
        """Whether sample i of a batch meets the same noise in both models, and no other sample's."""
        return self.model.dimension == other.model.dimension

    def share_plan(self, team: Sequence[Self]) -> None:
        """Take on the steps that the models of a team should have in common, to stay paired."""

    def share_pilot(self, evidence: Evidence, team: Sequence[Evidence]) -> Evidence:
        """The evidence with what the team's pilots found made common, such as the longest warm-up."""
        return evidence

    def series_named(self, name: str, evidence: Evidence) -> Series | None:
        """The series that pairs with one of this name in another model of the team."""
        first = self.plan(evidence, None, Stream(()))
        return next((request.series for request in first if request.series.name == name), None)

    def draw_paths(self, times: Sequence[float], size: int, stream: Stream) -> Array:
        """Independent paths of the state, of shape (dim, times, size), for a method that `follows_paths`.

        The times rise, and none is after `time`. It needs no pilot.
        """
        raise NotImplementedError

    def lacks_variance(self) -> Array:
        """The measures whose samples are known to have infinite variance."""
        return self.model.moments_end(self.measures, self.time) <= 2

    def rare_values(self) -> RareValues | None:
        """Values far from the usual that the measures are known to take."""
        return self.model.rare_values(self.measures, self.time)

    def rough_cost(self, samples: int | None, allowed: Callable[[Array], Array]) -> float | None:
        """A guess for `rbm check`, or None. `allowed` maps estimates to the half-widths wanted."""
        return None

    def facts(self) -> dict[str, str]:
        """The method's own choices, for `rbm check`."""
        return {}
