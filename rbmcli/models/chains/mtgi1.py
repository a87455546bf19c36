"""The M_t/GI/1 queue."""

from __future__ import annotations

import math

import numpy as np

from rbmcli.arrays import Array
from rbmcli.formula.algebra import primitive
from rbmcli.formula.measures import Measures
from rbmcli.formula.tree import Variable
from rbmcli.kernels.chains import mtgi1
from rbmcli.models.base import STEADY, Description
from rbmcli.models.chains import rates
from rbmcli.models.chains.base import Balance, Chain, Jolt, ScalarChainModel
from rbmcli.models.chains.closed_forms import linear_truth
from rbmcli.models.chains.gg1 import Gg1
from rbmcli.models.chains.queue import long_service, poisson_wait, require_stable, work_tail
from rbmcli.models.chains.tails import Tail
from rbmcli.models.distributions import AnyDistribution, Exponential
from rbmcli.models.program import Program


class Mtgi1(ScalarChainModel):
    """A queue with Poisson arrivals at a time-varying rate, in continuous time: y is the work left to do."""

    rate: rates.RateField
    """Arrivals per unit of time: a number, or a formula in the time t."""
    service: AnyDistribution
    """The time that one customer's service takes."""

    def steps(self, time: float) -> int:
        return math.ceil(time)

    def _length(self, time: float) -> float:
        """Of a step."""
        return self.service.expectation if time == STEADY else time / self.steps(time)

    def _bounds(self, time: float) -> Array:
        """On the rate, for each step or for all."""
        if self.rate.constant is not None:
            return np.full((1, 2), self.rate.steady())
        return rates.rate_bounds(self.rate, self.steps(time), self._length(time))

    @property
    def deterministic(self) -> bool:
        return self.rate.constant == 0

    def _seen_by_arrivals(self, time: float) -> Gg1 | None:
        """Poisson arrivals see time averages, so the steady work left is the steady wait of this queue."""
        if time != STEADY or not (rate := self.rate.steady()):
            return None
        gaps = Exponential.model_construct(dist="exponential", mean=1 / rate)
        return Gg1.model_construct(interarrival=gaps, service=self.service)

    def chain(self, time: float) -> Chain:
        if queue := self._seen_by_arrivals(time):
            return queue.chain(time)
        bounds, length = self._bounds(time), self._length(time)
        program = Program([primitive(self.rate.formula, 0)], [Variable("t")])
        formula = program.code, program.registers(1), int(program.outputs[0])

        def advance(
            states: Array, first: int, steps: int, keys: Array, points: Array | None, trace: Array | None
        ) -> None:
            when = mtgi1.advance(
                bounds, length, formula, self.service.law, states, first, steps, keys, points, trace
            )
            if not math.isnan(when):
                raise self.rate.unusable(program(np.array([[when]])).item(), when)

        sampled = bounds[:: 1 + len(bounds) // 1009, 1]
        return Chain(np.zeros(1), advance, effort=2 + 4 * length * float(sampled.mean()))

    def check_steady(self) -> None:
        require_stable(self.rate.steady() * self.service.expectation, rates.KEY)

    def check_time(self, time: float) -> None:
        super().check_time(time)
        self._bounds(time)

    def tail(self, time: float) -> Tail:
        queue = self._seen_by_arrivals(time)
        return queue.tail(time) if queue else work_tail([self.service], time)

    def jolt(self, time: float) -> Jolt | None:
        if queue := self._seen_by_arrivals(time):
            return queue.jolt(time)
        length = self._length(time)
        return long_service([self.service], length * float(self._bounds(time).mean()), length)

    def balance(self) -> Balance | None:
        queue = self._seen_by_arrivals(STEADY)
        return queue.balance() if queue else None

    def truths(self, measures: Measures, time: float) -> list[float | None]:
        if time != STEADY:
            return super().truths(measures, time)
        return [
            linear_truth(row.formula, poisson_wait(self.rate.steady(), self.service)) for row in measures.rows
        ]

    def describe(self, time: float) -> Description:
        arrivals = self._bounds(time).mean(axis=1, dtype=float)
        loads = (rate * self.service.expectation for rate in (arrivals.mean(), arrivals.max()))
        return Description(
            {name: f"{load:.3g}" for name, load in zip(("mean load", "peak load"), loads, strict=True)}
        )
