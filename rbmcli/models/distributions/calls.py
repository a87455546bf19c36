"""Reads a distribution that is written like a call, as it is in a table's cell: `triangular(2, 3, 7)`."""

from __future__ import annotations

import re
from typing import Any

from rbmcli.errors import SpecError, excerpt, listed, suggest
from rbmcli.inputs.scalars import plain_scalar
from rbmcli.inputs.units import split_unit

_ARGUMENTS = {
    "exponential": ("mean",),
    "deterministic": ("value",),
    "uniform": ("low", "high"),
    "triangular": ("low", "mode", "high"),
    "gamma": ("mean", "scv"),
    "lognormal": ("mean", "scv"),
    "normal": ("mean", "sd"),
    "erlang": ("mean", "k"),
    "weibull": ("mean", "shape"),
    "pareto": ("scale", "shape"),
    "hyperexponential": ("probabilities", "means"),
    "empirical": ("values",),
}
# As other simulation programs abbreviate them. `exp` is left out, as its number is as often a rate.
_OTHER_NAMES = {
    "expo": "exponential", "constant": "deterministic", "const": "deterministic", "fixed": "deterministic",
    "unif": "uniform", "tri": "triangular", "tria": "triangular", "norm": "normal", "logn": "lognormal",
}  # fmt: skip
_OTHER_KEYS = {"min": "low", "max": "high", "std": "sd"}
_DATA_FILE = re.compile(r".*\.(csv|tsv|txt|xlsx)", re.IGNORECASE)
_CALL = re.compile(r"\s*([A-Za-z]+)\s*\((.*)\)\s*", re.DOTALL)
_ARGUMENT = re.compile(r"""(?:\[[^\]]*\]|"[^"]*"|'[^']*'|[^,;])+""")
_NAMED = re.compile(r"\s*([A-Za-z]+)\s*[=:](.*)", re.DOTALL)


def distribution_name(written: str) -> str:
    """In the spelling of `dist`."""
    name = re.sub(r"[-\s]", "", written.lower())
    return _OTHER_NAMES.get(name, name)


def as_mapping(written: Any) -> Any:
    """The keys that a call, or the name of a file of data, stands for. Anything else comes back as it is."""
    text, unit = split_unit(written.strip()) if isinstance(written, str) else ("", None)
    own_unit = {"unit": str(unit)} if unit else {}
    if _DATA_FILE.fullmatch(text):
        return {"dist": "empirical", "file": text} | own_unit
    if not (call := _CALL.fullmatch(text)):
        return written
    if (name := distribution_name(call[1])) not in _ARGUMENTS:
        remedy = "Write exponential(mean)" if name == "exp" else suggest(name, _ARGUMENTS)
        raise SpecError(f"there is no distribution {excerpt(call[1])}", remedy)
    parts = [part for part in _ARGUMENT.findall(call[2]) if part.strip()]
    named = {match[1].lower(): _value(match[2]) for part in parts if (match := _NAMED.fullmatch(part))}
    named = {_OTHER_KEYS.get(key, key): value for key, value in named.items()}
    unnamed = [_value(part) for part in parts if not _NAMED.fullmatch(part)]
    if name == "empirical" and unnamed and not isinstance(unnamed[0], list):
        unnamed = [unnamed]
    wanted = _ARGUMENTS[name]
    if len(unnamed) > len(wanted) or named.keys() & wanted[: len(unnamed)]:
        remedy = f"Write {name}({listed(wanted)}), with decimal points"
        raise SpecError(f"{excerpt(written)} has too many numbers", remedy)
    if name in ("gamma", "lognormal") and len(unnamed) == 2:
        # Other programs read these as a shape and a scale, or as a mean and a standard deviation.
        raise SpecError(f"{excerpt(written)} is ambiguous", f"Write {name}(mean=..., sd=...), or scv=...")
    return {"dist": name, **dict(zip(wanted, unnamed, strict=False)), **named} | own_unit


def _value(text: str) -> Any:
    text = text.strip()
    if text.startswith("["):
        return [plain_scalar(item) for item in re.findall(r"[^\s,;\[\]]+(?: [A-Za-z]+)?", text)]
    return text[1:-1] if text[:1] in ("'", '"') else plain_scalar(text)
