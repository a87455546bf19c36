"""Runs error-against-cost.yaml and prints each estimator's slope of log RMSE against log cost."""

from pathlib import Path

import numpy as np

import rbmcli

THEORY = {"euler": -1 / 3, "debiased": -1 / 2, "exact": -1 / 2}


def main() -> None:
    rows = rbmcli.run(Path(__file__).with_name("error-against-cost.yaml"), workers=1)
    rows["squared_error"] = (rows.estimate - rows.truth) ** 2
    for estimator, runs in rows.groupby("estimator"):
        points = runs.groupby("samples")[["cost", "squared_error"]].mean()
        slope = np.polyfit(np.log(points.cost), np.log(points.squared_error) / 2, 1)[0]
        print(f"{estimator:9} slope {slope:.3f}, against {THEORY[estimator]:.3f} in theory")


if __name__ == "__main__":
    main()
