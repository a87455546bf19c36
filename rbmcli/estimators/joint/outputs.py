"""The rows of a study, from what its members found."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rbmcli.estimators.base import Estimates
from rbmcli.estimators.joint.design import Design, Output, by_scenario
from rbmcli.estimators.joint.readings import Precision, Reading, Terms
from rbmcli.estimators.joint.stage import Findings, Stage, member_name
from rbmcli.estimators.tails import Tails

# A reading is clearly not zero when it is this many margins away, or three standard errors.
_CLEARLY = 1.5


@dataclass(frozen=True)
class Answer:
    reading: Reading
    scale: float
    """What a relative tolerance is a share of."""
    step_error: float = 0.0
    """For a derivative, the part of the error of differencing that is clearly more than noise."""


class Answers:
    """An answer for each of the design's outputs."""

    def __init__(
        self, design: Design, stage: Stage, found: Mapping[str, Findings], precision: Precision
    ) -> None:
        self.stage, self.found, self._design, self._precision = stage, found, design, precision
        self.rows = [self._answer(output) for output in design.outputs]
        self._scale_derivatives()

    def _row(self, member: str, row: int) -> Reading:
        return self.found[member].rows[row]

    def _answer(self, output: Output) -> Answer:
        own = self._row(member_name(output.scenario), output.row)
        if output.table == "estimates":
            return Answer(own, abs(own.value))
        if output.table == "differences":
            base = self._row(member_name(0), output.against)
            return Answer(self._precision.contrast([(1, own), (-1, base)]), abs(base.value or own.value))
        sensitivity = self._design.scenarios[output.scenario].sensitivities[output.against]
        rung = self.stage.layout.rung(output.scenario, output.against)
        weights, nudge = sensitivity.weights(rung), sensitivity.steps[rung] / sensitivity.size

        def terms(by_offset: Mapping[float, float]) -> Terms:
            members = (member_name(output.scenario, output.against, offset) for offset in by_offset)
            return [(w, self._row(m, output.row)) for w, m in zip(by_offset.values(), members, strict=True)]

        slope = self._precision.contrast(terms({offset: w for offset, (w, _) in weights.items()}), nudge)
        correction = self._precision.weighted_sum(terms({offset: w for offset, (_, w) in weights.items()}))
        kink = _beyond_noise(self._precision.weighted_sum(terms(sensitivity.kink_weights(rung))))
        slope = replace(slope, loose_bias=slope.loose_bias + abs(correction.value) + kink)
        return Answer(slope, abs(own.value), _beyond_noise(correction) + kink)

    def _scale_derivatives(self) -> None:
        """By the measure's largest derivative, or by the measure itself while all may be zero."""
        siblings: dict[tuple[int, int], dict[int, float]] = {}
        for index, output in enumerate(self._design.outputs):
            if output.table == "derivatives":
                size = self._design.scenarios[output.scenario].sensitivities[output.against].size
                siblings.setdefault((output.scenario, output.row), {})[index] = size
        for sizes in siblings.values():
            slopes = {index: self.rows[index].reading for index in sizes}
            largest = max(abs(slopes[index].value) * size for index, size in sizes.items())
            # Twice the half-width, as some of many derivatives would stand out by chance alone.
            found = any(abs(slope.value) > 2 * slope.half_width for slope in slopes.values())
            for index, size in sizes.items():
                scale = largest if found else max(largest, self.rows[index].scale)
                self.rows[index] = replace(self.rows[index], scale=scale / size)

    def estimates(self) -> Estimates:
        readings, members = (
            [answer.reading for answer in self.rows],
            [f.estimates for f in self.found.values()],
        )

        def column(name: str) -> Any:
            return np.array([getattr(reading, name) for reading in readings])

        unknown_bias = any(np.isnan(member.bias).any() for member in members)
        count, scenarios = len(readings), self._by_scenario()
        return Estimates(
            column("value"),
            column("std_error"),
            np.full(count, math.nan) if unknown_bias else column("bias"),
            members[0].samples,
            np.minimum(column("dof"), 1e9),
            certain=column("margin") == 0,
            tables=by_scenario([(name, each.tables) for name, each in scenarios]),
            notes=tuple(dict.fromkeys(note for _, each in scenarios for note in each.notes)),
            warnings=tuple(dict.fromkeys(warning for member in members for warning in member.warnings)),
            shortfall=next((member.shortfall for member in members if member.shortfall), None),
            tails=replace(Tails.none(count), heavy=column("heavy")),
            doubts={index: reading.doubt for index, reading in enumerate(readings) if reading.doubt},
            # Where the method's bias is unknown, what is known of the rest must still be in the interval.
            margins=(
                column("below") + unknown_bias * column("bias"),
                column("above") + unknown_bias * column("bias"),
            ),
            scale=np.array([answer.scale for answer in self.rows]),
        )

    def _by_scenario(self) -> list[tuple[str | None, Estimates]]:
        named = enumerate(self._design.scenarios)
        return [(scenario.name, self.found[member_name(index)].estimates) for index, scenario in named]


def _beyond_noise(reading: Reading) -> float:
    return float(np.fmax(abs(reading.value) - _CLEARLY * reading.margin, 0.0))
