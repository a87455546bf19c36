"""The installed models and estimators, described from their own docstrings."""

from __future__ import annotations

import inspect
from typing import Any

from pydantic import BaseModel

from rbmcli.errors import SpecError, excerpt, suggest
from rbmcli.registry import ESTIMATORS, MODELS, serves
from rbmcli.report.text import console, plain_table, printable

_WHEN = {(True, True): "ST", (True, False): "S", (False, True): "T", (False, False): "."}


def _paragraphs(plugin: type) -> list[str]:
    return [" ".join(text.split()) for text in inspect.cleandoc(plugin.__doc__ or "").split("\n\n")]


def _fit(classes: list[Any], model: Any) -> str:
    steady, timed = (any(serves(cls, model, when) for cls in classes) for when in (True, False))
    return _WHEN[steady, timed]


def show_catalogue() -> None:
    """Prints the models, the estimators, and which fit which."""
    out, models, estimators = console(), MODELS.working(), ESTIMATORS.working()
    for noun, plugins in (("model", models), ("estimator", estimators)):
        entries = [(name, _paragraphs(cls)[0]) for name, each in plugins.items() for cls in each]
        out.print(plain_table({noun: name, "": summary} for name, summary in entries))
        out.print()
    # Models that the same estimators serve share a column, so that the grid fits a terminal.
    families: dict[tuple[str, ...], list[str]] = {}
    for name, (model, *_) in models.items():
        families.setdefault(tuple(_fit(each, model) for each in estimators.values()), []).append(name)
    rows = (
        {"fits": name, **{"\n".join(names): column[row] for column, names in families.items()}}
        for row, name in enumerate(estimators)
    )
    out.print(plain_table(rows))
    out.print("S: in steady state. T: at a time or step. `rbm list NAME` shows the keys or options.")


def show_entry(name: str) -> None:
    """Prints the description and the keys of a model or an estimator."""
    if name not in (known := [*MODELS.names(), *ESTIMATORS.names()]):
        raise SpecError(f"there is no model or estimator {excerpt(name)}", suggest(name, known))
    if name in MODELS.names():
        model = MODELS.classes(name)[0]
        fits = {other: _fit(each, model) for other, each in ESTIMATORS.working().items()}
        _show(f"{name} (model)", model, model, fits)
    else:
        for estimator in ESTIMATORS.classes(name):
            fits = {other: _fit([estimator], each[0]) for other, each in MODELS.working().items()}
            _show(f"{name} (estimator)", estimator, estimator.options_type, fits)


def _show(title: str, plugin: type, schema: type[BaseModel], fits: dict[str, str]) -> None:
    out = console()
    out.print(title, style="bold")
    out.print(printable("\n\n".join(_paragraphs(plugin))), end="\n\n")
    for letter, when in (("S", "In steady state"), ("T", "At a time")):
        if names := [name for name, fit in fits.items() if letter in fit]:
            out.print(printable(f"{when}, fits: {', '.join(names)}"))
    rows = [
        {
            "key": field.alias or key,
            "default": "required" if field.is_required() else _default(field),
            "meaning": " ".join((field.description or "").split()),
        }
        for key, field in schema.model_fields.items()
    ]
    out.print()
    out.print(plain_table(rows) if rows else "It has no options.")
    out.print()


def _default(field: Any) -> str:
    value = field.get_default(call_default_factory=True)
    return "" if value is None else str(value).lower() if isinstance(value, bool) else str(value)
