"""The command from start to finish: its time beside the bare imports, and its peak memory."""

from __future__ import annotations

import compileall
import tempfile

from experiments.benchmarks.measuring import in_new_process

IMPORTS = "import typer, numpy, scipy.special, numba, pydantic, yaml, rich.console, pandas, pyarrow.parquet"


def run(spec: str, *settings: str) -> tuple[float, float]:
    """Into an empty folder, so that nothing is resumed."""
    with tempfile.TemporaryDirectory() as out:
        options = (word for setting in settings for word in ("--set", setting))
        return in_new_process("-m", "rbmcli", "run", f"configs/{spec}.yaml", "--out", out, *options)


def main() -> None:
    # As an install does, and as the dependencies' installs did.
    compileall.compile_dir("rbmcli", quiet=1)
    run("tandem")
    run("symmetric_d200", "samples=100")
    pairs = [(in_new_process("-c", IMPORTS)[0], run("tandem")[0]) for _ in range(7)]
    imports, small = map(min, zip(*pairs, strict=True))
    print(f"a small spec again: {small:.2f} s, {small / imports:.2f} times the imports ({imports:.2f} s)")
    cases = {
        "the headline": ("symmetric_d200",),
        "ten million samples": (
            "symmetric_d200",
            "model.dim=5",
            "estimators.mlmc.epsilon=0.2",
            "samples=1e7",
        ),
        "ergodic, d = 2,000, all means": (
            "symmetric_d200",
            "model.dim=2000",
            "estimators=ergodic",
            "measures=y",
            "tolerance=0.02",
        ),
    }
    for name, arguments in cases.items():
        seconds, megabytes = run(*arguments)
        print(f"{name}: {seconds:.1f} s, peak {megabytes:.0f} MB")


if __name__ == "__main__":
    main()
