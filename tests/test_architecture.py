import ast
import re
import subprocess
import sys

import pytest

from tests.support import ROOT

# A layer may import itself and those before it.
LAYERS = [
    "version", "arrays", "errors", "limits", "kernels", "formula", "inputs", "models", "estimators", "plugin",
    "registry", "spec", "results", "runner", "report", "cli", "__main__", "__init__",
]  # fmt: skip
SOURCES = sorted((ROOT / "rbmcli").rglob("*.py"))


def layer_of(path):
    return path.relative_to(ROOT).with_suffix("").parts[1]


def imported_layers(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            assert not getattr(node, "level", 0), f"{path} has a relative import"
            names = (f"{prefix}{alias.name}".split(".") for alias in node.names)
            yield from (name[1] for name in names if name[0] == "rbmcli" and len(name) > 1)


def test_imports_go_one_way():
    upward = [
        f"{path.relative_to(ROOT)} imports {imported}"
        for path in SOURCES
        for imported in imported_layers(path)
        if LAYERS.index(imported) > LAYERS.index(layer_of(path))
    ]
    assert not upward


def test_kernels_know_only_arrays():
    imported = {layer for path in SOURCES if layer_of(path) == "kernels" for layer in imported_layers(path)}
    assert imported == {"kernels", "arrays"}


def test_a_family_of_kernels_calls_only_itself_and_the_shared_ones():
    """The cache of compiled code relies on it: see `cache_folder`."""
    root = ROOT / "rbmcli" / "kernels"
    families = {folder.name for folder in root.iterdir() if folder.is_dir()} - {"random", "__pycache__"}
    for path in root.rglob("*.py"):
        named = set(re.findall(r"rbmcli\.kernels(?:\.| import )(\w+)", path.read_text(encoding="utf-8")))
        assert named & families <= {path.parent.name}, path


@pytest.mark.parametrize("option", ["--help", "--version"])
def test_help_imports_nothing_heavy(option):
    command = [sys.executable, "-X", "importtime", "-m", "rbmcli", option]
    ending = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in ending.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numba", "pandas", "scipy", "matplotlib"}
