"""Reads a measure at states too rare to have been sampled, to find what it hides there."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rbmcli.arrays import Array
from rbmcli.formula import shapes
from rbmcli.formula.evaluate import evaluate
from rbmcli.formula.measures import Measures
from rbmcli.formula.tree import JUMPS, Node, calls

SURPRISES = np.append(np.arange(0.5, 40.1, 0.5), [100, 200])
"""Minus the logarithm of a chance. The last two are only for reading a measure's growth."""

# States up to this surprise turn up in the first samples of any run.
_FAMILIAR = 3.0
# Beyond them, a measure that grows no faster than this power of the surprise shows its tail in the samples.
# Past a jump or a kink, they say nothing of more than a straight line.
_TAME_POWER, _TAME_POWER_PAST_A_KINK = 4, 1
_KINKS = (*JUMPS, "pos", "abs", "max", "min")
_MOST_RAYS = 16
# A tail that is known only roughly is taken to be right to within this factor.
_ROUGHNESS = 2.0


@dataclass(frozen=True)
class RareValues:
    """Values that some of the measures can take, and that a run may not have met."""

    rows: Array
    values: Array
    """Shape (rows, any number). NaN stands for none."""
    chances: Array
    """A value this far out or farther is at most this likely. In the same shape, or one row for all."""
    complete: bool = False
    """Whether these are all the values that these rows can take."""

    @classmethod
    def among(cls, rows: Array, values: Array) -> RareValues:
        """The outliers among these rows' independent `values`, of shape (rows, draws)."""
        ranks, ordered = 2 ** np.arange(int(np.log2(values.shape[1])) - 4), np.sort(values, axis=1)
        outliers = np.hstack([ordered[:, ranks - 1], ordered[:, -ranks]])
        return cls(rows, outliers, np.tile(2 * ranks / values.shape[1], 2))

    def joined(self, other: RareValues | None) -> RareValues:
        """Both lists of values, for the rows of either."""
        if other is None:
            return self
        rows, blocks = np.union1d(self.rows, other.rows), []
        for part in (self, other):
            blocks.append(block := np.full((2, len(rows), part.values.shape[1]), np.nan))
            places = np.searchsorted(rows, part.rows)
            block[0, places], block[1, places] = part.values, part.chances
        values, chances = np.concatenate(blocks, axis=2)
        return RareValues(rows, values, chances)


@dataclass(frozen=True)
class Outskirts:
    """How far each coordinate strays from a typical state, with each chance in `SURPRISES`."""

    typical: Array
    far: Array
    """Shape (dim, ways, surprises), with a way for each end of the coordinate's range."""
    exact: Array
    """Shape (dim, ways). Where the tail's rate of decay is known, and not only guessed."""

    @classmethod
    def beyond(cls, states: Array) -> Outskirts:
        """Extrapolated from a few thousand independent states: normal if they look it, else exponential."""
        typical, spread = np.median(states, axis=1), states.std(axis=1, keepdims=True)
        ways = []
        for sign in (-1, 1):
            tail = np.sort(sign * states, axis=1)[:, -round(states.shape[1] * np.exp(-_FAMILIAR)) :]
            # States tied at the edge, such as an empty queue's, say nothing of how far the others go.
            edge, outside = tail[:, :1], (tail > tail[:, :1]).sum(axis=1, keepdims=True)
            excess = (tail - edge).sum(axis=1, keepdims=True) / np.maximum(outside, 1)
            # Whole numbers have a geometric excess, whose mean is longer than its scale of decay.
            counts = (tail % 1 == 0).all(axis=1, keepdims=True) & (excess > 1)
            excess[counts] = -1 / np.log1p(-1 / excess[counts])
            # Beyond its last twentieth, a normal's mean excess is 0.42 standard deviations.
            normal = np.sqrt(2 * SURPRISES) - np.sqrt(2 * _FAMILIAR)
            beyond = np.where(excess < spread / 2, 1.2 * spread * normal, excess * (SURPRISES - _FAMILIAR))
            inside = np.quantile(sign * states, 1 - np.exp(-np.minimum(SURPRISES, _FAMILIAR)), axis=1).T
            # A tail that ends within the states seen, as at a wall, has almost no excess.
            far = np.where(excess < spread / 8, np.minimum(edge + beyond, tail[:, -1:]), edge + beyond)
            ways.append(sign * np.where(SURPRISES <= _FAMILIAR, inside, far))
        return cls(typical, np.stack(ways, axis=1), np.zeros((len(states), 2), dtype=bool))

    def also_reaching(self, states: Array) -> Outskirts:
        """With each coordinate's entries in `states`, of shape (dim, any number), at an unknown chance."""
        ways = np.where(SURPRISES <= _FAMILIAR, self.typical[:, None, None], states[..., None])
        exact = np.hstack([self.exact, np.zeros(states.shape, dtype=bool)])
        return Outskirts(self.typical, np.concatenate([self.far, ways], axis=1), exact)

    def _rays(self, formula: Node) -> Iterator[tuple[Array, Array]]:
        """The formula's values, of shape (ways, surprises), as one coordinate at a time goes far out."""
        read = np.array(shapes.coordinates(formula, len(self.typical)), dtype=int)
        for index in read[np.argsort(-np.ptp(self.far[read, :, 0], axis=1))[:_MOST_RAYS]]:

            def lookup(name: str, index: int = index) -> Array:
                if name != "y":
                    return self.far[index] if name == f"y{index + 1}" else self.typical[int(name[1:]) - 1]
                states = np.broadcast_to(self.typical[:, None, None], self.far.shape).copy()
                states[index] = self.far[index]
                return states

            yield np.broadcast_to(evaluate(formula, lookup, 3), self.far.shape[1:]), self.exact[index]

    def moments_end(self, measures: Measures) -> Array:
        """For each measure, the power from which its moments are infinite. Where that rests on a guess, it
        is at most 1 only if the guess could not be so far out."""
        ends = np.full(len(measures), np.inf)
        for row in curved_rows(measures):
            for values, exact in self._rays(measures.rows[row].formula):
                share = growth_share(values[:, -2], values[:, -1], SURPRISES[-1] - SURPRISES[-2])
                share = np.where(exact | (share >= _ROUGHNESS), share, np.minimum(share, 0.99))
                ends[row] = min(ends[row], 1 / share.max() if share.any() else np.inf)
        return ends

    def rare_values(self, measures: Measures, rows: list[int]) -> RareValues | None:
        """Where these rows jump or soar, beyond the familiar states."""
        found = {}
        for row in rows:
            if rays := [values[:, :-2] for values, _ in self._rays(measures.rows[row].formula)]:
                values = np.vstack(rays)
                familiar = values[:, SURPRISES[:-2] <= _FAMILIAR]
                power = _TAME_POWER_PAST_A_KINK if is_kinked(measures.rows[row].formula) else _TAME_POWER
                tame = np.ptp(familiar) * np.maximum(SURPRISES[:-2] / _FAMILIAR, 1) ** power
                with np.errstate(invalid="ignore"):
                    wild = np.isfinite(values) & (abs(values - familiar[:, :1]) > tame)
                if wild.any():
                    wild = np.where(wild, values, np.nan)
                    found[row] = np.append(np.fmin.reduce(wild), np.fmax.reduce(wild))
        # Each value stands for the stretch back to the surprise before it.
        chances = np.tile(np.exp(SURPRISES[0] - SURPRISES[:-2]), 2)
        return RareValues(np.array(list(found)), np.array(list(found.values())), chances) if found else None


def is_kinked(formula: Node) -> bool:
    """Whether it may jump, or change its slope at once."""
    return bool(calls(formula, _KINKS))


def curved_rows(measures: Measures) -> list[int]:
    """Those that are neither affine nor a probability, and read the state at one time."""
    return [
        index
        for index, (row, line) in enumerate(zip(measures.rows, measures.lines, strict=True))
        if line is None and not measures.probabilities[index] and not shapes.follows_path(row.formula)
    ]


def growth_share(near: Array, far: Array, surprise: float) -> Array:
    """How fast a measure grows between two states, as a share of how fast their chance falls.

    Its moment of order p is finite while p times this is below 1.
    """
    with np.errstate(all="ignore"):
        share = np.round(np.log(abs(far) / abs(near)) / surprise, 3)
    return np.where(np.isinf(far), np.inf, np.where((share > 0) & (near != 0), share, 0.0))
