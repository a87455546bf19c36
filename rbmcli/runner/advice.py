"""Says in words how far a task got, and what finishing would take."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from rbmcli.errors import listed
from rbmcli.runner.stopping import Assessment
from rbmcli.spec.task import Task


def duration(seconds: float) -> str:
    """To two digits, in the largest unit of which there are at least two."""
    for unit, length in (("years", 365 * 86400), ("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{float(f'{seconds / length:.2g}'):,.0f} {unit}"
    return f"{float(f'{seconds:.2g}'):g} s"


def cautions(task: Task, assessment: Assessment) -> list[str]:
    """Advice on the measures that sampling cannot settle."""
    measures = task.question.measures
    names = np.array(measures.names)
    kinds = [
        (
            assessment.unvaried & measures.probabilities,
            "the event was never seen, or always; the interval is the bound that this many samples give. "
            "Move the threshold, give an absolute tolerance, or allow more time",
        ),
        (
            assessment.unvaried & ~measures.probabilities,
            "every sample gave the same value, so there is no interval: a rarer outcome may have been missed",
        ),
        (
            assessment.near_zero & ~assessment.unvaried,
            "the interval holds zero, so a relative tolerance may never be met. Give an absolute one",
        ),
    ]
    return [f"{listed(names[which], 3)}: {advice}." for which, advice in kinds if which.any()]


def doubts(task: Task, reasons: Mapping[int, str]) -> list[str]:
    """Each reason once, behind the rows that it is about."""
    about: dict[str, list[str]] = {}
    for row, reason in sorted(reasons.items()):
        about.setdefault(reason, []).append(task.question.measures.names[row])
    return [f"{listed(names, 3)}: doubtful, because {reason}." for reason, names in about.items()]


def shortfall(task: Task, assessment: Assessment | None, seconds_left: float | None, chasing: bool) -> str:
    """For a task that ended on its budget."""
    resume = "Run it again to continue, or raise max_seconds."
    if assessment is None:
        return f"The budget ended before there was an estimate to trust. {resume}"
    finishing = "" if seconds_left is None else f" Finishing would take about {duration(seconds_left)} more."
    if not chasing or assessment.met.all():
        return f"The budget ended before the planned work was done.{finishing} {resume}"
    if assessment.may_never_finish:
        return f"The tolerance was not met. {resume}"
    return f"{missed(task, assessment)}{finishing} {resume}"


def missed(task: Task, assessment: Assessment) -> str:
    """How many measures missed their tolerance, and by how much the worst did."""
    worst = int(assessment.excess.argmax())
    return (
        f"The tolerance was not met for {(~assessment.met).sum()} of {len(assessment.met)} measures: "
        f"{task.question.measures.names[worst]} has half-width {assessment.half_width[worst]:.2g}, "
        f"and {assessment.allowed[worst]:.2g} was asked."
    )
