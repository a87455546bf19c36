"""The files that a custom model imports or reads are part of its task."""

import pickle
import shutil

import pytest

import rbmcli
from rbmcli.models.chains import script, script_chain
from rbmcli.runner import remote
from rbmcli.spec.experiment import load
from rbmcli.spec.task import digest

STEP = "\nstart = 0\ndef step(y, t, rng):\n    return y + SIZE\n"
HERE = "import os, sys\nHERE = os.path.dirname(__file__)\n"
LAYOUTS = {
    "beside": ("from sizes import SIZE", {"sizes.py": "SIZE = @"}),
    "through another": ("import a\nSIZE = a.b.SIZE", {"a.py": "import b", "b.py": "import a\nSIZE = @"}),
    "package": ("from p import SIZE", {"p/__init__.py": "from .q import *", "p/q.py": "SIZE = @"}),
    "plain folder": (
        "import p.q\nSIZE = p.q.SIZE",
        {"p/q.py": "from . import r\nSIZE = r.S", "p/r.py": "S = @"},
    ),
    "named folder": (HERE + "LIB = os.path.join(HERE, 'lib')\nfrom s import SIZE", {"lib/s.py": "SIZE = @"}),
    "in a function": ("def size():\n    import s\n    return s.SIZE\nSIZE = size()", {"s.py": "SIZE = @"}),
    "data": (HERE + "SIZE = float(open(os.path.join(HERE, 'd', 's.txt')).read())", {"d/s.txt": "@"}),
}


def model(folder, text, files, size):
    for name, content in {"chain.py": text, **files}.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(content.replace("@", str(size)))
    return {"model": {"kind": "custom", "file": folder / "chain.py"}, "time": 10, "estimators": "mc"}


def question(spec):
    return load(spec).tasks[0].question


@pytest.mark.parametrize("layout", LAYOUTS)
def test_an_edit_makes_a_new_task_and_a_move_does_not(tmp_path, layout):
    text, files = LAYOUTS[layout]
    first = question(model(tmp_path / "a", text + STEP, files, 1))
    edited = question(model(tmp_path / "a", text + STEP, files, 2))
    moved = question(model(tmp_path / "b", text + STEP, files, 1))
    assert first.digest == moved.digest != edited.digest
    assert [q.model.file.names["SIZE"] for q in (first, edited)] == [1, 2]


def test_modules_travel_and_their_functions_are_compiled(tmp_path):
    text = "import a\nstart = 0\ndef step(y, t, rng):\n    return a.twice(y)"
    files = {
        "a.py": "from b import add\ndef twice(y): return add(add(y))",
        "b.py": "def add(y): return y + @",
    }
    spec = model(tmp_path / "a", text, files, 3)
    assert rbmcli.run({**spec, "samples": 4}, workers=1)["estimate"][0] == 60
    assert question(spec).model.warnings() == []
    packed = remote.pack_model(question(spec).model)
    shutil.rmtree(tmp_path / "a")
    script._execute.cache_clear()
    script_chain._script_chain.cache_clear()
    assert pickle.loads(packed).file.step(0, 1, None) == 6


def test_a_file_on_its_own_is_known_by_its_text_alone(tmp_path):
    text = "import math, random, numpy\nSIZE = 1" + STEP
    spec = model(tmp_path, text, {"random.py": "raise ValueError", "numpy.py": "raise ValueError"}, 1)
    assert digest(question(spec).model.file) == digest({"text": text})


@pytest.mark.parametrize(
    ("helper", "message"), [("\nSIZE = 1 / 0", "ZeroDivision"), ("\nSIZE = (", "Syntax")]
)
def test_a_fault_is_placed_in_the_module(tmp_path, helper, message):
    with pytest.raises(rbmcli.SpecError, match=rf"sizes\.py, line 2: .*{message}"):
        load(model(tmp_path, "from sizes import SIZE" + STEP, {"sizes.py": helper}, 1))
