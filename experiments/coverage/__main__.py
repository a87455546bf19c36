"""`python -m experiments.coverage [FAMILY...]`. Exits 1 if a model misses, or too few rows hold in all."""

from __future__ import annotations

import argparse
import functools
import multiprocessing
import secrets
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor

import pandas as pd

from experiments.coverage import study
from experiments.coverage.study import Effort, Finding, Trial
from rbmcli.runner.executors import usable_cores

_FULL = Effort(first_runs=40, first_seconds=1.5, most_seconds=40)
_SHORT = Effort(first_runs=10, first_seconds=0.4, most_seconds=8)


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", help=f"any of: {', '.join(study.families())}")
    parser.add_argument("--seed", type=int, default=secrets.randbelow(10**6), help="drawn if not given")
    parser.add_argument("--models", type=int, default=300, help="the least number of random models")
    parser.add_argument("--only", choices=["drawn", "chosen"], help="random models, or hand-picked cases")
    parser.add_argument("--case", default="", help="only models whose name holds this text")
    parser.add_argument("--short", action="store_true", help="fewer runs of each model")
    parser.add_argument("--seeds", type=int, help="this many first runs of each model, however slow")
    parser.add_argument("--workers", type=int, default=usable_cores())
    parser.add_argument("--verbose", action="store_true", help="print every model, and each spec that misses")
    return parser.parse_args()


def _trials(arguments: argparse.Namespace) -> list[Trial]:
    known = study.families()
    modules = {name: known[name] for name in arguments.families or known}
    trials = [] if arguments.only == "drawn" else study.chosen_trials(modules, arguments.seed)
    if arguments.only != "chosen":
        trials += study.drawn_trials(modules, arguments.seed, arguments.models)
    return [trial for trial in trials if arguments.case in trial.case.name]


def _findings(trials: list[Trial], effort: Effort, workers: int) -> Iterator[Finding]:
    """On processes, because the many small runs spend most of their time in Python."""
    examine = functools.partial(study.examine, effort=effort)
    if workers == 1:
        yield from map(examine, trials)
        return
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
        yield from pool.map(examine, trials)


def _lines(finding: Finding) -> Iterator[str]:
    case = finding.trial.case
    head = f"{finding.verdict:4} {finding.trial.family}, {case.name}"
    if finding.error:
        yield f"{head}: {finding.error}"
        return
    for estimator, rows in finding.scores.groupby("estimator", sort=False):
        worst = rows.sort_values("coverage").iloc[0]
        others = "".join(f"{n} {kind}, " for kind in ("doubtful", "unfinished") if (n := rows[kind].sum()))
        yield (
            f"{head}, {estimator}: {study.pooled([rows]):.1%} held "
            f"(least {worst['held']} of {worst['runs']}, {worst['row']}), {others}"
            f"half-width up to {rows['padding'].max():.1f} RMSE, "
            f"cost {rows['cost'].mean():.1e}, {finding.seconds:.1f} s"
        )


def _totals(findings: list[Finding]) -> dict[str, object]:
    scores = [finding.first for finding in findings if not finding.error]
    counts = pd.concat([pd.DataFrame(columns=["runs", "doubtful", "unfinished"]), *scores])
    return {
        "models": len(findings),
        "ok rows": counts["runs"].sum(),
        "held": f"{study.pooled(scores):.1%}" if scores else "",
        "doubtful": counts["doubtful"].sum(),
        "unfinished": counts["unfinished"].sum(),
        "open": sum(finding.verdict == "open" for finding in findings),
        "missed": sum(finding.verdict == "MISS" for finding in findings),
        "seconds": round(sum(finding.seconds for finding in findings)),
    }


def _summarise(title: str, findings: list[Finding]) -> bool:
    """Prints a row for each family, and says whether the models pass."""
    if not findings:
        return True
    names = dict.fromkeys(finding.trial.family for finding in findings)
    groups = {name: [f for f in findings if f.trial.family == name] for name in names} | {"all": findings}
    print(
        f"\n{title}\n{pd.DataFrame({name: _totals(group) for name, group in groups.items()}).T.to_string()}"
    )
    if any(finding.verdict == "MISS" for finding in findings):
        return False
    return study.pooled(finding.first for finding in findings) >= study.LEAST_OVERALL


def main() -> None:
    arguments = _arguments()
    effort = _SHORT if arguments.short else _FULL
    if arguments.seeds:
        effort = Effort(min(arguments.seeds, study.MOST_RUNS), float("inf"), effort.most_seconds)
    print(f"Seed {arguments.seed}. Repeat these models with --seed {arguments.seed}.", flush=True)
    findings = []
    for finding in _findings(_trials(arguments), effort, arguments.workers):
        findings.append(finding)
        if arguments.verbose or finding.verdict != "ok":
            print(*_lines(finding), sep="\n", flush=True)
        if arguments.verbose and finding.verdict == "MISS":
            print(f"     {finding.trial.case.spec}")
    chosen = _summarise("Chosen cases", [f for f in findings if not f.trial.drawn])
    drawn = _summarise("Random models", [f for f in findings if f.trial.drawn])
    sys.exit(0 if findings and chosen and drawn else 1)


if __name__ == "__main__":
    main()
