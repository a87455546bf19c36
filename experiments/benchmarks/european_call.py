"""Prices a European call with `adaptive-mlmc` and with QMCPy's CubMLMC, on one core.

Both are asked for the same tolerance at 99% confidence. Time to reach an RMSE goes as its inverse square,
so the ratio of time x MSE is the ratio of times at equal achieved RMSE. QMCPy draws geometric Brownian
motion from its closed form, with no bias; we are given only the drift and the volatility.
"""

import time
from collections.abc import Callable

import numpy as np
import qmcpy
from threadpoolctl import threadpool_limits

import rbmcli

PRICE = 0.104505836
CONFIDENCE = 0.99
SEEDS_BY_TOLERANCE = {1e-3: 100, 3e-4: 30}


def ours(tolerance: float, seed: int) -> float:
    spec = {
        "model": {"kind": "sde", "drift": "0.05 * y", "volatility": "0.2 * y", "start": 1},
        "time": 1,
        "measures": ["exp(-0.05) * pos(y - 1)"],
        "estimators": "adaptive-mlmc",
        "tolerance": tolerance,
        "confidence": CONFIDENCE,
        "seed": seed,
    }
    return float(rbmcli.run(spec, workers=1).estimate.iloc[0])


def theirs(tolerance: float, seed: int) -> float:
    call = qmcpy.FinancialOption(
        qmcpy.IIDStdUniform(seed=seed),
        option="EUROPEAN",
        volatility=0.2,
        start_price=1,
        strike_price=1,
        interest_rate=0.05,
    )
    # Its level differences are 0 for this option, and it fails if left to fit their rates.
    method = qmcpy.CubMLMC(call, abs_tol=tolerance, alpha=1 - CONFIDENCE, alpha0=1, beta0=2, gamma0=1)
    return float(method.integrate()[0])


def measure(name: str, price: Callable[[float, int], float], tolerance: float, seeds: int) -> float:
    """Prints one line, and returns CPU time x MSE."""
    price(0.01, 0)  # Imports and compilation are not timed.
    started = time.process_time()
    errors = np.array([price(tolerance, seed) for seed in range(1, seeds + 1)]) - PRICE
    seconds, mse = (time.process_time() - started) / seeds, np.mean(errors**2)
    within = np.sum(abs(errors) <= tolerance)
    print(f"  {name:6} {seconds:7.3f} s a run, RMSE {np.sqrt(mse):.2e}, {within} of {seeds} within tolerance")
    return float(seconds * mse)


def main() -> None:
    with threadpool_limits(1):
        for tolerance, seeds in SEEDS_BY_TOLERANCE.items():
            print(f"European call to {tolerance:g}")
            ratio = measure("QMCPy", theirs, tolerance, seeds) / measure("rbm", ours, tolerance, seeds)
            print(f"  at equal RMSE, QMCPy takes {ratio:.1f} times as long")


if __name__ == "__main__":
    main()
