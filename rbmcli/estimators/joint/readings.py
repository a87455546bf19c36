"""One estimated number with all that is known of its error, and the error of a formula of several."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from rbmcli.arrays import Array
from rbmcli.estimators.intervals import student_quantile
from rbmcli.estimators.joint.sections import SECTIONS

Source = tuple[str, int]
"""A member, and a row of the measures that its estimator was given."""

# Normal shifts spread over a third of the sections, by the count below. Fewer than this means that only a few
# samples differ between the models, and that as many again may have been missed.
_FEW_SECTIONS = 6
# A part with this share of the error decides it, and its own interval is better known than the sections'.
_DOMINANT = 0.95
# The step of a slope, as a share of the value, for an input whose interval has no width.
_TINY_STEP = 1e-7


@dataclass(frozen=True)
class Reading:
    value: float
    std_error: float = 0.0
    below: float = 0.0
    above: float = 0.0
    """The sampling margins. NaN where the samples give no bound."""
    dof: float = math.inf
    shifts: Array | None = None
    """What each section of the samples does to the value, where that is known."""
    loose_bias: float = 0.0
    signed_bias: Mapping[str, Array] = field(default_factory=dict)
    """By team."""
    one_sample: float = 0.0
    """How far the value would move if one sample came out differently."""
    is_probability: bool = False
    sources: frozenset[Source] = frozenset()
    """The rows whose precision decides this one's."""
    heavy: bool = False
    doubt: str | None = None

    @property
    def bias(self) -> float:
        return self.loose_bias + sum(float(abs(terms).sum()) for terms in self.signed_bias.values())

    @property
    def margin(self) -> float:
        return math.nan if math.isnan(self.below + self.above) else max(self.below, self.above)

    @property
    def half_width(self) -> float:
        return self.margin + self.bias


Terms = Sequence[tuple[float, Reading]]


@dataclass(frozen=True)
class Precision:
    """How intervals are made in this run."""

    confidence: float
    sequential: bool

    def quantile(self, dof: float) -> float:
        return float(student_quantile(min(dof, 1e9), self.confidence, self.sequential))

    def weighted_sum(self, terms: Terms) -> Reading:
        """Errors that are known to move together may cancel. All others add up."""
        terms = [(weight, part) for weight, part in terms if weight]
        signed: dict[str, Array] = {}
        for weight, part in terms:
            signed |= {team: signed.get(team, 0) + weight * each for team, each in part.signed_bias.items()}
        joint = [(weight, part) for weight, part in terms if _covaries(part)]
        apart = _worst_case([(weight, part) for weight, part in terms if not _covaries(part)])
        noise = _worst_case([(1, self._covarying(joint)), (1, apart)]) if joint else apart
        return replace(
            noise,
            value=math.fsum(weight * part.value for weight, part in terms),
            loose_bias=sum(abs(weight) * part.loose_bias for weight, part in terms),
            signed_bias=signed,
            one_sample=max((abs(weight) * part.one_sample for weight, part in terms), default=0.0),
            sources=frozenset().union(*(part.sources for _, part in terms)),
            heavy=any(part.heavy for _, part in terms),
            doubt=next((part.doubt for _, part in terms if part.doubt), None),
        )

    def _covarying(self, terms: Terms) -> Reading:
        worst = _worst_case(terms)
        shifts = np.sum([weight * part.shifts for weight, part in terms if part.shifts is not None], axis=0)
        if max(abs(weight) * part.std_error for weight, part in terms) >= _DOMINANT * worst.std_error:
            return replace(worst, shifts=shifts)
        # An estimator's own errors and margins allow for more than its samples show. Keep that in proportion.
        seen = sum(abs(weight) * _size(part.shifts) for weight, part in terms)
        ordinary = sum(abs(weight) * part.std_error * self.quantile(part.dof) for weight, part in terms)
        widening = sum(abs(weight) * part.margin for weight, part in terms) / ordinary
        std_error = _size(shifts) * max(worst.std_error / seen, 1.0)
        dof = min(SECTIONS - 1, max(3 * _sections_in_play(shifts), 1), worst.dof)
        margin = widening * self.quantile(dof) * std_error
        return Reading(0.0, std_error, margin, margin, dof, shifts)

    def contrast(self, terms: Terms, nudge: float = 1.0) -> Reading:
        """A weighted sum of one measure over paired models. `nudge` is the share by which they differ."""
        total = self.weighted_sum(terms)
        # A bound that is nearly the same share of each model's value is that share of their difference.
        share = max((part.loose_bias / abs(part.value) if part.value else math.inf for _, part in terms))
        drift = abs(sum(weight * part.loose_bias for weight, part in terms))
        if math.isfinite(share) and len({team for _, part in terms for team in part.signed_bias}) == 1:
            total = replace(total, loose_bias=min(total.loose_bias, drift + share * abs(total.value)))
        if total.shifts is None or _sections_in_play(total.shifts) >= _FEW_SECTIONS:
            return total
        flips = any(part.is_probability for _, part in terms)
        unseen = -math.log((1 - self.confidence) / 2) * total.one_sample * (1.0 if flips else nudge)
        return replace(total, below=math.hypot(total.below, unseen), above=math.hypot(total.above, unseen))

    def formula(self, function: Callable[[Array], Array], inputs: Sequence[Reading]) -> Reading:
        """By the delta method. `function` maps shape (inputs, points) to (points,).

        Slopes are taken across each input's whole interval, and what is not linear there counts as bias.
        """
        values, widths = np.array([[part.value, part.half_width] for part in inputs]).T
        steps = np.where(
            (widths > 0) & np.isfinite(widths), widths, _TINY_STEP * (abs(values) + (values == 0))
        )
        value = float(function(values[:, None])[0])
        up, down = (function(values[:, None] + sign * np.diag(steps)) for sign in (1, -1))
        with np.errstate(all="ignore"):
            slopes = np.where(widths == 0, 0.0, (up - down) / (2 * steps))
            bend = float(np.sum(abs(up + down - 2 * value) / 2, where=widths != 0))
        if not np.isfinite([value, bend, *slopes]).all():
            unknown = self.weighted_sum([(1.0, part) for part in inputs])
            value = value if math.isfinite(value) else math.nan
            return Reading(value, math.nan, math.nan, math.nan, sources=unknown.sources, doubt=unknown.doubt)
        # An input without an interval could be anywhere, even if the formula is flat where it stands.
        slopes = np.where(np.isnan(widths) & (slopes == 0), 1.0, slopes)
        linear = self.weighted_sum(list(zip(slopes.tolist(), inputs, strict=True)))
        return replace(linear, value=value, loose_bias=linear.loose_bias + bend)


def _covaries(reading: Reading) -> bool:
    return reading.std_error > 0 and _size(reading.shifts) > 0


def _worst_case(terms: Terms) -> Reading:
    """The sampling error of a sum whose parts may be related in any way."""
    random = [(weight, part) for weight, part in terms if part.margin != 0]
    sides = [(p.below, p.above) if weight > 0 else (p.above, p.below) for weight, p in random]
    below, above = abs(np.array([weight for weight, _ in random])) @ np.reshape(sides, (-1, 2))
    known = [weight * part.shifts for weight, part in terms if part.shifts is not None]
    whole = known and all(part.shifts is not None for _, part in random)
    return Reading(
        0.0,
        sum(abs(weight) * part.std_error for weight, part in random),
        float(below),
        float(above),
        min((part.dof for _, part in random), default=math.inf),
        np.sum(known, axis=0) if whole else None,
    )


def _size(shifts: Array | None) -> float:
    return 0.0 if shifts is None else float(np.hypot.reduce(shifts))


def _sections_in_play(shifts: Array) -> float:
    """How many sections of equal weight would give the same kurtosis."""
    return float(1 / np.sum((shifts / size) ** 4)) if (size := _size(shifts)) else 0.0
