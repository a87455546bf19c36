"""Runs the estimators of several models side by side, each batch of a team on one stream."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rbmcli.estimators.base import Estimator, Evidence, Request, Series
from rbmcli.estimators.joint.sections import sectioned
from rbmcli.estimators.stream import Stream
from rbmcli.estimators.summary import Summary, keeping_samples

_SIZE = "samples and cost"


@dataclass(frozen=True)
class Member:
    estimator: Estimator[Any, Any]
    pilot: str
    """The member whose pilot it uses: itself, or the model that it is a small step from."""


class Paired:
    """Members that can be paired form a team. Other teams, and all pilots, have streams of their own.

    Its series are named from `prefix` and carry `settings`. With `covary`, their summaries hold sections.
    """

    def __init__(
        self, members: Mapping[str, Member], prefix: str, settings: Mapping[str, Any], covary: bool
    ) -> None:
        self.estimators = {name: member.estimator for name, member in members.items()}
        self._pilots = {name: member.pilot for name, member in members.items()}
        self._prefix, self._settings, self._covary = prefix, settings, covary
        self._series: dict[tuple[str, str], Series] = {}
        self.leaders: dict[str, str] = {}
        for name, estimator in self.estimators.items():
            fitting = (
                leader for leader in self.leaders.values() if _pair(estimator, self.estimators[leader])
            )
            self.leaders[name] = next(fitting, name)
        for name, estimator in self.estimators.items():
            estimator.share_plan([self.estimators[mate] for mate in self._team(name)])

    def _team(self, member: str) -> list[str]:
        return [name for name, leader in self.leaders.items() if leader == self.leaders[member]]

    def split(self, evidence: Evidence) -> dict[str, Evidence]:
        """Each member's evidence, as its estimator would have gathered it alone."""
        own: dict[str, dict[str, Summary]] = {name: {} for name in self.estimators}
        for (member, name), series in self._series.items():
            if series.name in evidence:
                users = [user for user, owner in self._pilots.items() if owner == member]
                for user in users if series.settings["pilot"] else [member]:
                    own[user][name] = _part_of(evidence[series.name], member)
        if self._pilot_requests(own):
            return dict(own)
        return {
            name: estimator.share_pilot(own[name], [own[mate] for mate in self._team(name)])
            for name, estimator in self.estimators.items()
        }

    def _pilot_requests(self, own: Mapping[str, Evidence]) -> dict[str, list[Request]]:
        stages = {
            name: self.estimators[name].pilot(own[name]) for name in dict.fromkeys(self._pilots.values())
        }
        return {name: stage for name, stage in stages.items() if stage}

    def plan(self, evidence: Evidence, samples: int | None, stream: Stream) -> list[Request]:
        own = self.split(evidence)
        if pilots := self._pilot_requests(own):
            return [
                replace(request, series=self._joint({member: request.series}, pilot=True))
                for member, stage in pilots.items()
                for request in stage
            ]
        return self.joined(
            {m: each.plan(own[m], samples, stream) for m, each in self.estimators.items()}, own
        )

    def joined(self, requests: Mapping[str, list[Request]], own: Mapping[str, Evidence]) -> list[Request]:
        """The members' requests as requests of their teams. A team does the most that any member asks."""
        largest: dict[str, Request] = {}
        for member, asked in requests.items():
            for request in asked:
                name = request.series.name
                series = self._series.get((member, name)) or self._joint(
                    self._mates(member, name, requests, own)
                )
                if series.name not in largest or request.samples > largest[series.name].samples:
                    largest[series.name] = replace(request, series=series)
        return list(largest.values())

    def _mates(
        self, member: str, name: str, requests: Mapping[str, list[Request]], own: Mapping[str, Evidence]
    ) -> dict[str, Series]:
        mates = {}
        for mate in self._team(member):
            asked = (request.series for request in requests.get(mate, ()) if request.series.name == name)
            series = next(asked, None) or self.estimators[mate].series_named(name, own[mate])
            if series is not None and (mate, name) not in self._series:
                mates[mate] = series
        return mates

    def _joint(self, parts: Mapping[str, Series], pilot: bool = False) -> Series:
        first, name = next((member, series.name) for member, series in parts.items())
        least = min(series.first_batch for series in parts.values())
        most = min(series.largest_batch for series in parts.values()) // len(parts)
        members = {m: [s.first_batch, s.largest_batch, dict(s.settings)] for m, s in parts.items()}
        settings = {**self._settings, "series": name, "members": members, "pilot": pilot}
        series = Series(f"{self._prefix}{first}: {name}", least, max(most - most % least, least), settings)
        self._series |= {(member, name): series for member in parts}
        return series

    def growing(self, evidence: Evidence, factor: float) -> list[Request]:
        """More of every series but the pilots."""
        started = {s.name: s for s in self._series.values() if s.name in evidence and not s.settings["pilot"]}
        return [Request(series, int(factor * evidence[name].samples) + 1) for name, series in started.items()]

    def simulate(self, series: Series, size: int, stream: Stream) -> Summary:
        settings, parts = series.settings, {}
        covary = self._covary and not settings["pilot"]
        for member, (least, most, own) in settings["members"].items():
            with keeping_samples() if covary else contextlib.nullcontext():
                part = self.estimators[member].simulate(
                    Series(settings["series"], least, most, own), size, stream
                )
            parts[member] = sectioned(part, int(stream.address[-1])) if covary else part
        return _together(parts, size)


def _pair(estimator: Estimator[Any, Any], other: Estimator[Any, Any]) -> bool:
    return type(estimator) is type(other) and estimator.steady == other.steady and estimator.pairs_with(other)


def _together(parts: Mapping[str, Summary], size: int) -> Summary:
    def gathered(field: str) -> dict[str, Any]:
        return {
            f"{m}/{key}": value for m, part in parts.items() for key, value in getattr(part, field).items()
        }

    sizes = {f"{m}/{_SIZE}": np.array([part.samples, part.cost], dtype=float) for m, part in parts.items()}
    cost = sum(part.cost for part in parts.values())
    return Summary(size, cost, gathered("moments"), gathered("totals") | sizes, gathered("maxima"))


def _part_of(summary: Summary, member: str) -> Summary:
    prefix = f"{member}/"

    def own(field: Mapping[str, Any]) -> dict[str, Any]:
        return {key.removeprefix(prefix): value for key, value in field.items() if key.startswith(prefix)}

    samples, cost = (totals := own(summary.totals)).pop(_SIZE)
    return Summary(int(samples), int(cost), own(summary.moments), totals, own(summary.maxima))
