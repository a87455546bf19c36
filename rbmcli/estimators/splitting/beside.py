"""Gives the rare rows to weighted ensembles, and the rest to the family's ordinary estimator."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from rbmcli.arrays import Array
from rbmcli.estimators.base import Estimates, Estimator, Evidence, ModelT, Request, Series, Target
from rbmcli.estimators.stream import Stream
from rbmcli.estimators.summary import Summary
from rbmcli.estimators.tails import Tails, tails_of_sum
from rbmcli.formula.measures import Measures
from rbmcli.inputs.fields import Options
from rbmcli.models.excursions import Climb, rare_climbs
from rbmcli.models.outskirts import RareValues

Part = Estimator[Any, Any]

_ORDINARY = "ordinary"
# More rows than this, none of them rare, are a grid of levels that plain samples serve far sooner.
_FEW_ROWS = 4


class Splitting(Estimator[ModelT, Options]):
    """Each rare row has an estimator of its own, and each part's series carry its name."""

    example: str
    """Of a measure that the family can split."""

    @abstractmethod
    def climbs(self) -> dict[int, Climb]:
        """By row, for those that can be split."""

    @abstractmethod
    def rare_part(self, measure: Measures, climb: Climb) -> Part: ...

    @abstractmethod
    def ordinary_part(self, measures: Measures) -> Part: ...

    @cached_property
    def _split(self) -> dict[int, Climb]:
        """The rare rows. If none is, the user has asked for this method, and gets it for a few rows."""
        climbs = self.climbs()
        return rare_climbs(climbs) or (climbs if len(climbs) <= _FEW_ROWS else {})

    @cached_property
    def _rows(self) -> dict[str, list[int]]:
        others = [row for row in range(len(self.measures)) if row not in self._split]
        return ({_ORDINARY: others} if others else {}) | {f"row {row}": [row] for row in self._split}

    @cached_property
    def _parts(self) -> dict[str, Part]:
        return {
            name: self.ordinary_part(self.measures.select(rows))
            if name == _ORDINARY
            else self.rare_part(self.measures.select(rows), self._split[rows[0]])
            for name, rows in self._rows.items()
        }

    def check(self) -> None:
        for part in self._parts.values():
            part.check()

    def _gathered(
        self, evidence: Evidence, ask: Callable[[str, Part, Evidence], list[Request]]
    ) -> list[Request]:
        return [
            replace(request, series=_named(name, request.series))
            for name, part in self._parts.items()
            for request in ask(name, part, _own(name, evidence))
        ]

    def pilot(self, evidence: Evidence) -> list[Request]:
        return self._gathered(evidence, lambda _, part, own: part.pilot(own))

    def plan(self, evidence: Evidence, samples: int | None, stream: Stream) -> list[Request]:
        return self.pilot(evidence) or self._gathered(
            evidence, lambda _, part, own: part.plan(own, samples, stream)
        )

    def simulate(self, series: Series, size: int, stream: Stream) -> Summary:
        name, own = series.name.split(": ", 1)
        return self._parts[name].simulate(replace(series, name=own), size, stream)

    def combine(self, evidence: Evidence) -> Estimates | None:
        found = [part.combine(_own(name, evidence)) for name, part in self._parts.items()]
        parts = [each for each in found if each]
        if len(parts) < len(found):
            return None
        estimates = _side_by_side(parts, list(self._rows.values()))
        if self._split:
            return estimates
        note = f"Nothing was split, so these are plain estimates. It serves chances such as {self.example}."
        return replace(estimates, notes=(*estimates.notes, note))

    def refine(self, evidence: Evidence, estimates: Estimates, target: Target) -> list[Request]:
        unmet = ~(target.quantile * target.std_error + estimates.bias <= target.half_width)

        def ask(name: str, part: Part, own: Evidence) -> list[Request]:
            rows = self._rows[name]
            if not unmet[rows].any() or (found := part.combine(own)) is None:
                return []
            return part.refine(
                own, found, Target(target.half_width[rows], target.quantile[rows], target.std_error[rows])
            )

        return self._gathered(evidence, ask)

    def pairs_with(self, other: Self) -> bool:
        if self._rows != other._rows:
            return False
        return all(part.pairs_with(other._parts[name]) for name, part in self._parts.items())

    def share_plan(self, team: Sequence[Self]) -> None:
        for name, part in self._parts.items():
            part.share_plan([mate._parts[name] for mate in team])

    def share_pilot(self, evidence: Evidence, team: Sequence[Evidence]) -> Evidence:
        return {
            f"{name}: {key}": summary
            for name, part in self._parts.items()
            for key, summary in part.share_pilot(_own(name, evidence), [_own(name, e) for e in team]).items()
        }

    def series_named(self, name: str, evidence: Evidence) -> Series | None:
        part, own = name.split(": ", 1)
        series = self._parts[part].series_named(own, _own(part, evidence))
        return series and _named(part, series)

    def draw_paths(self, times: Sequence[float], size: int, stream: Stream) -> Array:
        return self.ordinary_part(self.measures).draw_paths(times, size, stream)

    def lacks_variance(self) -> Array:
        lacking = np.zeros(len(self.measures), dtype=bool)
        if _ORDINARY in self._parts:
            lacking[self._rows[_ORDINARY]] = self._parts[_ORDINARY].lacks_variance()
        return lacking

    def rare_values(self) -> RareValues | None:
        if _ORDINARY not in self._parts or (rare := self._parts[_ORDINARY].rare_values()) is None:
            return None
        return replace(rare, rows=np.array(self._rows[_ORDINARY])[rare.rows])

    def facts(self) -> dict[str, str]:
        ordinary = self._parts[_ORDINARY].facts() if _ORDINARY in self._parts else {}
        return {"rows split": f"{len(self._split)} of {len(self.measures)}"} | ordinary


def _named(part: str, series: Series) -> Series:
    return replace(series, name=f"{part}: {series.name}")


def _own(part: str, evidence: Evidence) -> Evidence:
    prefix = f"{part}: "
    return {name.removeprefix(prefix): each for name, each in evidence.items() if name.startswith(prefix)}


def _side_by_side(parts: list[Estimates], rows: list[list[int]]) -> Estimates:
    """One list of estimates from those of these rows. Only the first part may count its looks."""
    count, pairs = sum(map(len, rows)), list(zip(parts, rows, strict=True))

    def placed(of: Callable[[Estimates], Any]) -> Array:
        whole = np.zeros(count)
        for part, own in pairs:
            whole[own] = of(part)
        return whole

    signed = np.zeros(
        (max((len(p.signed_bias) for p in parts if p.signed_bias is not None), default=1), count)
    )
    tables: dict[str, list[dict[str, Any]]] = {}
    for part, own in pairs:
        if part.signed_bias is not None:
            signed[: len(part.signed_bias), own] = part.signed_bias
        for name, table in part.tables.items():
            tables.setdefault(name, []).extend(table)
    tails = [(part.tails or Tails.none(len(own))).placed(np.array(own), count) for part, own in pairs]
    return Estimates(
        placed(lambda part: part.value),
        placed(lambda part: part.std_error),
        placed(lambda part: part.bias),
        sum(part.samples for part in parts),
        placed(lambda part: part.samples - 1 if part.dof is None else part.dof),
        placed(lambda part: part.certain) > 0,
        tables,
        tuple(dict.fromkeys(note for part in parts for note in part.notes)),
        tuple(dict.fromkeys(warning for part in parts for warning in part.warnings)),
        next((part.shortfall for part in parts if part.shortfall), None),
        replace(tails_of_sum(tails), complete=np.array([each.complete for each in tails]).sum(axis=0) > 0),
        parts[0].looks or parts[0].samples,
        {own[row]: doubt for part, own in pairs for row, doubt in part.doubts.items()},
        signed,
    )
