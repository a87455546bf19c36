"""Release 0.1.0, unpacked from the repository's history, as a baseline to run beside today's code."""

from __future__ import annotations

import compileall
import contextlib
import shutil
import subprocess
import tempfile
import tomllib
from collections.abc import Iterator
from pathlib import Path

COMMIT = "fda2e0f"


@contextlib.contextmanager
def unpacked() -> Iterator[Path]:
    """A folder in which Python imports that release, and finds its models and estimators."""
    with tempfile.TemporaryDirectory() as name:
        folder, archive = Path(name), Path(name, "release.tar")
        wanted = "rbmcli", "configs", "pyproject.toml"
        if subprocess.run(["git", "archive", "-o", archive, COMMIT, *wanted], check=False).returncode:
            raise SystemExit(f"This benchmark needs a clone whose history holds commit {COMMIT}.")
        shutil.unpack_archive(archive, folder)
        _register(folder)
        compileall.compile_dir(folder / "rbmcli", quiet=1)
        yield folder


def _register(folder: Path) -> None:
    """Of two distributions with one name, Python takes the entry points of the first on its path."""
    project = tomllib.loads((folder / "pyproject.toml").read_text())["project"]
    (metadata := folder / f"{project['name']}-0.1.0.dist-info").mkdir()
    (metadata / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {project['name']}\nVersion: 0.1.0\n")
    with (metadata / "entry_points.txt").open("w") as file:
        for group, entries in project["entry-points"].items():
            print(
                f"[{group}]", *(f"{key} = {target}" for key, target in entries.items()), sep="\n", file=file
            )
