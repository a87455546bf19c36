"""Finds the values that a dotted key names, in a spec or in a validated model. `*` stands for every entry."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from pydantic import BaseModel

from rbmcli.errors import Key, SpecError, excerpt, suggest


def entries(container: Any) -> dict[str, Any]:
    """By name. An entry of a list goes by its `name` if it has one, or else by its position from 1."""
    if isinstance(container, Mapping):
        return {str(name): item for name, item in container.items()}
    if isinstance(container, BaseModel):
        return {
            info.alias or name: getattr(container, name)
            for name, info in type(container).model_fields.items()
        }
    if isinstance(container, list | tuple) or np.ndim(container):
        return {_name(item) or str(number): item for number, item in enumerate(container, 1)}
    return {}


def _name(item: Any) -> str | None:
    name = item.get("name") if isinstance(item, Mapping) else getattr(item, "name", None)
    return None if name is None else str(name)


def matches(container: Any, path: str) -> Iterator[tuple[str, Any]]:
    """Each full key that `path` stands for, with its value. A name may itself contain dots."""
    known = entries(container)
    if isinstance(container, list | tuple) and not path.startswith("*"):
        known = {str(number): item for number, item in enumerate(container, 1)} | known
    for name, item in known.items():
        written = "*" if path.partition(".")[0] == "*" else unicodedata.normalize("NFC", name)
        if (normal := unicodedata.normalize("NFC", path)) == written:
            yield name, item
        elif normal.startswith(f"{written}."):
            yield from (
                (f"{name}.{rest}", value) for rest, value in matches(item, normal[len(written) + 1 :])
            )


def value_at(container: Any, path: str) -> Any:
    """None if there is no such key."""
    return next((value for _, value in matches(container, path)), None)


def unknown_key(container: Any, path: str, key: Key) -> SpecError:
    """Names the first part of `path` that leads nowhere."""
    parts = path.split(".")
    depth = max(
        n for n in range(len(parts)) if not n or any(True for _ in matches(container, ".".join(parts[:n])))
    )
    parents = [item for _, item in matches(container, ".".join(parts[:depth]))] if depth else [container]
    known = [name for parent in parents for name, item in entries(parent).items() if item is not None]
    remedy = (
        suggest(parts[depth], dict.fromkeys(known)) if known else f"Write {'.'.join(parts[:depth])} alone"
    )
    return SpecError(
        f"{excerpt(path, 80)} names nothing, as there is no {excerpt(parts[depth])}", remedy, key
    )


def check_reaches_model(path: Any, key: Key) -> None:
    """Scenarios, derivatives and searches change the model or the time, and nothing else."""
    if not isinstance(path, str) or path.partition(".")[0] not in ("model", "time"):
        raise SpecError(
            f"{excerpt(path)} is not a key of the model",
            "Write it in full, such as model.drift or model.stations.weld.service_mean",
            key,
        )
