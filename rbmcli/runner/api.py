"""What `rbmcli.run` does."""

from __future__ import annotations

from numbers import Integral
from os import PathLike
from pathlib import Path

import pandas as pd

from rbmcli.errors import SpecError, excerpt
from rbmcli.runner.executors import open_executor
from rbmcli.runner.experiment import run_experiment
from rbmcli.spec.experiment import Source, load


def run_spec(source: Source, out: str | PathLike[str] | None, workers: int | None) -> pd.DataFrame:
    if workers is not None and not (isinstance(workers, Integral) and workers >= 1):
        raise SpecError(f"{excerpt(workers)} is not a number of workers", "Give 1 or more", ("workers",))
    experiment = load(source)
    with open_executor(workers) as executor:
        return run_experiment(experiment, executor, None if out is None else Path(out)).estimates
