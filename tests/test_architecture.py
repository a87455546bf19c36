import ast
import graphlib
import re
import subprocess
import sys

import pytest

from tests.support import ROOT

# A layer may import itself and those before it.
LAYERS = [
    "version", "arrays", "errors", "limits", "kernels", "formula", "inputs", "models", "estimators", "plugin",
    "registry", "spec", "results", "runner", "search", "report", "api", "cli", "__main__", "__init__",
]  # fmt: skip
SOURCES = sorted((ROOT / "rbmcli").rglob("*.py"))


def layer_of(path):
    return path.relative_to(ROOT).with_suffix("").parts[1]


def imported_names(path):
    """Every import counts, those inside functions and under TYPE_CHECKING too."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            assert not getattr(node, "level", 0), f"{path} has a relative import"
            yield from (f"{prefix}{alias.name}" for alias in node.names)


def imported_layers(path):
    names = (name.split(".") for name in imported_names(path))
    return [name[1] for name in names if name[0] == "rbmcli" and len(name) > 1]


def import_cycle(root, package):
    """Modules that import each other in a ring, or None."""
    modules = {
        ".".join(path.relative_to(root).with_suffix("").parts).removesuffix(".__init__"): path
        for path in sorted((root / package).rglob("*.py"))
    }
    graph = {
        module: {name if name in modules else name.rpartition(".")[0] for name in imported_names(path)}
        for module, path in modules.items()
    }
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        return error.args[1]
    return None


def test_no_files_import_each_other():
    assert import_cycle(ROOT, "rbmcli") is None


def test_a_cycle_is_seen_however_it_is_written(tmp_path):
    (package := tmp_path / "ring").mkdir()
    (package / "a.py").write_text("from ring import b")
    (package / "b.py").write_text("import ring.c")
    (package / "c.py").write_text("def late():\n    from ring.a import name")
    assert set(import_cycle(tmp_path, "ring")) == {"ring.a", "ring.b", "ring.c"}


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
