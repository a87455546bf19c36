"""`make fingerprints` records what the first batches of the shipped configs hold.

A task's id includes its estimator's `version`. So a task whose id is on record must still give the batches
on record, or resuming would mix old batches with new. Numbers need only be close, as processors round
differently; other random numbers would move them by far more.
"""

import json
import sys
import tempfile
import zlib
from pathlib import Path

import numpy as np

from rbmcli.runner.executors import open_executor
from rbmcli.runner.experiment import run_experiment
from rbmcli.runner.journal import _decode
from rbmcli.spec.experiment import load
from rbmcli.spec.overrides import Override

CONFIGS = sorted((Path(__file__).parent.parent / "configs").glob("*.yaml"))
FOLDER = Path(__file__).parent / "first-batches"

_SHARE_OF_THE_ERROR, _ROUNDING, _SHARE_OF_A_TOTAL = 0.05, 2e-5, 0.01


def quick(config):
    """The config, with little work and a fixed seed."""
    return load(config, [Override.parse(text) for text in ("samples=200", "seed=1", "replications=1")])


def _fingerprint(summary):
    """A checksum of the names and shapes, then a number for each part, with how far that may move."""
    arrays = {name: part.mean for name, part in summary.moments.items()}
    sums = {**summary.totals, **summary.maxima, "cost": summary.cost}
    layout = sorted((name, np.shape(part)) for name, part in [*arrays.items(), *sums.items()])
    numbers = []
    for _, part in sorted(summary.moments.items()):
        size = _size(part.mean)
        squares = part.squares if part.squares.shape == part.mean.shape else part.squares.diagonal(0, -2, -1)
        error = np.sqrt(_size(squares)) / max(part.count, 1)
        numbers.append([size, _SHARE_OF_THE_ERROR * error + _ROUNDING * size])
    total = sum(np.log1p(_size(part)) for part in sums.values())
    numbers.append([total, _SHARE_OF_A_TOTAL * len(sums)])
    return [zlib.crc32(repr(layout).encode()), *([float(f"{a:.7g}"), float(f"{b:.1g}")] for a, b in numbers)]


def _size(values):
    return float(np.abs(np.nan_to_num(values, posinf=0, neginf=0)).sum())


def fingerprints(out, rows):
    """Of the first batch of each series in the journal under `out`, each after the hash of its settings."""
    names, found = dict(zip(rows["task"], rows["estimator"], strict=True)), {}
    for line in next(out.rglob("journal.jsonl")).read_text().splitlines():
        entry = json.loads(line)["entry"]
        series, index, size, settings = entry["batch"].rsplit("/", 3)
        if entry["task"] in names and index == "0":
            batch = f"{names[entry['task']]} {entry['task']} {series}/{size}"
            found[batch] = [settings, *_fingerprint(_decode(entry["summary"]))]
    return found


def recorded(config):
    path = FOLDER / f"{config.stem}.json"
    return json.loads(path.read_text()) if path.exists() else {}


def _same(before, after):
    pairs = zip(before[2:], after[2:], strict=False)
    return before[1] == after[1] and all(abs(a - b) <= slack for (a, slack), (b, _) in pairs)


def unrecorded(old, new):
    """The batches that are not on record as they are now."""
    return [batch for batch in new if batch not in old or not _same(old[batch], new[batch])]


def changed(old, new):
    """Those of them that a resumed run would take for the old ones, since their settings are the same."""
    return [batch for batch in unrecorded(old, new) if batch in old and old[batch][0] == new[batch][0]]


def record(config):
    """Returns the changed batches instead, if there are any."""
    with tempfile.TemporaryDirectory() as out, open_executor(1) as executor:
        new = fingerprints(Path(out), run_experiment(quick(config), executor, Path(out)).estimates)
    old = recorded(config)
    if not (mixed := changed(old, new)) and unrecorded(old, new):
        lines = (f"{json.dumps(batch)}: {json.dumps(new[batch])}" for batch in sorted(new))
        (FOLDER / f"{config.stem}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    return mixed


def main():
    for path in FOLDER.glob("*.json"):
        if path.stem not in [config.stem for config in CONFIGS]:
            path.unlink()
    wanted = [config for config in CONFIGS if config.stem in (sys.argv[1:] or [config.stem])]
    if mixed := [f"{config.name}: {batch}" for config in wanted for batch in record(config)]:
        sys.exit("\n".join(["These batches changed, so raise their estimators' `version`:", *mixed]))


if __name__ == "__main__":
    main()
