"""Laws of waits and sojourns. Each has a density but for an atom at 0, and gives NaN for what it lacks."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from rbmcli.arrays import Array
from rbmcli.models.networks.times import Time

# Of an exponential series in a number below 1/4, which is then good to double precision.
_SERIES_TERMS = 16
# Each squaring of a matrix doubles its rounding.
_MOST_SQUARINGS = 24
MOST_PHASES = 64


class TimeLaw:
    def moment(self, power: int) -> float:
        return math.nan

    def exceeds(self, level: float) -> float:
        """For a level of 0 or more."""
        return math.nan

    def then(self, service: Time) -> TimeLaw:
        """With an independent service added."""
        return _Served(self, service)


@dataclass(frozen=True)
class _Served(TimeLaw):
    wait: TimeLaw
    service: Time

    def moment(self, power: int) -> float:
        waits = [1.0, *(self.wait.moment(k) for k in range(1, power + 1))]
        return sum(
            math.comb(power, k) * wait * moment(self.service, power - k) for k, wait in enumerate(waits)
        )


def moment(time: Time, power: int) -> float:
    return time.relative_moment(power) * time.mean**power if power else 1.0


@dataclass(frozen=True)
class Phases(TimeLaw):
    """The time that a Markov chain takes to leave. With the chance that `start` lacks, it is 0."""

    start: Array
    rates: Array
    """The generator among the phases."""

    @classmethod
    def exponential(cls, rate: float, positive: float = 1.0) -> Phases:
        return cls(np.array([positive]), np.array([[-rate]]))

    @classmethod
    def in_turn(cls, rates: Array) -> Phases:
        return cls(np.eye(len(rates))[0], np.diag(rates[:-1], 1) - np.diag(rates))

    @classmethod
    def of(cls, time: Time) -> Phases | None:
        """An exponential, a mix of them, or an Erlang time."""
        if time.distribution.dist == "hyperexponential":
            chances, means = time.distribution.law[2:].reshape(2, -1)
            return cls(chances, np.diag(-1 / (means * time.factor))) if len(means) <= MOST_PHASES else None
        if time.exponential or time.distribution.dist in ("gamma", "erlang"):
            stages = round(1 / max(time.scv, 1 / (MOST_PHASES + 1)))
            if stages <= MOST_PHASES and math.isclose(stages * time.scv, 1, rel_tol=1e-12):
                return cls.in_turn(np.full(stages, stages / time.mean))
        return None

    @property
    def exits(self) -> Array:
        return np.maximum(-self.rates.sum(axis=1), 0)

    def moment(self, power: int) -> float:
        weights = self.start
        for k in range(1, power + 1):
            weights = k * np.linalg.solve(-self.rates.T, weights)
        return float(weights.sum())

    def exceeds(self, level: float) -> float:
        moves = transitions(self.rates, level)
        return math.nan if moves is None else float((self.start @ moves).sum())

    def then(self, service: Time) -> TimeLaw:
        if (other := Phases.of(service)) is None:
            return super().then(service)
        below = np.zeros((len(other.start), len(self.start)))
        rates = np.block([[self.rates, np.outer(self.exits, other.start)], [below, other.rates]])
        return Phases(np.append(self.start, max(1 - self.start.sum(), 0) * other.start), rates)


def transitions(rates: Array, time: float) -> Array | None:
    """exp(rates * time), by terms that are all positive, so that small chances keep their digits."""
    fastest = -np.diag(rates).min(initial=0) * time
    if not fastest < 2.0 ** (_MOST_SQUARINGS - 2):
        return None
    # A chain needs as many terms as it has states, over all the pieces of the time, to reach the last.
    squarings = math.ceil(math.log2(max(fastest, len(rates), 1))) + 2
    moves = term = np.eye(len(rates))
    jumps = (rates * time + fastest * term) / 2.0**squarings
    for order in range(1, _SERIES_TERMS):
        term = term @ jumps / order
        moves = moves + term
    return np.linalg.matrix_power(moves * math.exp(-fastest / 2.0**squarings), 2**squarings)


NO_WAIT = Phases(np.zeros(0), np.zeros((0, 0)))


@dataclass(frozen=True)
class BehindOthers(TimeLaw):
    """The wait for exponential servers, in order of arrival."""

    ahead: Array
    """The chances of finding all the servers busy, and 0, 1, 2... jobs waiting."""
    rate: float
    """At which the servers finish jobs, all together."""
    impatience: float = 0.0
    """The rate at which each waiting job gives up, this one included."""

    def moment(self, power: int) -> float:
        if self.impatience:
            return math.nan
        return float(self.ahead @ special.poch(np.arange(len(self.ahead)) + 1, power) / self.rate**power)

    def exceeds(self, level: float) -> float:
        turns = np.arange(len(self.ahead)) + 1
        if not self.impatience:
            return float(self.ahead @ special.gammaincc(turns, self.rate * level))
        # If it never gave up, exp(-impatience * wait) would be a beta variable.
        staying, shape = math.exp(-self.impatience * level), self.rate / self.impatience
        if staying < 0.5:
            return float(staying * self.ahead @ special.betainc(shape, turns, staying))
        return float(
            staying * self.ahead @ special.betaincc(turns, shape, -math.expm1(-self.impatience * level))
        )
