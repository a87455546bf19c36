"""Exact draws of an RBM: their rate and work, beside the paper's uniform refinement under a cap.

Work is the number of intervals of time that a draw ends with. Rates are per CPU-second on one core.
"""

from __future__ import annotations

import time
from dataclasses import dataclass

import numpy as np

from rbmcli.arrays import Array
from rbmcli.estimators.reflected.exact import draw_with_work
from rbmcli.estimators.stream import Stream
from rbmcli.models.reflected.symmetric import Symmetric

LOCAL_CAP = 1_000_000
PAIR = Symmetric(dim=2, r=0.5, rho=0.5)
UNIFORM_CAP = 50_000
# The model, and the number of draws by our refinement and by the paper's.
CASES = {
    "d = 2, r = 0.5, rho = 0.5": (PAIR, 2000, 20),
    "d = 10, beta = 0.8": (Symmetric(dim=10, beta=0.8), 50, 2),
    "d = 10, r = 0.5/9, rho = 0.5": (Symmetric(dim=10, r=0.5 / 9, rho=0.5), 20, 2),
}


@dataclass(frozen=True)
class Timing:
    seconds: float
    work: Array
    capped: int

    @property
    def rate(self) -> float:
        """Draws that ended within the cap, per second."""
        return (len(self.work) - self.capped) / self.seconds

    def quantile(self, share: float) -> str:
        if share * len(self.work) > len(self.work) - self.capped:
            return "over the cap"
        return f"{np.quantile(self.work, share):,.0f}"

    def __str__(self) -> str:
        work = f"work: median {self.quantile(0.5)}, 99% {self.quantile(0.99)}, most {self.quantile(1.0)}"
        return f"{self.rate:7.3g} draws/s; {work}; {self.capped} of {len(self.work):,} capped"


def measure(model: Symmetric, horizon: float, count: int, cap: int = LOCAL_CAP, local: bool = True) -> Timing:
    started = time.process_time()
    draws, work = draw_with_work(model.process(), horizon, count, Stream(("benchmark",)), cap, local)
    return Timing(time.process_time() - started, work, draws.capped)


def main() -> None:
    measure(PAIR, 1.0, 1)
    for name, (model, count, uniform_count) in CASES.items():
        local = measure(model, 1.0, count)
        uniform = measure(model, 1.0, uniform_count, UNIFORM_CAP, local=False)
        print(f"{name}, T = 1")
        print(f"  local   {local}\n  uniform {uniform} at {UNIFORM_CAP:,}", flush=True)
    timings = {horizon: measure(PAIR, horizon, 500) for horizon in (1.0, 10.0, 100.0, 1000.0)}
    ratios = (f"{timings[1.0].rate / timing.rate:.2f} at T = {t:g}" for t, timing in timings.items())
    print(f"d = 2, time per draw relative to T = 1: {', '.join(ratios)}")


if __name__ == "__main__":
    main()
