"""`python -m experiments.coverage [FAMILY...] [--seeds N] [--case TEXT]`. Exits 1 if a case misses."""

from __future__ import annotations

import argparse
import importlib
import pkgutil
import sys
import time
from pathlib import Path

from experiments.coverage.harness import LEAST_COVERAGE, MOST_PADDING, Case, judge, replicate


def report(case: Case, seeds: int, workers: int | None) -> bool:
    """A case's coverage is over all its measures; the worst single one is shown beside it."""
    started = time.perf_counter()
    scores, passed = judge(replicate(case, seeds, workers)), True
    for estimator, rows in scores.groupby("estimator", sort=False):
        coverage, padding, worst = rows["coverage"].mean(), rows["padding"].max(), rows["coverage"].idxmin()
        holds = coverage >= LEAST_COVERAGE and padding < MOST_PADDING
        passed &= holds
        print(
            f"{'ok  ' if holds else 'MISS'} {case.name}, {estimator}: coverage {coverage:.1%} "
            f"(least {rows['coverage'][worst]:.1%}, {rows['measure'][worst]}), "
            f"half-width up to {padding:.1f} RMSE, cost {rows['cost'].mean():.1e}, "
            f"{time.perf_counter() - started:.0f} s",
            flush=True,
        )
    return passed


def main() -> None:
    modules = [module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)])]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", default=sorted(set(modules) - {"__main__", "harness"}))
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--case", default="", help="only cases whose name holds this text")
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    cases = [
        case
        for family in arguments.families
        for case in importlib.import_module(f"experiments.coverage.{family}").CASES
        if arguments.case in case.name
    ]
    missed = [case for case in cases if not report(case, arguments.seeds, arguments.workers)]
    sys.exit(1 if missed else 0)


if __name__ == "__main__":
    main()
