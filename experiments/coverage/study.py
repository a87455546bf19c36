"""Judges many models cheaply: each gets a few runs, and only one that looks bad gets more."""

from __future__ import annotations

import importlib
import logging
import pkgutil
import time
import zlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from types import ModuleType

import numpy as np
import pandas as pd
from scipy.special import bdtr, chdtr

from experiments.coverage.harness import Case, Generator, judge, replicate
from rbmcli.kernels.compile_clock import working_clock

LEAST_OVERALL = 0.93
"""The share of all `ok` rows that must hold."""
LEAST_FOR_A_MODEL = 0.90
"""No row of any model may be significantly below this."""
LEAST_UNSUSPECTED = 0.92
"""A model below this gets more runs. A chosen case that is still below it after `MOST_RUNS` misses."""
MOST_PADDING = 4.0
MOST_RUNS = 256

TOLERANCES = ("1%", "3%", "10%")
"""Taken in turn by the models whose generator sets none. The first is the default."""

_NOMINAL = 0.95
# Hundreds of models are each tested several times, so a verdict needs strong evidence and a suspicion little.
_SIGNIFICANT, _SUSPICIOUS = 1e-3, 0.05
_RUNS_FOR_AN_RMSE = 4
# A run that takes longer is counted as unfinished.
_MOST_SECONDS = 60


@dataclass(frozen=True)
class Trial:
    """A case, with its place in the study."""

    family: str
    case: Case
    seed: int
    drawn: bool
    """Whether a generator drew it. Otherwise it was chosen by hand."""


@dataclass(frozen=True)
class Effort:
    first_runs: int
    first_seconds: float
    """A slow model gets fewer first runs, so as to take about this long."""
    most_seconds: float
    """After this, a model that still looks bad is left open."""


@dataclass(frozen=True)
class Finding:
    trial: Trial
    verdict: str
    """`ok`, `MISS`, or `open` where time ran out first."""
    first: pd.DataFrame
    """The scores of the first runs. Only these are pooled, since later ones are made because of them."""
    scores: pd.DataFrame
    seconds: float
    error: str = ""


def families() -> dict[str, ModuleType]:
    """The modules of this package that list `CASES` or `GENERATORS`."""
    names = (module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)]))
    modules = {name: importlib.import_module(f"{__package__}.{name}") for name in names if name[0] != "_"}
    return {name: module for name, module in modules.items() if {"CASES", "GENERATORS"} & set(vars(module))}


def chosen_trials(modules: dict[str, ModuleType], seed: int) -> list[Trial]:
    return [
        Trial(family, case, seed, drawn=False)
        for family, module in modules.items()
        for case in getattr(module, "CASES", ())
    ]


def drawn_trials(
    modules: dict[str, ModuleType], seed: int, models: int, tolerances: Sequence[str] = TOLERANCES
) -> list[Trial]:
    """At least `models`, the same number from each generator."""
    generators = [(name, g) for name, module in modules.items() for g in getattr(module, "GENERATORS", ())]
    each = -(-models // max(len(generators), 1))
    return [
        Trial(family, _draw(generator, seed, number, tolerances), seed, drawn=True)
        for number in range(each)
        for family, generator in generators
    ]


def _draw(generator: Generator, seed: int, number: int, tolerances: Sequence[str]) -> Case:
    """A model depends on the seed, its generator's name and its number, and not on what else is drawn."""
    case = generator(np.random.default_rng([seed, zlib.crc32(generator.__name__.encode()), number]))
    spec = {"tolerance": tolerances[number % len(tolerances)], **case.spec}
    return replace(case, name=f"{generator.__name__} {number + 1}: {case.name}", spec=spec)


def examine(trial: Trial, effort: Effort) -> Finding:
    """Doubles the runs until the model no longer looks bad, or is shown to be."""
    logging.getLogger("rbmcli").setLevel(logging.ERROR)
    spent = _stopwatch()
    try:
        rows, runs = _run(trial, 0, 1), 1
        # Each call has an overhead, so the pace is read afresh after each.
        while (more := int(min(runs * effort.first_seconds / spent(), effort.first_runs)) - runs) > 0:
            rows, runs = pd.concat([rows, _run(trial, runs, more)]), runs + more
        first = scores = judge(rows)
        while (verdict := _verdict(scores, trial.drawn, runs >= MOST_RUNS)) == "open":
            if spent() > effort.most_seconds / 2:
                break
            more = min(runs, MOST_RUNS - runs)
            rows, runs = pd.concat([rows, _run(trial, runs, more)]), runs + more
            scores = judge(rows)
    except Exception as error:  # A model that is refused, or that crashes, is a finding like any other.
        return Finding(trial, "MISS", pd.DataFrame(), pd.DataFrame(), spent(), repr(error))
    return Finding(trial, verdict, first, scores, spent())


def _stopwatch() -> Callable[[], float]:
    """Seconds of work from now. The wall clock leaves out compiling, and the CPU's other programs."""
    wall, cpu = working_clock(), time.process_time()
    return lambda: max(min(working_clock() - wall, time.process_time() - cpu), 1e-3)


def _run(trial: Trial, done: int, runs: int) -> pd.DataFrame:
    spec = {"max_seconds": _MOST_SECONDS, **trial.case.spec, "seed": trial.seed * MOST_RUNS + done}
    return replicate(replace(trial.case, spec=spec), runs, workers=1)


def _verdict(scores: pd.DataFrame, drawn: bool, last: bool) -> str:
    judged = scores[scores["runs"] > 0]
    verdicts = {_verdict_on_one(rows, drawn, last) for _, rows in judged.groupby("estimator")}
    return next((verdict for verdict in ("MISS", "open") if verdict in verdicts), "ok")


def _verdict_on_one(rows: pd.DataFrame, drawn: bool, last: bool) -> str:
    """For one estimator. Each chance is that of the worst row, times the number of rows."""
    held, runs = rows["held"], rows["runs"]
    padding = rows["padding"].where(runs >= _RUNS_FOR_AN_RMSE).fillna(0)
    so_few = {rate: bdtr(held, runs, rate).min() * len(rows) for rate in (LEAST_FOR_A_MODEL, _NOMINAL)}
    with np.errstate(divide="ignore"):
        so_padded = chdtr(runs, runs * (MOST_PADDING / padding) ** 2).min() * len(rows)
    low, padded = pooled([rows]) < LEAST_UNSUSPECTED, padding.max() > MOST_PADDING
    if min(so_few[LEAST_FOR_A_MODEL], so_padded) < _SIGNIFICANT and runs.max() > 1 / (1 - LEAST_FOR_A_MODEL):
        return "MISS"
    if last:
        return "MISS" if padded or (low and not drawn) else "ok"
    return "open" if low or padded or so_few[_NOMINAL] < _SUSPICIOUS else "ok"


def pooled(scores: Iterable[pd.DataFrame]) -> float:
    """The share of `ok` rows that held."""
    counts = pd.concat(scores)[["held", "runs"]].sum()
    return counts["held"] / counts["runs"] if counts["runs"] else float("nan")
