"""Every public name explains its arguments, and the examples in docstrings and pages print what they show."""

import doctest
import inspect
import re
import shutil

import numpy as np
import pytest

import rbmcli
from tests.support import ROOT

PUBLIC = [getattr(rbmcli, name) for name in rbmcli.__all__ if name not in ("__version__", "SpecError")]
PUBLIC.append(rbmcli.Result.plot)
PAGES = [page for page in sorted((ROOT / "docs").rglob("*.md")) if "```pycon" in page.read_text("utf-8")]


def check(text, name, names):
    test = doctest.DocTestParser().get_doctest(text, names, name, name, 0)
    report, flags = [], doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    failed, tried = doctest.DocTestRunner(optionflags=flags).run(test, out=report.append)
    assert tried > 0
    assert not failed, "".join(report)


@pytest.mark.parametrize("public", PUBLIC, ids=lambda public: public.__name__)
def test_docstrings(public, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if public is rbmcli.Result:
        names = [name for name in vars(rbmcli.simulate(rbmcli.RBM(-1), seed=1)) if name[0] != "_"]
    else:
        names = [name for name in inspect.signature(public).parameters if name != "self"]
    assert re.findall(r"^ {4}(\w+): ", inspect.getdoc(public), re.MULTILINE) == names
    check(public.__doc__, public.__name__, {"rbmcli": rbmcli, "np": np})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_pages(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "configs", tmp_path / "configs")
    blocks = re.findall(r"^```pycon\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)
    check("\n".join(blocks), page.name, {})
