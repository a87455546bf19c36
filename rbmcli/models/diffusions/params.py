"""The named numbers of an `sde`."""

from __future__ import annotations

import difflib
import re
from collections.abc import Mapping
from typing import Annotated

from pydantic import AfterValidator

from rbmcli.errors import SpecError, excerpt
from rbmcli.formula.functions import CALLABLE
from rbmcli.formula.tree import PATH_FUNCTIONS, REDUCTIONS, TIME

_NAME = re.compile(r"[^\W\d]\w*")
_TAKEN = re.compile("|".join([r"y[0-9]*", "pi", TIME.name, *CALLABLE, *REDUCTIONS, *PATH_FUNCTIONS]))


def _check_names(params: dict[str, float]) -> dict[str, float]:
    for name in params:
        if not _NAME.fullmatch(name):
            remedy = "Use letters, digits and underscores, and begin with a letter"
            raise SpecError(f"a formula cannot use the name {excerpt(name)}", remedy, (name,))
        if _TAKEN.fullmatch(name):
            raise SpecError(f"{excerpt(name)} already has a meaning in formulas", "Rename it", (name,))
    return params


Params = Annotated[dict[str, float], AfterValidator(_check_names)]


def misspelt(params: Mapping[str, float], formulas: str) -> list[str]:
    """Warnings of unused names that resemble used ones, since `--set` with a slip adds a new parameter."""
    used = sorted(params.keys() & _NAME.findall(formulas))
    return [
        f"The equation does not use {excerpt(name)}. Check whether {excerpt(close[0])} was meant."
        for name in params
        if name not in used and (close := difflib.get_close_matches(name, used, n=1, cutoff=0.8))
    ]
