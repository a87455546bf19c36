"""Small summaries of a batch of samples, which merge without loss of precision."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping
from contextvars import ContextVar
from dataclasses import dataclass, field, replace

import numpy as np

from rbmcli.arrays import Array

KEPT_EXTREMES = 33
"""On each side of a merged series. A Pareto tail fitted to so many has a shape good to a sixth of itself."""
# A batch of many measures keeps fewer of each, so that the journal stays small.
_EXTREMES_PER_BATCH, _FEWEST_EXTREMES = 2048, 4
# A large batch is first cut to the extremes of this many blocks, which is far quicker than selecting.
_BLOCKS = 1024
# Many quantities are summarised a few at a time, so that each pass over them finds them in the cache.
_CACHED_VALUES = 2**16
_KEEPING = ContextVar("keeping samples", default=False)


@contextlib.contextmanager
def keeping_samples() -> Iterator[None]:
    """Moments made in this block keep their samples, for a caller that needs more than their moments."""
    token = _KEEPING.set(True)
    try:
        yield
    finally:
        _KEEPING.reset(token)


@dataclass(frozen=True)
class Moments:
    """The mean and the centred sum of squares of any array of quantities."""

    count: int
    mean: Array
    squares: Array
    extremes: Array | None = None
    """Shape (..., 2, kept): the largest of the negated samples, and of the samples, in falling order.

    Ranks that are not known hold minus infinity.
    """
    samples: Array | None = field(default=None, compare=False)
    """Only under `keeping_samples`. They are never stored."""

    @classmethod
    def of(cls, values: Array) -> Moments:
        """Independent samples run along the last axis."""
        kept, rows = _kept_extremes(values), max(_CACHED_VALUES // values.shape[-1], 1)
        if values.ndim == 2 and len(values) > rows:
            blocks = [_summarise(values[first : first + rows], kept) for first in range(0, len(values), rows)]
            mean, squares, extremes = map(np.concatenate, zip(*blocks, strict=True))
        else:
            mean, squares, extremes = _summarise(values, kept)
        return cls(values.shape[-1], mean, squares, extremes, values if _KEEPING.get() else None)

    def merge(self, other: Moments) -> Moments:
        """Those of both sets of samples together, by Chan's update of centred sums."""
        count, gap = self.count + other.count, other.mean - self.mean
        between = self._products(gap) * (self.count * other.count / count)
        mean, squares = self.mean + gap * (other.count / count), self.squares + other.squares + between
        kept = [part.samples for part in (self, other) if part.samples is not None]
        samples = np.concatenate(kept, axis=-1) if len(kept) == 2 else None
        return type(self)(count, mean, squares, _merged_extremes(self, other), samples)

    def shaped_like(self, other: Moments) -> Moments:
        """With extremes that lie as many standard deviations out as those of the first quantity in `other`.

        It is for samples corrected by control variates, whose own extremes were never formed.
        """
        if other.extremes is None:
            return self
        joint = isinstance(other, CoMoments)
        mean, squares = (
            (other.mean[..., 0], other.squares[..., 0, 0]) if joint else (other.mean, other.squares)
        )
        ratio = np.sqrt(self.squares / np.where(squares > 0, squares, np.inf))[..., None, None]
        signs = np.array([[-1.0], [1.0]])
        distances = other.extremes - signs * mean[..., None, None]
        scaled = np.multiply(ratio, distances, where=np.isfinite(distances), out=distances)
        return replace(self, extremes=signs * self.mean[..., None, None] + scaled)

    @staticmethod
    def _products(gap: Array) -> Array:
        return gap * gap

    @property
    def variance(self) -> Array:
        """The sample variance of one sample; NaN if there is only one."""
        return self.squares / (self.count - 1 if self.count > 1 else np.nan)


class CoMoments(Moments):
    """Moments with cross products: `mean` has shape (..., k), `squares` and `variance` (..., k, k).

    The extremes are those of the first of the k.
    """

    @classmethod
    def of(cls, values: Array) -> CoMoments:
        mean, centred = _centre(values)
        return cls(
            values.shape[-1],
            mean,
            np.einsum("...in,...jn->...ij", centred, centred),
            _extremes(values[..., 0, :], _kept_extremes(values[..., 0, :])),
            values if _KEEPING.get() else None,
        )

    @staticmethod
    def _products(gap: Array) -> Array:
        return gap[..., :, None] * gap[..., None, :]


def _summarise(values: Array, kept: int) -> tuple[Array, Array, Array]:
    mean, centred = _centre(values)
    return mean, np.einsum("...n,...n->...", centred, centred), _extremes(values, kept)


def _kept_extremes(values: Array) -> int:
    quantities = max(values.size // values.shape[-1], 1)
    return min(max(_EXTREMES_PER_BATCH // quantities, _FEWEST_EXTREMES), KEPT_EXTREMES)


def _extremes(values: Array, kept: int) -> Array:
    count, lows, highs = values.shape[-1], values, values
    if count >= 2 * _BLOCKS:
        whole = count - count % _BLOCKS
        blocks, rest = values[..., :whole].reshape(*values.shape[:-1], -1, _BLOCKS), values[..., whole:]
        lows, highs = (np.concatenate([ends, rest], -1) for ends in (blocks.min(-2), blocks.max(-2)))
    return _largest(np.stack([-1.0 * lows, highs], axis=-2), kept)


def _merged_extremes(*parts: Moments) -> Array | None:
    """Below the last value that a part kept, it may have left others out, so the ranks there are unknown."""
    kept = [(part.count, part.extremes) for part in parts if part.extremes is not None]
    if not kept:
        return None
    merged = _largest(np.concatenate([extremes for _, extremes in kept], -1), KEPT_EXTREMES)
    for count, extremes in kept:
        known = np.isfinite(extremes)
        last = np.min(extremes, axis=-1, where=known, initial=np.inf, keepdims=True)
        merged[(merged < last) & (known.sum(axis=-1, keepdims=True) < count)] = -np.inf
    return merged


def _largest(values: Array, kept: int) -> Array:
    if values.shape[-1] > kept:
        values = np.partition(values, -kept, axis=-1)[..., -kept:]
    return np.sort(values, axis=-1)[..., ::-1].astype(float)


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
        """Of both batches together. The order matters to the last digits."""
        return Summary(
            self.samples + other.samples,
            self.cost + other.cost,
            {name: part.merge(other.moments[name]) for name, part in self.moments.items()},
            {name: part + other.totals[name] for name, part in self.totals.items()},
            {name: np.maximum(part, other.maxima[name]) for name, part in self.maxima.items()},
        )
