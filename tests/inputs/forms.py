"""What the tests of users' tables share."""

import io

import pandas as pd

from rbmcli.spec.experiment import load


def excel(**sheets):
    with pd.ExcelWriter(file := io.BytesIO()) as book:
        for name, frame in sheets.items():
            frame.to_excel(book, sheet_name=name, index=False)
    return file.getvalue()


def saved(folder, content, name="table"):
    """The path of a file with this text or these bytes. Anything else stands for itself."""
    if not isinstance(content, str | bytes):
        return content
    path = folder / f"{name}.{'csv' if isinstance(content, str) else 'xlsx'}"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return str(path)


def network(top=None, **keys):
    return load({"model": {"kind": "network", **keys}, **(top or {})})


def identity(experiment):
    """Tasks with one id draw the same random numbers, and give the same digits."""
    return [task.id(1) for task in experiment.tasks]
