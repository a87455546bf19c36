"""The record of what was run, by which software, on which processor."""

from __future__ import annotations

import contextlib
import functools
import json
import platform
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rbmcli.errors import Place, SpecError
from rbmcli.inputs.given import recorded
from rbmcli.results.tables import cell
from rbmcli.spec.experiment import Experiment
from rbmcli.version import VERSION

FORMAT_VERSION = 1
MANIFEST = "manifest.json"


def build_manifest(experiment: Experiment, seed: int, ids: list[str], command: str | None) -> dict[str, Any]:
    """The record of a run before it has results. `ids` are those of the experiment's tasks."""
    tasks = {
        id_: {"estimator": task.estimator_name, "options": task.options.model_dump(mode="json")}
        for task, id_ in zip(experiment.tasks, ids, strict=True)
    }
    return {
        "format_version": FORMAT_VERSION,
        "name": experiment.name,
        "command": command,
        "seed": cell(seed),
        "spec": json.loads(json.dumps({**experiment.resolved, "seed": cell(seed)}, default=recorded)),
        "input_notes": list(experiment.notes),
        "versions": versions(),
        "cpu": cpu(),
        "tasks": tasks,
    }


def versions() -> dict[str, str]:
    libraries = {name: __import__(name).__version__ for name in ("numpy", "scipy", "numba", "pandas")}
    return {"rbmcli": VERSION, "python": sys.version.split()[0], **libraries}


@functools.cache
def cpu() -> dict[str, Any]:
    """What the manifest records of the processor, on which the last digits depend."""
    from llvmlite import binding

    name, features = platform.processor(), {}
    with contextlib.suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        name = next(line for line in lines if line.startswith("model name")).partition(":")[2].strip()
    with contextlib.suppress(RuntimeError):
        features = binding.get_host_cpu_features()
    bits = 512 if features.get("avx512f") else 256 if features.get("avx2") else 128
    return {"name": name, "machine": platform.machine(), "vector_bits": bits}


def read_manifest(folder: Path) -> dict[str, Any] | None:
    """None if there is none. One that is damaged, or from a newer format, is refused."""
    path = folder / MANIFEST
    try:
        manifest = json.loads(path.read_bytes())
        if (version := int(manifest["format_version"])) <= FORMAT_VERSION:
            _check_shape(manifest)
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError as error:
        problem = f"this cannot be read ({error.strerror})"
        raise SpecError(
            problem, "Get the right to read it, or use another folder", place=Place(str(path))
        ) from None
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
        raise DamagedManifest(
            "this is not a manifest that rbm wrote",
            "Restore it, or run with --fresh, which sets the old results aside",
            place=Place(str(path)),
        ) from None
    if version > FORMAT_VERSION:
        raise SpecError(
            f"these results are in format version {version}, and this release reads up to {FORMAT_VERSION}",
            "Upgrade rbmcli, or choose another --out; the folder was left untouched",
            ("format_version",),
            Place(str(path)),
        )
    return manifest


def _check_shape(manifest: dict[str, Any]) -> None:
    int(manifest["seed"])
    lists = [
        manifest.get(key, []) for key in ("tables", "notes", "warnings", "input_notes", "model_warnings")
    ]
    lists += {**manifest.get("text_columns", {})}.values()
    mappings = [manifest[key] for key in ("spec", "tasks")]
    if not all(isinstance(part, dict) for part in mappings) or not all(isinstance(p, list) for p in lists):
        raise TypeError
    if not all(isinstance(text, str) for part in lists for text in part):
        raise TypeError


def table_files(manifest: Mapping[str, Any]) -> dict[str, str]:
    """The other tables' file names. A manifest cannot point outside its folder."""
    return {name: f"{Path(name).name}.csv" for name in manifest.get("tables", ["levels"])}


class DamagedManifest(SpecError):
    """A manifest that says nothing, as opposed to one that a newer release wrote."""
