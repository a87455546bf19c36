"""Finds models and estimators through entry points, and imports each only when it is used."""

from __future__ import annotations

import functools
import logging
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from rbmcli.errors import SpecError, excerpt, listed, suggest
from rbmcli.estimators.base import Estimator
from rbmcli.inputs.fields import Options
from rbmcli.models.base import Model

_log = logging.getLogger(__name__)


class Registry:
    """One entry-point group. An entry `name.family` adds another class under `name`."""

    def __init__(self, noun: str, base: type) -> None:
        self.noun, self.base = noun, base
        self._loaded: dict[str, list[Any]] = {}

    @functools.cached_property
    def _entries(self) -> dict[str, list[EntryPoint]]:
        entries: dict[str, list[EntryPoint]] = {}
        found = entry_points(group=f"rbmcli.{self.noun}s")
        # Built-in classes come first, so that an installed plugin cannot change what a spec means.
        for entry in sorted(found, key=lambda entry: not entry.value.startswith("rbmcli.")):
            entries.setdefault(entry.name.partition(".")[0], []).append(entry)
        return entries

    def names(self) -> list[str]:
        return list(self._entries)

    def working(self) -> dict[str, list[Any]]:
        """Every name that loads, with its classes. A broken plugin gives a warning."""
        return {name: classes for name in self._entries if (classes := self._load(name))}

    def classes(self, name: Any) -> list[Any]:
        """All that go by this name, built-in ones first. Raises `SpecError` if none loads."""
        if not isinstance(name, str) or name not in self._entries:
            raise SpecError(f"there is no {self.noun} {excerpt(name)}", suggest(str(name), self._entries))
        if not (classes := self._load(name)):
            raise SpecError(f"the plugin for the {self.noun} '{name}' is broken", "Repair or reinstall it")
        return classes

    def _load(self, name: str) -> list[Any]:
        if name not in self._loaded:
            self._loaded[name] = [found for entry in self._entries[name] if (found := self._import(entry))]
        return self._loaded[name]

    def _import(self, entry: EntryPoint) -> type | None:
        try:
            found = entry.load()
            _check_class(found, self.base)
        except (Exception, SystemExit) as error:
            _log.warning("Skipping the %s '%s' (%s): %s", self.noun, entry.name, entry.value, error)
            return None
        return found


def _check_class(found: Any, base: type) -> None:
    """Faults that would otherwise show only later, and in commands that never asked for this plugin."""
    if not (isinstance(found, type) and issubclass(found, base)):
        raise TypeError(f"it is not a subclass of {base.__name__}")
    if missing := sorted(getattr(found, "__abstractmethods__", ())):
        raise TypeError(f"it does not define {listed(missing)}")
    if issubclass(found, Estimator):
        issubclass(Model, found.needs)  # Raises unless `needs` is classes.
        if found.when not in ("steady", "time", "any") or not issubclass(found.options_type, Options):
            raise TypeError("`when` must be steady, time or any, and `options_type` a subclass of Options")


MODELS = Registry("model", Model)
ESTIMATORS = Registry("estimator", Estimator)


def serves(estimator: type[Estimator[Any, Any]], model: type[Model], steady: bool) -> bool:
    """Whether the estimator fits this class of models or a view of it, in steady state or at a time."""
    seen = next((kind for kind in (model, *model.views) if issubclass(kind, estimator.needs)), None)
    if seen is None or (seen.steady_only and not steady):
        return False
    return estimator.when in ("any", "steady" if steady else "time")


def estimators_for(model: type[Model], steady: bool) -> list[str]:
    """The estimators that serve this kind of model. One may still refuse a particular model."""
    return [
        name
        for name, classes in ESTIMATORS.working().items()
        if any(serves(estimator, model, steady) for estimator in classes)
    ]
