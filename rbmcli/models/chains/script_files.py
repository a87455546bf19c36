"""Finds the user's other files that a chain's Python file imports or names, and imports them from memory."""

from __future__ import annotations

import ast
import builtins
import hashlib
import importlib.machinery
import importlib.util
import os
import sys
import types
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rbmcli import limits
from rbmcli.inputs.text import read_text

_LONGEST_PATH = 255


@dataclass(frozen=True)
class Module:
    name: str
    text: str
    is_package: bool
    path: str = field(compare=False)


class Neighbours:
    """Read from the text alone, so that an import inside a function counts, and nothing needs to run."""

    def __init__(self, text: str, path: Path) -> None:
        self.modules: dict[str, Module] = {}
        self.data: dict[str, str] = {}
        """The hash of each file that a string names."""
        self._script, self._folders = path, [path.parent]
        self._scan(text, package="")

    def _scan(self, text: str, package: str) -> None:
        try:
            nodes = list(ast.walk(ast.parse(text)))
        except (SyntaxError, ValueError, RecursionError):  # Running it reports this, at its line.
            return
        strings = [n.value for n in nodes if isinstance(n, ast.Constant) and isinstance(n.value, str)]
        names = [name for name in strings if 0 < len(name) <= _LONGEST_PATH and name.isprintable()]
        # A folder that the text names may be put on sys.path, or joined to a file's name.
        named = [folder / name for folder in (self._script.parent, Path()) for name in names]
        self._folders += [folder for folder in named if os.path.isdir(folder) and folder not in self._folders]
        for name in names:
            self._hash(name)
        for name in (name for node in nodes for name in _imported(node, package)):
            self._add(name)

    def _hash(self, name: str) -> None:
        """With `.py` added, it may be what `importlib.import_module` is given."""
        paths = (folder / f"{name}{end}" for folder in (*self._folders, Path()) for end in ("", ".py"))
        files = [path for path in paths if os.path.isfile(path) and os.access(path, os.R_OK)]
        digests = {_digest(path) for path in files if not path.samefile(self._script)}
        if digests:
            self.data[name] = " ".join(sorted(digests))

    def _add(self, name: str) -> None:
        parent, _, _ = name.rpartition(".")
        if name in self.modules or _is_installed(name.partition(".")[0]):
            return
        stems = [folder.joinpath(*name.split(".")) for folder in self._folders]
        paths = (path for stem in stems for path in (stem / "__init__.py", stem.with_suffix(".py")))
        if (path := next(filter(os.path.isfile, paths), None)) is None:
            return
        text, is_package = read_text(path, limits.SPEC_BYTES), path.name == "__init__.py"
        self.modules[name] = Module(name, text, is_package, os.path.abspath(path))
        while parent:
            self._add(parent)
            self.modules.setdefault(parent, Module(parent, "", True, os.path.abspath(path.parent)))
            parent = parent.rpartition(".")[0]
        self._scan(text, name if is_package else name.rpartition(".")[0])


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _imported(node: ast.AST, package: str) -> Iterator[str]:
    """Every name that the statement may import as a module."""
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom) and node.level <= len(package and package.split(".")):
        base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
        yield from (base, *(f"{base}.{alias.name}" for alias in node.names if alias.name != "*"))


def _is_installed(name: str) -> bool:
    """A file called queue.py or numpy.py does not hide the real module."""
    if name in sys.stdlib_module_names or name == "rbmcli":
        return True
    libraries = [folder for folder in sys.path if folder.endswith(("site-packages", "dist-packages"))]
    return importlib.machinery.PathFinder.find_spec(name, libraries) is not None


class Importer:
    """Gives a script its modules as they were read, and keeps them apart from every other script's."""

    def __init__(self, modules: Sequence[Module]) -> None:
        self._sources = {module.name: module for module in modules}
        self.loaded: dict[str, types.ModuleType] = {}

    def run(self, text: str, filename: str, **names: Any) -> types.ModuleType:
        """A new module with these names, in which `text` has run."""
        module = self._blank(text, names)
        exec(compile(text, filename, "exec", dont_inherit=True), vars(module))
        return module

    def _blank(self, text: str, names: dict[str, Any]) -> types.ModuleType:
        module = types.ModuleType(f"rbm_chain_{hashlib.sha256(text.encode()).hexdigest()[:16]}")
        vars(module).update(names)
        if self._sources:
            vars(module)["__builtins__"] = {**vars(builtins), "__import__": self._import}
        # Dataclasses and numba look a function's module up by name.
        sys.modules[module.__name__] = module
        return module

    def _import(
        self, name: str, scope: Any = None, local: Any = None, fromlist: Any = (), level: int = 0
    ) -> types.ModuleType:
        package = (scope or {}).get("__package__")
        full = importlib.util.resolve_name("." * level + name, package) if level and package else name
        if full.partition(".")[0] not in self._sources:
            return builtins.__import__(name, scope, local, fromlist, level)
        module = self._load(full)
        for child in (f"{full}.{part}" for part in fromlist or ()):
            if child in self._sources:
                self._load(child)
        return module if fromlist else self._load(full.partition(".")[0])

    def _load(self, name: str) -> types.ModuleType:
        if name not in self._sources:
            raise ModuleNotFoundError(f"No module named '{name}'")
        source, (parent, _, own) = self._sources[name], name.rpartition(".")
        above = self._load(parent) if parent else None
        if name not in self.loaded:
            names = {"__file__": source.path, "__package__": name if source.is_package else parent}
            module = self.loaded[name] = self._blank(source.text, names)
            exec(compile(source.text, source.path, "exec", dont_inherit=True), vars(module))
            if above:
                setattr(above, own, module)
        return self.loaded[name]
