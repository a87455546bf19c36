"""An experiment runner for stochastic simulation.

The public Python surface is `run`, `SpecError` and `rbmcli.plugin`. Every other module is internal.
"""

from __future__ import annotations

from collections.abc import Mapping
from os import PathLike
from typing import TYPE_CHECKING, Any

from rbmcli.errors import SpecError
from rbmcli.version import VERSION as __version__

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["SpecError", "__version__", "run"]


def run(
    path_or_dict: str | PathLike[str] | Mapping[str, Any],
    out: str | PathLike[str] | None = None,
    workers: int | None = None,
) -> pd.DataFrame:
    """Run a spec and return its estimates, one row per task, replication and measure.

    With `out`, results are kept in `out/<name>/` and a second call resumes them; without it nothing is
    written. Bad input raises `SpecError`. A task that ends on its budget says so in the `status` column.
    """
    from rbmcli.runner.api import run_spec

    return run_spec(path_or_dict, out, workers)
