"""`python -m experiments.benchmarks [NAME...]` runs each benchmark in a process of its own."""

from __future__ import annotations

import pkgutil
import subprocess
import sys
import time
from pathlib import Path

from rbmcli.results.manifest import cpu
from rbmcli.runner.executors import usable_cores

_NOT_BENCHMARKS = {"__main__", "earlier_release", "measuring"}


def main() -> None:
    found = [module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)])]
    processor, failed = cpu(), False
    print(f"{processor['name']}, {processor['vector_bits']}-bit vectors, {usable_cores()} cores")
    for name in sys.argv[1:] or sorted(set(found) - _NOT_BENCHMARKS):
        print(f"\n== {name}", flush=True)
        started = time.perf_counter()
        failed |= subprocess.run([sys.executable, "-m", f"{__package__}.{name}"], check=False).returncode != 0
        print(f"({name} took {time.perf_counter() - started:.0f} s)", flush=True)
    sys.exit(failed)


if __name__ == "__main__":
    main()
