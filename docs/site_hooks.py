"""Hooks for MkDocs, so that the pages need nothing that would spoil them as plain files."""

from __future__ import annotations

import html
import logging
import posixpath
import re
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

_ROOT = Path(__file__).parent.parent
_SECTIONS = {
    "tutorials": "Tutorials",
    "how-to": "How-to guides",
    "reference": "Reference",
    "background": "Background",
}
_LINK = re.compile(r"(?<=\]\()(?!\w+:|#)[^)#\s]+")
_MATHEMATICS = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
_log = logging.getLogger("mkdocs.hooks")


def on_config(config: MkDocsConfig) -> None:
    """A section for each folder. Pages come in the order that the index links to them, and then by name."""
    docs = Path(config.docs_dir)
    linked = _LINK.findall((docs / "index.md").read_text(encoding="utf-8"))

    def pages(folder: Path) -> list[str]:
        names = sorted(page.relative_to(docs).as_posix() for page in folder.glob("*.md"))
        return sorted(names, key=lambda name: linked.index(name) if name in linked else len(linked))

    sections = [{title: found} for folder, title in _SECTIONS.items() if (found := pages(docs / folder))]
    config.nav = [{"Home": "index.md"}, *sections, *(name for name in pages(docs) if name != "index.md")]


def on_files(files: Files, config: MkDocsConfig) -> None:
    """Copies into the site whatever a page links to elsewhere in the repository."""
    for page in files.documentation_pages():
        for link in _LINK.findall(page.content_string):
            if (path := _outside(page, link)) and not files.get_file_from_path(_copy_of(path)):
                files.append(File.generated(config, _copy_of(path), content=_content(path)))


def on_page_markdown(markdown: str, page: Page, **_: Any) -> str:
    def relink(link: re.Match[str]) -> str:
        path = _outside(page.file, link[0])
        return posixpath.relpath(_copy_of(path), posixpath.dirname(page.file.src_uri)) if path else link[0]

    return _LINK.sub(relink, markdown)


def on_page_content(content: str, page: Page, **_: Any) -> str:
    """Typesets the mathematics as MathML, which browsers show with no script and no network."""

    def typeset(found: re.Match[str]) -> str:
        latex = html.unescape(found[2])
        try:
            mathml = convert(latex, display="block" if found[1] == "div" else "inline")
        except Exception as error:  # The converter's errors have no common base.
            _log.warning("%s: cannot typeset %s: %r", page.file.src_uri, latex, error)
            return found[0]
        for command in re.findall(r"<mi>(\\\w+)</mi>", mathml):
            _log.warning("%s: unknown command %s in %s", page.file.src_uri, command, latex)
        return mathml

    return _MATHEMATICS.sub(typeset, content)


def _outside(page: File, link: str) -> Path | None:
    """The link's target, if that exists in the repository but outside the manual."""
    path = (_ROOT / "docs" / page.src_uri).parent.joinpath(link).resolve()
    inside = path.is_relative_to(_ROOT) and not path.is_relative_to(_ROOT / "docs")
    return path if inside and path.exists() else None


def _copy_of(path: Path) -> str:
    """With an ending that makes a browser show it as text."""
    return f"repository/{path.relative_to(_ROOT).as_posix()}.txt"


def _content(path: Path) -> bytes:
    if path.is_file():
        return path.read_bytes()
    return "\n".join(sorted(entry.name for entry in path.iterdir() if entry.name[0] not in "._")).encode()
