"""Today's code beside release 0.1.0, in CPU seconds: the first run on a machine, and a large model."""

from __future__ import annotations

import compileall
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from experiments import models
from experiments.benchmarks import earlier_release
from experiments.benchmarks.measuring import in_new_process

# It reads two specs. The first compiles the kernels, and the second is timed.
_TIMED_RUN = """
import pickle, sys, time, rbmcli
small, spec = pickle.load(sys.stdin.buffer)
rbmcli.run(small)
started = time.process_time()
rows = rbmcli.run(spec)
assert set(rows["status"]) == {"ok"}
print(time.process_time() - started)
"""


def first_run(folder: Path) -> tuple[float, float]:
    """The whole command with nothing compiled, and how much of that a second run saves."""
    with tempfile.TemporaryDirectory() as scratch:
        command = "-m", "rbmcli", "run", "configs/tandem.yaml", "--out"
        cold, warm = (
            in_new_process(*command, Path(scratch, out), folder=folder, RBM_CACHE_DIR=scratch).cpu_seconds
            for out in ("cold", "warm")
        )
    return cold, cold - warm


def dense(dim: int) -> dict[str, Any]:
    return {"model": models.random_product_form(dim, 3), "tolerance": "5%", "seed": 1}


def run(small: dict[str, Any], spec: dict[str, Any], folder: Path) -> float:
    """The CPU seconds that `spec` takes with the code in the folder."""
    command, specs = [sys.executable, "-c", _TIMED_RUN], pickle.dumps((small, spec))
    output = subprocess.run(command, input=specs, cwd=folder, check=True, stdout=subprocess.PIPE).stdout
    return float(output)


def compare(name: str, then: float, now: float) -> None:
    print(f"{name:<46}{then:>8.2f}{now:>8.2f}{then / now:>8.1f}", flush=True)


def main() -> None:
    # As an install does.
    compileall.compile_dir("rbmcli", quiet=1)
    with earlier_release.unpacked() as release:
        folders = release, Path.cwd()
        print(f"{'':<46}{'0.1.0':>8}{'today':>8}{'ratio':>8}")
        whole, compiling = zip(*map(first_run, folders), strict=True)
        compare("first run of configs/tandem.yaml", *whole)
        compare("  of which compiling", *compiling)
        compare("ergodic, dense, d = 500, to 5%", *(run(dense(60), dense(500), each) for each in folders))


if __name__ == "__main__":
    main()
