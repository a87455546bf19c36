"""Finds how any estimator's results vary together, by dealing its samples into sections.

The sections are independent, and sample i of every paired model falls in the same one. So the shifts that
the sections make in two estimates give their covariance, as in a jackknife.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from rbmcli.arrays import Array
from rbmcli.estimators.base import Estimator, Evidence
from rbmcli.estimators.summary import Moments, Summary

SECTIONS = 32
"""Student's law then widens an interval by 4%, and the journal grows by this factor at most."""

_SUMS, _COUNTS = "sums of ", "counts of "


def sectioned(summary: Summary, batch: int) -> Summary:
    """A batch's summary, with each section's sums in place of the samples that its moments kept."""
    totals = dict(summary.totals)
    for name, part in summary.moments.items():
        sums, counts = np.zeros((*part.mean.shape, SECTIONS)), np.zeros(SECTIONS)
        if part.samples is not None and part.count:
            # Neighbours stay together, as a sampler that rejects may pass one sample's noise to the next.
            starts = np.unique(np.arange(SECTIONS) * part.count // SECTIONS)
            sections = (np.arange(len(starts)) + batch * len(starts)) % SECTIONS
            sums[..., sections] = np.add.reduceat(part.samples, starts, axis=-1, dtype=float)
            counts[sections] = np.diff(starts, append=part.count)
        totals[_SUMS + name], totals[_COUNTS + name] = sums, counts
    moments = {name: replace(part, samples=None) for name, part in summary.moments.items()}
    return replace(summary, moments=moments, totals=totals)


def section_shifts(estimator: Estimator[Any, Any], evidence: Evidence, value: Array) -> Array:
    """Shape (measures, SECTIONS). A row's sum of squares estimates the variance of its `value`."""
    versions = zip(*(_shifted(summary) for summary in evidence.values()), strict=True)
    moved = [estimator.combine(dict(zip(evidence, version, strict=True))) for version in versions]
    return np.transpose([estimates.value - value if estimates else 0 * value for estimates in moved])


def _shifted(summary: Summary) -> Iterator[Summary]:
    shifts = {name: _shifts(summary, name, part) for name, part in summary.moments.items()}
    for section in range(SECTIONS):
        moments = {
            name: type(part)(part.count, part.mean + shifts[name][..., section], part.squares)
            for name, part in summary.moments.items()
        }
        yield replace(summary, moments=moments)


def _shifts(summary: Summary, name: str, part: Moments) -> Array:
    counts = summary.totals.get(_COUNTS + name, np.zeros(SECTIONS))
    if counts.sum() != part.count or np.count_nonzero(counts) < 2:
        return np.zeros((*part.mean.shape, SECTIONS))
    sums, shares = summary.totals[_SUMS + name], counts / part.count
    # Measuring from the sample's own mean hides this share of the variance.
    return (sums - sums.sum(axis=-1, keepdims=True) * shares) / (part.count * np.sqrt(1 - shares @ shares))
