"""Runs a spec over many independent streams, and judges its intervals against the truth."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

import rbmcli

LEAST_COVERAGE = 0.92
MOST_PADDING = 4.0


@dataclass(frozen=True)
class Case:
    name: str
    spec: Mapping[str, Any]
    truths: Mapping[str, float] = field(default_factory=dict)
    """By measure, for what the model's own closed forms do not give."""


def replicate(case: Case, seeds: int, workers: int | None = None) -> pd.DataFrame:
    """The rows that have a truth. Each replication has its own streams, as a new seed would."""
    rows = rbmcli.run({"seed": 1, **case.spec, "replications": seeds}, workers=workers)
    rows["truth"] = rows["measure"].map(case.truths).astype(float).fillna(rows["truth"])
    if rows["truth"].isna().all():
        raise ValueError(f"{case.name} has no truth to be judged against")
    return rows[rows["truth"].notna()]


def judge(rows: pd.DataFrame) -> pd.DataFrame:
    """Coverage, and half-width over RMSE, for each task and measure."""
    scored = rows.assign(
        covered=(rows["ci_low"] <= rows["truth"]) & (rows["truth"] <= rows["ci_high"]),
        half_width=(rows["ci_high"] - rows["ci_low"]) / 2,
        squared_error=(rows["estimate"] - rows["truth"]) ** 2,
    )
    groups = scored.groupby(["estimator", "task", "measure"], sort=False)
    means = groups[["covered", "half_width", "squared_error", "cost"]].mean()
    padding = means["half_width"] / np.sqrt(means["squared_error"])
    return pd.DataFrame(
        {"coverage": means["covered"], "padding": padding, "cost": means["cost"]}
    ).reset_index()
