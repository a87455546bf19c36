"""What is known of how far a chain's state strays, and what that does to a measure's moments."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from rbmcli.arrays import Array
from rbmcli.formula.measures import Measures
from rbmcli.formula.shapes import constant_value, of_the_state
from rbmcli.formula.tree import COMPARISONS, Node, calls
from rbmcli.models.chains.closed_forms import scalar_values
from rbmcli.models.outskirts import SURPRISES, Outskirts, growth_share

# A measure's growth is read between two states, which lie beyond any level that a formula would name.
_FAR, _FARTHER = 1e10, 1e15
_DECAY_LENGTHS = 100.0
# A heavy tail is extrapolated as a power law no lighter than this, which bounds a lognormal's where it
# matters, and only as far as a chance that a run could notice.
_LIGHTEST_POWER, _LAST_SURPRISE = 4.0, 20.0
# A coordinate that takes so few whole values may be a label, whose size says nothing of its chance.
_FEW_VALUES, _MOST_LABELS = 8, 64


@dataclass(frozen=True)
class Tail:
    """What is known of a scalar state's upper tail. The default claims nothing."""

    index: float = math.inf
    """E y^power is infinite from this power on."""
    rate: float = math.inf
    """E exp(tilt y) is infinite above this tilt."""
    drains: bool = False
    """Whether a high state lasts for a time in proportion to its height, as a queue's does."""

    @property
    def heavy(self) -> bool:
        """Whether it falls more slowly than any exponential."""
        return self.rate == 0 or self.index < math.inf

    def moments_end(self, formula: Node) -> float:
        """The power of a measure from which its moments are infinite."""
        if self.heavy:
            near, far, surprise = _FAR, _FARTHER, self.index * math.log(_FARTHER / _FAR)
        elif self.rate < math.inf:
            near, far, surprise = _DECAY_LENGTHS / self.rate, 2 * _DECAY_LENGTHS / self.rate, _DECAY_LENGTHS
        else:
            return math.inf
        values = scalar_values(of_the_state(formula), np.array([near, far]))
        share = float(growth_share(values[0], values[1], surprise))
        return 1 / share if share else math.inf


def final_slope(formula: Node) -> float:
    """The slope of a measure that is a straight line from some state on, such as pos(y - 5); otherwise 0."""
    states = np.array([_FAR, _FAR * 10, _FARTHER])
    with np.errstate(all="ignore"):
        near, far = np.diff(scalar_values(formula, states)) / np.diff(states)
    return float(far) if math.isfinite(far) and math.isclose(near, far, rel_tol=1e-9) else 0.0


def outskirts(states: Array, tail: Tail, measures: Measures) -> Outskirts:
    """Extrapolated from independent `states` of a chain, of shape (dim, draws)."""
    found = Outskirts.beyond(states)
    far = found.far.copy()
    if tail.heavy:
        unseen = np.minimum(SURPRISES, _LAST_SURPRISE) - math.log(states.shape[1])
        power_law = states.max() * np.exp(unseen / min(tail.index, _LIGHTEST_POWER))
        far[0, 1] = np.where(unseen > 0, np.maximum(far[0, 1], power_law), far[0, 1])
    whole = (states % 1 == 0).all(axis=1)
    far[whole] = np.round(far[whole])
    labelled = whole & np.array([len(np.unique(row)) <= _FEW_VALUES for row in states])
    labels = _labels(measures) if labelled.any() else np.zeros(0)
    return replace(found, far=far).also_reaching(np.where(labelled[:, None], labels, found.typical[:, None]))


def _labels(measures: Measures) -> Array:
    """The whole numbers at and beside each number that the measures compare something with."""
    sides = (side for row in measures.rows for c in calls(row.formula, COMPARISONS) for side in c.arguments)
    levels = np.unique([level for side in sides if (level := constant_value(side)) is not None])
    return np.unique(np.round(levels[:_MOST_LABELS, None]) + np.array([-1, 0, 1]))
