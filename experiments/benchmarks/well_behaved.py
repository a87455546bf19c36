"""What the allowances for rare outcomes cost on models that need none: today's code beside release 0.1.0.

Each model runs to the default tolerance with its default estimator. The target is at most 15% more cost,
which counts random inputs. CPU time is shown too, since a check that draws nothing still takes some.
"""

from __future__ import annotations

import json
import subprocess
import sys
from pathlib import Path
from typing import Any

from experiments import models
from experiments.benchmarks import earlier_release

MOST_RATIO = 1.15
# Enough that the mean cost, which moves in doublings of a batch, is good to a few per cent.
_RUNS = 16

# It reads specs, and prints the mean cost and CPU seconds of each, without compilation.
_TIMED_RUNS = f"""
import json, sys, time, rbmcli
for spec in json.load(sys.stdin):
    rbmcli.run({{**spec, "seed": 0}}, workers=1)
    started = time.process_time()
    rows = rbmcli.run({{**spec, "seed": 1, "replications": {_RUNS}}}, workers=1)
    assert set(rows["status"]) == {{"ok"}}
    print(rows["cost"].mean(), (time.process_time() - started) / {_RUNS})
"""


def _exponential(mean: float) -> dict[str, Any]:
    return {"dist": "exponential", "mean": mean}


_RATE = "0.75 + 0.5 * cos(pi * t / 50)"
_QUEUE = {"kind": "gg1", "interarrival": _exponential(1), "service": _exponential(0.7)}
_MARKOV = {"kind": "markov", "transition": [[0.5, 0.5, 0], [0.3, 0.4, 0.3], [0, 0.6, 0.4]]}
_GARCH = {"kind": "garch", "w": 1.76e-6, "alpha": 0.06, "beta": 0.9}
_CUSTOM = {"kind": "custom", "file": "configs/autoregression.py", "params": {"keep": 0.6}}
_STOCK = {"kind": "sde", "drift": "0.05 * y", "volatility": "0.2 * y", "start": 1}

SPECS: dict[str, dict[str, Any]] = {
    "Harrison's tandem": {"model": models.HARRISON_TANDEM},
    "Harrison's tandem, y^2 and a tail": {"model": models.HARRISON_TANDEM, "measures": ["y1^2", "y2 > 1"]},
    "Harrison's tandem at time 1": {"model": models.HARRISON_TANDEM, "time": 1},
    "symmetric, d = 20": {"model": {"kind": "symmetric", "dim": 20}, "measures": ["mean(y)"]},
    "European call": {"model": _STOCK, "time": 1, "measures": ["pos(y - 1)"]},
    "Ornstein-Uhlenbeck, y^2": {
        "model": {"kind": "sde", "drift": "-2 * y", "volatility": 0.5, "start": 3},
        "time": 1,
        "measures": ["y^2"],
    },
    "M/M/1": {"model": _QUEUE, "measures": ["y", "y > 5"]},
    "M/M/1 after 100 customers": {"model": _QUEUE, "time": 100},
    "fork-join": {"model": {**_QUEUE, "kind": "fork-join", "service": [_exponential(0.6)] * 2}},
    "gtd1 at step 1,000": {"model": {"kind": "gtd1", "rate": _RATE}, "time": 1000},
    "gtd1 in steady state": {"model": {"kind": "gtd1", "rate": 0.7}},
    "mtgi1 at time 100": {"model": {"kind": "mtgi1", "rate": _RATE, "service": _exponential(1)}, "time": 100},
    "garch at step 1,250": {"model": _GARCH, "time": 1250, "measures": ["y > 4.4e-5"]},
    "garch in steady state": {"model": _GARCH},
    "finite chain": {"model": _MARKOV, "measures": ["y", "y == 3"]},
    "finite chain at step 10": {"model": _MARKOV, "time": 10},
    "autoregression at step 1,000": {"model": _CUSTOM, "time": 1000, "measures": ["y^2"]},
    "autoregression in steady state": {"model": _CUSTOM, "measures": ["y^2"]},
}


def _work(folder: Path) -> list[list[float]]:
    """For each spec, the mean cost and CPU seconds of the code in this folder."""
    command, specs = [sys.executable, "-c", _TIMED_RUNS], json.dumps(list(SPECS.values()))
    output = subprocess.run(command, input=specs, cwd=folder, check=True, stdout=subprocess.PIPE, text=True)
    return [list(map(float, line.split())) for line in output.stdout.splitlines()]


def main() -> None:
    with earlier_release.unpacked() as release:
        before, after = _work(release), _work(Path.cwd())
    print(f"{'':<36}{'cost':>9}{'today':>9}{'ratio':>7}{'CPU ms':>9}{'today':>7}{'ratio':>7}")
    worst = 0.0
    for name, (cost, seconds), (new_cost, new_seconds) in zip(SPECS, before, after, strict=True):
        worst = max(worst, new_cost / cost)
        print(
            f"{name:<36}{cost:>9.2g}{new_cost:>9.2g}{new_cost / cost:>7.2f}"
            f"{1e3 * seconds:>9.0f}{1e3 * new_seconds:>7.0f}{new_seconds / seconds:>7.2f}"
        )
    print(f"The largest ratio of costs is {worst:.2f}, and the target is at most {MOST_RATIO}.")
    sys.exit(worst > MOST_RATIO)


if __name__ == "__main__":
    main()
