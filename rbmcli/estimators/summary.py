"""Small summaries of a batch of samples, which merge without loss of precision."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from rbmcli.arrays import Array


@dataclass(frozen=True)
class Moments:
    """The mean and the centred sum of squares of any array of quantities."""

    count: int
    mean: Array
    squares: Array

    @classmethod
    def of(cls, values: Array) -> Moments:
        """Independent samples run along the last axis."""
        mean, centred = _centre(values)
        return cls(values.shape[-1], mean, np.einsum("...n,...n->...", centred, centred))

    def merge(self, other: Moments) -> Moments:
        count, gap = self.count + other.count, other.mean - self.mean
        between = self._products(gap) * (self.count * other.count / count)
        return type(self)(
            count, self.mean + gap * (other.count / count), self.squares + other.squares + between
        )

    @staticmethod
    def _products(gap: Array) -> Array:
        return gap * gap

    @property
    def variance(self) -> Array:
        """The sample variance of one sample; NaN if there is only one."""
        return self.squares / (self.count - 1 if self.count > 1 else np.nan)


class CoMoments(Moments):
    """Moments with cross products: `mean` has shape (..., k), `squares` and `variance` (..., k, k)."""

    @classmethod
    def of(cls, values: Array) -> CoMoments:
        mean, centred = _centre(values)
        return cls(values.shape[-1], mean, np.einsum("...in,...jn->...ij", centred, centred))

    @staticmethod
    def _products(gap: Array) -> Array:
        return gap[..., :, None] * gap[..., None, :]


def _centre(values: Array) -> tuple[Array, Array]:
    # Measuring from the first sample gives a constant exactly zero variance.
    values = np.asarray(values, dtype=float)
    shifted = values - values[..., :1]
    shift = shifted.mean(axis=-1)
    return np.asarray(values[..., 0] + shift), shifted - shift[..., None]


@dataclass(frozen=True)
class Summary:
    """All that is kept of a batch, or of a series' batches merged in order."""

    samples: int
    cost: int
    """Random inputs drawn."""
    moments: Mapping[str, Moments] = field(default_factory=dict)
    totals: Mapping[str, Array] = field(default_factory=dict)
    """Merged by adding."""
    maxima: Mapping[str, Array] = field(default_factory=dict)
    """Merged by taking the larger."""

    def merge(self, other: Summary) -> Summary:
        return Summary(
            self.samples + other.samples,
            self.cost + other.cost,
            {name: part.merge(other.moments[name]) for name, part in self.moments.items()},
            {name: part + other.totals[name] for name, part in self.totals.items()},
            {name: np.maximum(part, other.maxima[name]) for name, part in self.maxima.items()},
        )
