"""Shared by the tests."""

from pathlib import Path

import numpy as np

ROOT = Path(__file__).parent.parent


def assert_agrees(rows, truth=None, errors=4.0):
    """Every estimate lies within a few standard errors, plus its stated bias, of the truth."""
    truth = rows["truth"].to_numpy() if truth is None else np.asarray(truth)
    allowed = errors * rows["std_error"] + rows["bias"].fillna(0)
    assert len(rows) > 0
    assert (abs(rows["estimate"] - truth) <= allowed).all(), rows.assign(truth=truth).to_string()
