"""Runs the `sh` blocks of every page, in order, in a folder with the checkout's configs.

A `text` block that comes next in the same section is that block's output. A block that opens with a
title, such as ```yaml title="queue.yaml", is first saved under that name.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.printed import first_line_not_printed
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
PART = re.compile(r'^```(\w*)(?: title="([^"]+)")?\n(.*?)^```|^#+ ', re.DOTALL | re.MULTILINE)


def parts(page):
    """The language, title and text of each block. A heading is a part with none of them."""
    return PART.findall(page.read_text(encoding="utf-8"))


def plain_commands(script):
    """The arguments of each command, or None if the script needs a shell."""
    lines = script.replace("\\\n", " ").splitlines()
    bare = [re.sub(r"""'[^']*'|"[^"$`]*"|(^| )#.*""", "", line) for line in lines]
    if any(line.strip() and not re.fullmatch(r"rbm [^|&;<>$`*~{]*", line) for line in bare):
        return None
    return [words[1:] for line in lines if (words := shlex.split(line, comments=True))]


def output_of(script, rbm):
    """Plain commands run in this process, which saves a second or two of imports for each."""
    if (commands := plain_commands(script)) is not None:
        endings = [rbm(*arguments) for arguments in commands]
        assert [ending.stderr for ending in endings if ending.status] == [], script
        return "\n".join(ending.stdout + ending.stderr for ending in endings)
    environment = {**os.environ, "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    command = ["bash", "-euo", "pipefail", "-c", script]
    ending = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    assert ending.returncode == 0, ending.stderr
    return ending.stdout + ending.stderr


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if any(language == "sh" for language, _, _ in parts(page))],
    ids=lambda page: page.relative_to(ROOT).as_posix().removeprefix("docs/"),
)
def test_examples_print_what_is_shown(page, rbm, tmp_path, monkeypatch):
    monkeypatch.setenv("COLUMNS", "110")
    for folder in ("configs", "examples", "experiments"):
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("__pycache__"))
    printed = None
    for language, title, text in parts(page):
        if title:
            (tmp_path / title).write_text(text, encoding="utf-8")
        elif language == "text" and printed is not None:
            assert first_line_not_printed(text, printed) is None, f"The commands printed:\n{printed}"
        printed = output_of(text, rbm) if language == "sh" else None


def test_wrong_output_is_noticed():
    shown = "measure  estimate      interval  cost  secs\ny1          0.501  [0.49, 0.51]   4e6  0.14"
    assert first_line_not_printed(shown, shown.replace("0.501", "0.495").replace("0.14", "9.99")) is None
    for right, wrong in [("0.501", "0.601"), ("y1", "y2"), ("interval", "   range")]:
        assert right in first_line_not_printed(shown, shown.replace(right, wrong))


def test_the_links_outside_the_manual_lead_somewhere():
    """`make docs` checks those inside it."""
    for page in ROOT.glob("*.md"):
        targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8"))
        assert [target for target in targets if not (ROOT / target).exists()] == [], page
