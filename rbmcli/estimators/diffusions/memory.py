"""Whether a crowd of independent paths still remembers where it was, or is still on the move."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import ndtri

from rbmcli.arrays import Array

# A statistic counts once it is this many standard errors beyond the largest that so many would reach by
# chance. A false alarm only doubles the warm-up.
_SIGNIFICANT = 2.0
# A direction with less than this share of the coordinates' own spread holds only rounding.
_FLAT = 1e-7


def axes(states: Array) -> Array:
    """Shape (dim, axes): the principal axes along which states of shape (dim, paths) vary, each one
    standard deviation long. A conserved quantity, such as a constant total, has none."""
    centred, spread = states - states.mean(axis=1, keepdims=True), states.std(axis=1, keepdims=True)
    spread = np.where(np.ptp(states, axis=1, keepdims=True) > 0, spread, 0)
    scaled = centred / np.where(spread > 0, spread, np.inf) / math.sqrt(states.shape[1])
    directions, sizes, _ = np.linalg.svd(scaled, full_matrices=False)
    return (spread * directions * sizes)[:, sizes > _FLAT]


def forgotten(earlier: Array, later: Array) -> bool:
    """Whether the same paths' states at two times look like independent draws from one law.

    Ranks keep heavy tails from deciding it. Principal components show a slow sum of fast coordinates, and
    squares show an oscillation's energy when its phase happens to hide the rest.
    """
    (dim, paths), both = earlier.shape, np.hstack([earlier, later])
    if dim > 1:
        both = (both - both.mean(axis=1, keepdims=True)) / both.std(axis=1, keepdims=True)
        both = np.vstack([both, axes(both).T @ both])
    scores = np.array([_normal_scores(row) for row in both])
    before, after = np.hsplit(np.vstack([scores, (scores**2 - 1) / math.sqrt(2)]), 2)
    shifts = (after - before).mean(axis=1) * math.sqrt(paths / 2)
    correlations = _standardised(before) @ _standardised(after).T / math.sqrt(paths)
    return all(_is_chance(each) for each in (shifts, correlations, np.diag(correlations)))


def _normal_scores(values: Array) -> Array:
    ordered = np.sort(values)
    ranks = np.searchsorted(ordered, values, "left") + np.searchsorted(ordered, values, "right")
    return ndtri(ranks / (2 * len(values)))


def _standardised(rows: Array) -> Array:
    spread = np.where(np.ptp(rows, axis=1) > 0, rows.std(axis=1), np.inf)
    return (rows - rows.mean(axis=1, keepdims=True)) / spread[:, None]


def _is_chance(statistics: Array) -> bool:
    return bool(abs(statistics).max() < math.sqrt(2 * math.log(statistics.size)) + _SIGNIFICANT)
