"""Runs every spec under experiments/, writes a report, and keeps a table of each in results/reference.

Finished work is journalled, so running it again resumes. `--quick` runs the start of each sweep with few
samples, into its own folder, and leaves the reference tables alone.
"""

from __future__ import annotations

import argparse
import subprocess
import sys
from pathlib import Path

from rbmcli.report.comparisons import by_task
from rbmcli.results.csv_format import to_csv
from rbmcli.results.reading import read_results
from rbmcli.spec.experiment import load

REFERENCE = Path("results/reference")
_KEPT = [
    "estimator",
    "measure",
    "runs",
    "estimate",
    "std_error",
    "truth",
    "error",
    "rmse",
    "coverage",
    "cost",
]


def rbm(*arguments: object, quiet: bool = False) -> None:
    command = [sys.executable, "-m", "rbmcli", *map(str, arguments)]
    if status := subprocess.run(
        command, stdout=subprocess.DEVNULL if quiet else None, check=False
    ).returncode:
        sys.exit(status)


def quick_settings(spec: Path) -> list[str]:
    experiment = load(spec)
    settings = [f"replications={min(experiment.replications, 10)}"]
    for key in experiment.swept_keys:
        values = list(dict.fromkeys(task.swept[key] for task in experiment.tasks if key in task.swept))
        settings.append(f"sweep.{key}={values[: 1 if key == 'time' else 3]}")
    if "samples" in experiment.resolved and "samples" not in experiment.swept_keys:
        settings.append(f"samples={max(int(experiment.resolved['samples']) // 5, 2)}")
    return settings


def keep_reference(folder: Path) -> None:
    results = read_results(folder / "estimates.csv")
    table = by_task(results)[[*results.swept_keys, *_KEPT]].dropna(axis="columns", how="all")
    measured = table.columns.intersection(_KEPT[3:])
    table[measured] = table[measured].map(lambda value: float(f"{value:.6g}"))
    (REFERENCE / f"{folder.name}.csv").write_text(to_csv(table), encoding="utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("only", nargs="?", default="", help="only specs whose path holds this text")
    arguments = parser.parse_args()
    out = Path("results/reproduce-quick" if arguments.quick else "results/reproduce")
    for spec in sorted(Path("experiments").glob("*/*.yaml")):
        if arguments.only in str(spec):
            name = f"{spec.parent.name}-{spec.stem}"
            settings = [f"name={name}", *(quick_settings(spec) if arguments.quick else ())]
            rbm("run", spec, "--out", out, *(word for setting in settings for word in ("--set", setting)))
            if not arguments.quick:
                keep_reference(out / name)
    rbm("report", out, "--figures", "pdf", quiet=True)


if __name__ == "__main__":
    main()
