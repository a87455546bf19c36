"""The command from start to finish: its time beside the bare imports, and its peak memory."""

from __future__ import annotations

import compileall
import tempfile

from experiments.benchmarks.measuring import Usage, in_new_process

IMPORTS = "import typer, numpy, scipy.special, numba, pydantic, yaml, rich.console, pandas, pyarrow.parquet"


def run(spec: str, *settings: str) -> Usage:
    """Into an empty folder, so that nothing is resumed."""
    with tempfile.TemporaryDirectory() as out:
        options = (word for setting in settings for word in ("--set", setting))
        return in_new_process("-m", "rbmcli", "run", f"configs/{spec}.yaml", "--out", out, *options)


def main() -> None:
    # As an install does, and as the dependencies' installs did.
    compileall.compile_dir("rbmcli", quiet=1)
    run("tandem")
    run("symmetric_d200", "samples=100")
    pairs = [(in_new_process("-c", IMPORTS).cpu_seconds, run("tandem").cpu_seconds) for _ in range(3)]
    imports, small = map(min, zip(*pairs, strict=True))
    print(f"a small spec again: {small:.2f} CPU s, {small / imports:.2f} times the imports ({imports:.2f})")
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
        seconds, cpu_seconds, megabytes = run(*arguments)
        print(f"{name}: {seconds:.1f} s, {cpu_seconds:.1f} CPU s, peak {megabytes:.0f} MB")


if __name__ == "__main__":
    main()
