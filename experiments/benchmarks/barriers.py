"""How long a diffusion's barriers, passages and walls take to reach 1% on two cores."""

from __future__ import annotations

import functools
import math
import sys
from typing import Any

import rbmcli
from experiments.benchmarks.measuring import timed

MOST_SECONDS = 5.0

_PRICE = {"drift": "0.05 * y", "volatility": "0.2 * y", "start": 100}
_FREE = {"drift": 0.5, "volatility": 1}
_ABSORBED = {**_FREE, "lower": -1, "upper": 1, "walls": "absorb"}
_REFLECTED = {"drift": -0.5, "volatility": 1, "lower": 0, "upper": 1}
# The model, the time, the measure and its right value.
CASES: dict[str, tuple[dict[str, Any], Any, str, float]] = {
    "a price falls to a barrier": (_PRICE, 1, "lowest(y) <= 70", 0.056578),
    "a price is absorbed there": ({**_PRICE, "lower": 70, "walls": "absorb"}, 1, "y <= 70", 0.056578),
    "the time to leave an interval": (_FREE, 20, "first(abs(y) >= 1)", 0.92423),
    "the side on which it leaves": (_FREE, 20, "first(y >= 1) < first(y <= -1)", 0.73106),
    "the time to an absorbing wall": (_ABSORBED, 20, "first(abs(y) >= 1)", 0.92423),
    "the wall on which it ends": (_ABSORBED, "steady", "y >= 1", 0.73106),
    "the mean between reflecting walls": (_REFLECTED, "steady", "y", 1 - 1 / (math.e - 1)),
}


def main() -> None:
    slowest = 0.0
    for name, (model, time, measure, truth) in CASES.items():
        spec = {"model": {"kind": "sde", **model}, "time": time, "measures": [measure], "seed": 1}
        rbmcli.run({**spec, "samples": 100}, workers=2)  # Compilation is not timed.
        seconds, rows = timed(functools.partial(rbmcli.run, {**spec, "tolerance": "1%"}, workers=2))
        slowest = max(slowest, seconds)
        print(f"{name}: {seconds:.2f} s, {rows['status'][0]}, error {rows['estimate'][0] / truth - 1:+.2%}")
    print(f"The slowest took {slowest:.2f} s, and the target is at most {MOST_SECONDS:g}.")
    sys.exit(slowest > MOST_SECONDS)


if __name__ == "__main__":
    main()
