"""Reads `optimise`, and makes the task of any candidate."""

from __future__ import annotations

import math
import random
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any

from pydantic import AliasChoices, BeforeValidator, Field

from rbmcli import limits
from rbmcli.errors import SpecError, Unstable, excerpt
from rbmcli.inputs.fields import Options
from rbmcli.inputs.located import LocatedDict, shallow_copy
from rbmcli.inputs.notes import collecting_notes
from rbmcli.inputs.validation import validate
from rbmcli.spec.asking import Asking
from rbmcli.spec.criteria import Criterion, Requirement, Vocabulary
from rbmcli.spec.experiment import Experiment, Source, assemble, load, open_spec
from rbmcli.spec.keys import check_reaches_model
from rbmcli.spec.measures import rejoined, rows_by_name
from rbmcli.spec.overrides import Override
from rbmcli.spec.reader import Reader
from rbmcli.spec.schema import Spec
from rbmcli.spec.shelf import Shelf
from rbmcli.spec.sweeps import Range
from rbmcli.spec.task import Task
from rbmcli.spec.units import outline

Point = tuple[int, ...]
"""A candidate: for each varied name, the position of its value in the range."""

RESERVED_NAMES = ("objective", "objective_low", "objective_high", "status", "proved", "cost", "why")
# With no valid corner or middle, this many scattered candidates are tried before a spec is given up.
_SCATTERED = 200


def _listed(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


class Vary(Range):
    key: Annotated[
        list[str], BeforeValidator(_listed, json_schema_input_type=str | list[str]), Field(min_length=1)
    ]
    """The key to set, or a list of keys that all take the same value."""


class Optimise(Options):
    """What to search over, and for what."""

    vary: Annotated[dict[str, Vary], Field(min_length=1, max_length=limits.VARIED)]
    """Names, each with a `key` and its range: `from`, `to`, and a `step` that is 1 unless given."""
    minimise: Any = Field(None, validation_alias=AliasChoices("minimise", "minimize"))
    """A formula of the varied names and the measures' names."""
    maximise: Any = Field(None, validation_alias=AliasChoices("maximise", "maximize"))
    """The same, in place of `minimise`."""
    require: Annotated[list[Any], BeforeValidator(_listed, json_schema_input_type=str | list[str])] = []  # noqa: RUF012
    """Comparisons such as quick >= 0.8. A measure with several rows must meet one in every row."""


@dataclass(frozen=True)
class Space:
    """The candidates."""

    reader: Reader
    document: LocatedDict
    vary: dict[str, Vary]
    values: list[list[Any]]
    """For each varied name."""

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.values))

    def settings(self, point: Point) -> dict[str, Any]:
        return {name: values[at] for name, values, at in zip(self.vary, self.values, point, strict=True)}

    def describe(self, point: Point) -> str:
        return ", ".join(f"{name} = {value}" for name, value in self.settings(point).items())

    def task(self, point: Point) -> Task:
        """Raises `Unstable` if the candidate has no steady state, and `SpecError` if it makes no sense."""
        places = self.document["optimise"]["vary"].places
        overrides = tuple(
            Override(key, self.vary[name].written(value), places.get(name, self.reader.source))
            for name, value in self.settings(point).items()
            for key in self.vary[name].key
        )
        document = self.reader.expanded(self.reader.apply(self.document, overrides))
        # A reader of its own, whose shelf goes when the task does.
        asking = Asking(replace(self.reader, shelf=Shelf()), document)
        return asking.task(
            next(iter(document.get("estimators") or [None])), document, {}, self.document, overrides
        )

    def landmarks(self) -> Iterator[Point]:
        """The two far corners and the middle, and then points scattered in a fixed order."""
        yield from (tuple(round(share * (size - 1)) for size in self.shape) for share in (1, 0, 0.5))
        scatter = random.Random(0)
        for _ in range(min(_SCATTERED, 4 * math.prod(self.shape))):
            yield tuple(scatter.randrange(size) for size in self.shape)


@dataclass(frozen=True)
class Problem:
    space: Space
    experiment: Experiment
    """Its one task is that of `stable`."""
    stable: Point
    """A candidate that can be simulated."""
    objective: Criterion
    sign: int
    """1 to minimise, and -1 to maximise."""
    requirements: tuple[Requirement, ...]


class NothingStable(Unstable):
    """No candidate that was tried has a steady state."""


def load_problem(source: Source, overrides: Sequence[Override] = ()) -> Problem:
    """Reads and validates a spec that has an `optimise` key."""
    with collecting_notes() as notes:
        reader, document = open_spec(source, overrides)
        with reader.locating(document):
            spec, search = validate(Spec, outline(document)), _read_search(document)
        plain: Any = shallow_copy(document)
        plain |= {"scenarios": None, "derivatives": None}
        space = Space(reader, plain, search.vary, [each.values() for each in search.vary.values()])
        stable, task = _first_stable(space)
    spec = spec.model_copy(update={"unit": reader.clock.unit})
    experiment = replace(assemble(document, spec, (), [task]), notes=tuple(notes), replications=1)
    vocabulary = Vocabulary(list(search.vary), rows_by_name(spec, task.cases[0]), spec.unit)
    with reader.locating(document):
        return Problem(space, experiment, stable, *_criteria(document["optimise"], search, vocabulary))


def load_either(source: Source, overrides: Sequence[Override] = ()) -> Experiment | Problem:
    """A search if the spec has one, since the model as it is written need not be stable then."""
    with collecting_notes():
        searches = open_spec(source, overrides)[1].get("optimise") is not None
        return load_problem(source, overrides) if searches else load(source, overrides)


def _read_search(document: LocatedDict) -> Optimise:
    if document.get("optimise") is None:
        raise SpecError("`optimise` is missing", "Add it, with `vary`, `minimise` and `require`")
    if document.get("sweep"):
        raise SpecError(
            "a search cannot be swept", "Move these keys to `vary`, or pin them with --set", ("sweep",)
        )
    try:
        search = validate(Optimise, document["optimise"])
        if (search.minimise is None) == (search.maximise is None):
            raise SpecError("a search needs one objective", "Give either `minimise` or `maximise`")
        _check_varied(search.vary)
    except SpecError as error:
        raise error.under("optimise") from None
    return search


def _check_varied(vary: dict[str, Vary]) -> None:
    keys: list[str] = []
    for name, each in vary.items():
        try:
            if not name.isidentifier() or name in RESERVED_NAMES:
                raise SpecError("this cannot be a varied name", "Give one such as n or agents_9")
            if each.count > limits.TASKS:
                raise SpecError(f"the range has over {limits.TASKS:,} values", "Take a longer `step`")
            for key in each.key:
                check_reaches_model(key, ("key",))
                if key in keys:
                    raise SpecError(f"{excerpt(key, 80)} is varied twice", "Vary it once", ("key",))
                keys.append(key)
        except SpecError as error:
            raise error.under("vary", name) from None


def _first_stable(space: Space) -> tuple[Point, Task]:
    refusals = []
    for point in dict.fromkeys(space.landmarks()):
        try:
            return point, space.task(point)
        except SpecError as error:
            refusals.append(error)
    if (nearest := next((error for error in refusals if isinstance(error, Unstable)), None)) is None:
        raise refusals[0]
    problem = f"none of the {len(refusals)} candidates tried is stable. In the first, {nearest.problem}"
    raise NothingStable(problem, "Widen the ranges under `vary`", nearest.key, nearest.place)


def _criteria(
    written: Any, search: Optimise, vocabulary: Vocabulary
) -> tuple[Criterion, int, tuple[Requirement, ...]]:
    key: tuple[str | int, ...] = (next(name for name in written if name.startswith(("minimi", "maximi"))),)
    try:
        objective = vocabulary.objective(search.maximise if search.minimise is None else search.minimise)
        requirements: list[Requirement] = []
        for index, text in rejoined(search.require):
            key = ("require", index)
            requirements += vocabulary.requirements(text)
    except SpecError as error:
        raise error.under("optimise", *key) from None
    return objective, -1 if search.minimise is None else 1, tuple(requirements)
