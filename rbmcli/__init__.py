"""An experiment runner for stochastic simulation.

Describe a model with `RBM`, `Symmetric`, `Network`, `SDE` or `Markov`, and give it to `simulate`, `sample`
or `optimise`. The names in `__all__` and in `rbmcli.plugin` are public. Every other module is internal.
"""

from __future__ import annotations

import importlib
from collections.abc import Mapping
from os import PathLike
from typing import TYPE_CHECKING, Any

from rbmcli.errors import SpecError
from rbmcli.version import VERSION as __version__

if TYPE_CHECKING:
    import pandas as pd

    from rbmcli.api.functions import load, optimise, sample, simulate
    from rbmcli.api.models import RBM, SDE, Markov, Network, Symmetric
    from rbmcli.api.result import Result

__all__ = [
    "RBM", "SDE", "Markov", "Network", "Result", "SpecError", "Symmetric", "__version__", "load", "optimise",
    "run", "sample", "simulate",
]  # fmt: skip

# These need pandas and numba, which take a second to import, so each is imported at its first use.
_HOMES = {
    **dict.fromkeys(("RBM", "SDE", "Markov", "Network", "Symmetric"), "models"),
    **dict.fromkeys(("load", "optimise", "sample", "simulate"), "functions"),
    "Result": "result",
}

if not TYPE_CHECKING:  # A type checker that saw this would accept any misspelt name.

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'rbmcli' has no attribute {name!r}")
        return getattr(importlib.import_module(f"rbmcli.api.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


def run(
    path_or_dict: str | PathLike[str] | Mapping[str, Any],
    out: str | PathLike[str] | None = None,
    workers: int | None = None,
) -> pd.DataFrame:
    """Run a spec and return its estimates, one row per task, replication and measure.

    Bad input raises `SpecError`. A task that ends on its budget says so in the `status` column. `simulate`
    also returns the other tables, the notes and the warnings.

    Args:
        path_or_dict: A spec's path, or a mapping with a spec's keys.
        out: Results are kept in `out/<name>/`, and a second call resumes them. Without it nothing is written.
        workers: The number of threads. The default is one for each core.

    Example:
        >>> rows = rbmcli.run({"model": {"kind": "rbm", "drift": -1}, "seed": 1})
        >>> rows[["measure", "truth", "status"]]
          measure  truth status
        0      y1    0.5     ok
    """
    from rbmcli.api.functions import estimates_of

    return estimates_of(path_or_dict, out, workers)
