"""Reads `measures` and gives each row its tolerance."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from rbmcli import limits
from rbmcli.errors import Key, SpecError, excerpt, suggest
from rbmcli.estimators.joint.design import Case
from rbmcli.formula.measures import Measure, Measures
from rbmcli.formula.shapes import follows_path
from rbmcli.formula.statistics import measure_rows
from rbmcli.formula.tree import PATH_FUNCTIONS, TIME, Apply, Constant, Node, variables
from rbmcli.inputs.scalars import as_text
from rbmcli.models.base import STEADY, Model
from rbmcli.spec.schema import DEFAULT_TOLERANCE, Spec, Tolerance
from rbmcli.spec.units import in_bare_numbers


def read_measures(
    spec: Spec, model: Model, refused: dict[Key, SpecError] | None = None
) -> tuple[Measures, tuple[Tolerance, ...]]:
    """With `refused`, an entry that this model lacks is put there by its key, and left out."""
    rows: dict[str, Measure] = {}
    entry_of: dict[str, str] = {}
    written = list(model.default_measures) if spec.measures is None else spec.measures
    for key, name, text in _entries(written):
        try:
            if not isinstance(text, str):
                raise SpecError(f"{excerpt(text)} is not a measure", "Give an expression such as y1 > 2")
            for row in _rows(text, name, model, spec.unit):
                if spec.time[-1] == STEADY:
                    _refuse_time_in(row)
                if rows.setdefault(row.name, row) != row:
                    raise SpecError(f"two measures are named {excerpt(row.name)}", "Rename one")
                entry_of[row.name] = name or text.strip()
            if len(rows) * len(spec.time) > limits.MEASURE_ROWS:
                raise SpecError(f"the measures make over {limits.MEASURE_ROWS:,} rows", "Ask for fewer")
        except SpecError as error:
            _refuse(error.under("measures", *key), refused)
    if refused and not rows:
        raise next(iter(refused.values()))
    if not rows:
        raise SpecError("there is nothing to estimate", "Name a measure, or remove the key", ("measures",))
    timed = [
        Measure(row.name, _at(row.formula, time), time if len(spec.time) > 1 else None)
        for time in spec.time
        for row in rows.values()
    ]
    return Measures(timed, model.dimension), _tolerances(spec.tolerance, entry_of, refused) * len(spec.time)


def _rows(text: str, name: str | None, model: Model, unit: str | None) -> list[Measure]:
    formula, restored = in_bare_numbers(text.strip(), unit)
    return [replace(row, name=restored(row.name)) for row in measure_rows(formula, name, model.measure_rows)]


def rows_by_name(spec: Spec, case: Case) -> dict[str, list[int]]:
    """The rows that each row's name stands for, at every time, and those of each entry under `measures`."""
    rows: dict[str, list[int]] = {}
    for index, row in enumerate(case.measures.rows):
        rows.setdefault(row.name, []).append(index)
    entries = {}
    for _, name, text in _entries(
        list(case.model.default_measures) if spec.measures is None else spec.measures
    ):
        own = _rows(text, name, case.model, spec.unit)
        entries[name or text.strip()] = sorted(index for row in own for index in rows[row.name])
    return entries | rows


def _refuse(error: SpecError, refused: dict[Key, SpecError] | None) -> None:
    if refused is None:
        raise error from None
    refused[error.key] = error


def _refuse_time_in(row: Measure) -> None:
    if follows_path(row.formula) or TIME in variables(row.formula):
        problem = f"{excerpt(row.name)} runs from time 0 to a time, and a steady state has neither"
        raise SpecError(
            problem, "Set `time` to a number. A steady state's mean is already a long-run average"
        )


def _at(node: Node, time: float) -> Node:
    """Outside a function of the path, `t` is the time of the row."""
    if isinstance(node, Apply) and node.operator not in PATH_FUNCTIONS:
        return Apply(node.operator, tuple(_at(argument, time) for argument in node.arguments))
    return Constant(time) if node == TIME else node


def _entries(written: Any) -> Iterator[tuple[Key, str | None, Any]]:
    if isinstance(written, dict):
        yield from (((name,), name, as_text(text)) for name, text in written.items())
    elif not isinstance(written, list):
        yield (), None, as_text(written)
    else:
        for index, item in rejoined(written):
            if isinstance(item, dict):
                yield from (((index, *key), name, text) for key, name, text in _entries(item))
            else:
                yield (index,), None, item


def rejoined(items: list[Any]) -> list[tuple[int, Any]]:
    """A list of formulas with their positions. YAML cuts `[max(y1, y2)]` at the comma, and this mends it."""
    joined: list[tuple[int, Any]] = []
    for index, item in enumerate(map(as_text, items)):
        last = joined[-1][1] if joined else None
        if isinstance(last, str) and isinstance(item, str) and last.count("(") > last.count(")"):
            joined[-1] = joined[-1][0], f"{last}, {item}"
        else:
            joined.append((index, item))
    return joined


def _tolerances(
    written: Tolerance | dict[str, Tolerance], entry_of: dict[str, str], refused: dict[Key, SpecError] | None
) -> tuple[Tolerance, ...]:
    if isinstance(written, Tolerance):
        return (written,) * len(entry_of)
    known = dict.fromkeys([*entry_of.values(), *entry_of])
    for name in written:
        if name not in known:
            _refuse(SpecError("no measure has this name", suggest(name, known), ("tolerance", name)), refused)
    return tuple(written.get(row, written.get(entry, DEFAULT_TOLERANCE)) for row, entry in entry_of.items())
