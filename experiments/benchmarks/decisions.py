"""What shared random numbers save, and how soon and how surely `rbm optimise` finds the cheapest plan."""

import logging
import math
import tempfile
from typing import Any

import numpy as np

from experiments.benchmarks.measuring import in_new_process, timed
from experiments.jackson_plans import clear_staffing
from rbmcli.results.tables import Results
from rbmcli.runner.executors import open_executor
from rbmcli.runner.experiment import run_experiment
from rbmcli.search.optimise import run_search
from rbmcli.spec.experiment import load
from rbmcli.spec.optimise import load_problem

PROBLEMS, TOLERANCE = 100, 0.01


def _spec(path: str) -> dict[str, Any]:
    return load(path).resolved


def _run(spec: dict[str, Any]) -> Results:
    with open_executor(None) as executor:
        return run_experiment(load({"seed": 1, **spec}), executor, None)


def _search(spec: Any) -> Results:
    with open_executor(None) as executor:
        return run_search(load_problem(spec), executor, None)


def pairing() -> None:
    """Two independent runs, each within the same half-width over the root of 2, are the baseline."""
    desk = {"name": "desk", "servers": 10, "arrival_rate": 9, "service_mean": 1}
    cases = {
        "tandem RBM, one drift": (
            _spec("configs/tandem.yaml")["model"],
            "steady",
            "y2",
            "model.drift.1",
            -1.05,
        ),
        "tandem RBM at time 3": (_spec("configs/tandem.yaml")["model"], 3, "y2", "model.drift.1", -1.05),
        "M/M/10, the service time": (
            {"kind": "network", "stations": [desk]},
            "steady",
            "wait",
            "model.stations.desk.service_mean",
            0.95,
        ),
    }
    print("Random inputs for a 5% change: independent runs, paired, ratio")
    for name, (model, time, measure, key, value) in cases.items():
        spec = {"model": model, "time": time, "measures": [measure]}
        paired = _run({**spec, "scenarios": {"now": {}, "then": {key: value}}, "tolerance": "0.1%"})
        [row] = paired.tables["differences"].itertuples()
        half_width = (row.ci_high - row.ci_low) / 2
        # A run to that half-width would take minutes, so a shorter one is scaled by the square law.
        alone = _run({**spec, "tolerance": "0.3%"}).estimates.iloc[0]
        apart = 2 * alone.cost * ((alone.ci_high - alone.ci_low) / 2 / (half_width / math.sqrt(2))) ** 2
        print(f"  {name:28} {apart:9.2g} {row.cost:9.2g} {apart / row.cost:6.0f}")


def commands() -> None:
    print("Seconds for the whole command: `rbm run` of one plan, `rbm optimise`")
    for config in ("configs/staffing.yaml", "configs/rota.yaml"):
        seconds = []
        for command in ("run", "run", "optimise"):
            with tempfile.TemporaryDirectory() as out:
                seconds.append(in_new_process("-m", "rbmcli", command, config, "--out", out)[0])
        print(f"  {config:28} {seconds[1]:6.1f} {seconds[2]:6.1f}")


def against_enumeration(stations: int, choices: int, problems: int) -> None:
    found, seconds = 0, []
    for seed in range(problems):
        problem = clear_staffing(np.random.default_rng([stations, seed]), stations, choices, TOLERANCE)
        taken, results = timed(lambda spec=problem.spec, seed=seed: _search({**spec, "seed": seed}))
        found += results.tables["optimum"]["objective"].tolist() == [problem.cheapest]
        seconds.append(taken)
    print(
        f"Jackson networks of {stations} stations, {choices**stations:,} plans: the cheapest in {found} of "
        f"{problems}, in {np.median(seconds):.1f} s at the median and {max(seconds):.1f} s at most"
    )


def main() -> None:
    logging.getLogger("rbmcli").setLevel(logging.ERROR)
    pairing()
    commands()
    against_enumeration(stations=6, choices=10, problems=5)
    against_enumeration(stations=3, choices=7, problems=PROBLEMS)


if __name__ == "__main__":
    main()
