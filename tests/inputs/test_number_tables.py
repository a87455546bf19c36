import io
import pickle
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rbmcli import limits
from rbmcli.errors import SpecError
from rbmcli.inputs.tables import read_numbers
from rbmcli.inputs.validation import validate
from rbmcli.models.reflected.rbm import Rbm

MATRIX = [[1, -0.25], [-0.5, 1]]
VECTOR = [-1, -0.5, 0.25]
CLEAN = "1,-0.25\n-0.5,1\n"
FRAME, SERIES = pd.DataFrame(MATRIX), pd.Series(VECTOR)


@pytest.fixture
def read(tmp_path):
    def call(content, shape="matrix", name="table.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        values = read_numbers(tmp_path / name, shape)
        return (values.ravel() if shape == "vector" and 1 in values.shape else values).tolist()

    return call


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def excel(table, **options):
    table.to_excel(file := io.BytesIO(), engine="openpyxl", **options)
    return file.getvalue()


def npy(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


MATRICES = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "windows-1252": f"Réflexion\n{CLEAN}".encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "decimal commas": "1;-0,25\n-0,5;1\n",
    "quoted decimal commas": '1,"-0,25"\n"-0,5",1\n',
    "spaces and decimal commas": "1,0 -0,25\n-0,5 1,0\n",
    "separator line": "sep=;\n1;-0.25\n-0.5;1\n",
    "matlab ascii": "   1.0000000e+00  -2.5000000e-01\n  -5.0000000e-01   1.0000000e+00\n",
    "numpy comment": "# 2 by 2\n1 -0.25\n-0.5 1\n",
    "title": f"Reflection, plant 2; draft\n\nExported,2026-01-02,by,me\n{CLEAN}",
    "title with a number": "Plant 2\n1 -0.25\n-0.5 1\n",
    "padded title": "Reflection;\n;\n1;-0,25\n-0,5;1\n;\n",
    "empty rows and margins": "\n,1,-0.25,\n  \n,-0.5,1,\n,,,\n",
    "typographic minus": CLEAN.replace("-", "\u2212"),
    "code fence": f"```csv\n{CLEAN}```\n",
    "r write.csv": '"","V1","V2"\n"1",1,-0.25\n"2",-0.5,1\n',
    "r write.csv2": '"";"V1";"V2"\n"1";1;-0,25\n"2";-0,5;1\n',
    "r write.table": '"V1" "V2"\n"1" 1 -0.25\n"2" -0.5 1\n',
    "r print": "     [,1]  [,2]\n[1,]  1.0 -0.25\n[2,] -0.5  1.00\n",
    "pandas": FRAME.to_csv(),
    "pandas with tabs": FRAME.to_csv(sep="\t"),
    "pandas without index": FRAME.to_csv(index=False),
    "pandas without header": FRAME.to_csv(header=False),
    "pandas printed": FRAME.to_string(),
    "named": "from/to,cut,pack\ncut,1,-0.25\npack,-0.5,1\n",
    "numbered under a corner": "from/to,1,2\n1,1,-0.25\n2,-0.5,1\n",
    "workbook": workbook(
        notes=[["About this file"]],
        data=[["Title"], [], [None, "a", "b"], ["a", *MATRIX[0]], ["b", *MATRIX[1]]],
    ),
    "npy": npy(np.asfortranarray(MATRIX)),
    "percentages": "100%,-25 %\n-50%,100%\n",
    "percentages with decimal commas": "100,0%;-25,0%\n-50,0%;100,0%\n",
    "open class": ",1,2+\n1,1,-0.25\n2+,-0.5,1\n",
    "ranges": "days,0-30,31-60\n0-30,1,-0.25\n31-60,-0.5,1\n",
    "ranges above": "0-30,31+\n1,-0.25\n-0.5,1\n",
    "ranges beside": "0-30,1,-0.25\n>30,-0.5,1\n",
    "operation numbers": ",10,20\n10,1,-0.25\n20,-0.5,1\n",
    "operation numbers under a corner": "Routing\n\nop,010,020\n\n010,1,-0.25\n020,-0.5,1\n",
    "operation numbers with no corner": '"10" "20"\n"10" 1 -0.25\n"20" -0.5 1\n',
    "names with no corner": '"cut" "pack"\n"cut" 1 -0.25\n"pack" -0.5 1\n',
    "fractional labels": ",1.1,1.10\n1.1,1,-0.25\n1.10,-0.5,1\n",
    "labels like footnotes": "(low),1,-0.25\n*high,-0.5,1\n",
    "last words": f"{CLEAN}The end\n",
    "footnotes": f"{CLEAN}\nSource: plant survey, 2026\n* Rounded to 2 places; see page 3\n",
    "padded footnote": "1;-0,25\n-0,5;1\nChecked in May;\n",
    "title of two lines": f'"Reflection,\nplant 2, draft"\n{CLEAN}',
    "many titles": "Title\n" * 60 + CLEAN.replace(",", ";"),
    "formula on another sheet": workbook(notes=[["Total", "=1+1"], ["=2+2"]], data=MATRIX),
    "long log on another sheet": workbook(log=[["entry"]] * 5100, data=MATRIX),
}
VECTORS = {
    "row": "-1,-0.5,0.25",
    "column": "-1\n-0.5\n0.25\n",
    "heading": "drift\n-1\n-0.5\n0.25\n",
    "column of decimal commas": "Drift\n-1\n-0,5\n0,25\n",
    "column of padded decimal commas": "-1,00\n-0,50\n0,25\n",
    "named": "station,drift\ncut,-1\nweld,-0.5\npack,0.25\n",
    "r write.csv": '"","x"\n"1",-1\n"2",-0.5\n"3",0.25\n',
    "r write.table": '"x"\n"1" -1\n"2" -0.5\n"3" 0.25\n',
    "r write.table of a row": '"V1" "V2" "V3"\n"1" -1 -0.5 0.25\n',
    "pandas": SERIES.to_csv(),
    "footnote": "-1\n-0.5\n0.25\nSource: survey of 2026\n",
    "operation numbers": "op,drift\n10,-1\n20,-0.5\n30,0.25\n",
    "pandas workbook": excel(SERIES),
    "pandas workbook without index": excel(SERIES, index=False),
    "pandas row": SERIES.to_frame().T.to_csv(),
    "pandas row without index": SERIES.to_frame().T.to_csv(index=False),
}


@pytest.mark.parametrize("form", MATRICES)
def test_a_matrix_reads_the_same_however_it_was_saved(read, form):
    assert read(MATRICES[form]) == MATRIX


@pytest.mark.parametrize("form", VECTORS)
def test_a_vector_reads_the_same_however_it_was_saved(read, form):
    assert read(VECTORS[form], "vector") == VECTOR


@pytest.mark.parametrize("values", [[[0, 1], [1, 0]], [[1, 2], [2, 5]], [[0, 1, 2], [1, 5, 6], [2, 7, 8]]])
def test_values_that_look_like_labels_are_kept(read, values):
    assert read(pd.DataFrame(values).to_csv(index=False, header=False)) == values
    assert read(pd.DataFrame(values).to_csv()) == values


@pytest.mark.parametrize(
    ("content", "shape", "message"),
    [
        ("1,0\n0\n0,1\n", "matrix", "line 2: this row has 1 cells"),
        ("1,0\n0,1\n7\n", "matrix", "line 3: this row has 1 cells"),
        ("-1\n-2\nabout 3\n", "vector", "line 3: 'about 3'"),
        ("-1\n-2\nunknown\n", "vector", "line 3: 'unknown'"),
        ("a,-1\nb,-2\nc,not known yet\n", "vector", "line 3: 'not known yet'"),
        ("a,-1\nb,-2\nTotal,-3\n", "vector", "line 3: this row holds totals"),
        (",10,20\n20,1,0\n10,0,1\n", "matrix", "different orders"),
        ("-\n-1\n-2\n", "vector", "line 1: '-'"),
        ("1,0,0\n0,,0\n0,0,1\n", "matrix", "line 2: column 2 is empty"),
        ("1,0\nabout 2,1\n", "matrix", "line 2: 'about 2' in column 1"),
        ("about 1,0\n0,1\n", "matrix", "line 1: 'about 1' in column 1"),
        ("1,1e999\n0,1\n", "matrix", "not a finite number"),
        ("1,(0.5)\n0,1\n", "matrix", "'(0.5)'"),
        ("1;0,5\n0.5;1\n", "matrix", "different decimal marks"),
        ("1.500;0\n0;1\n", "matrix", "'1.500' is ambiguous"),
        ("1,500\t0\n0\t1\n", "matrix", "'1,500' is ambiguous"),
        ("1.234,5;0\n0;1\n", "matrix", "thousands separators"),
        (",a,b\nb,1,0\na,0,1\n", "matrix", "different orders"),
        ('1,"0\n0,1\n', "matrix", "line 1: a quoted cell"),
        ("NaN\n-1\n-2\n", "vector", "line 1: 'NaN'"),
        ("#DIV/0!\n-1\n-2\n", "vector", "line 1: '#DIV/0!'"),
        ("n/a,-1,-2\n", "vector", "line 1: 'n/a'"),
        ("about 3\n-1\n-2\n", "vector", "a title or a value"),
        ("1.5min\n-1\n-2\n", "vector", "a title or a value"),
        ("\n" * 2**21, "vector", "more than 5,000"),
        ("0,5\n1,5\n", "vector", "columns or decimals"),
        (SERIES.to_csv(index=False), "vector", "the heading that pandas writes"),
        ("cut pack\n1 -1 0\n", "vector", "a row's label or a value"),
        ("", "matrix", "is empty"),
        ("a,b\nc,d\n", "matrix", "no numbers"),
        ("Матрица\n1\n".encode("cp1251"), "matrix", "Save the file as UTF-8"),
        (b"MATLAB 5.0 MAT-file\0\0", "matrix", ".mat file"),
        (workbook(a=MATRIX, b=MATRIX), "matrix", "several sheets"),
        (workbook(a=[[1, "=1-1"], [0, 1]]), "matrix", "B1 has no stored value"),
        (workbook(a=MATRIX)[:200], "matrix", "not a workbook"),
        (npy(np.eye(2) * 1j), "matrix", "not real numbers"),
        (npy(np.eye(20))[:200], "matrix", "not a whole .npy"),
        (
            npy(np.eye(2)).replace(b"(2, 2), }" + b" " * 12, b"(9999999, 9999999), }"),
            "matrix",
            "at most 5,000",
        ),
        ("0," * 20_000, "vector", "more than 5,000"),
        ("0\n" * 6_000, "vector", "more than 5,000"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "bytes",
)
def test_what_is_wrong_or_ambiguous_is_named(read, content, shape, message):
    with pytest.raises(SpecError) as refusal:
        read(content, shape)
    assert message in str(refusal.value)
    assert "table.csv" in str(refusal.value)


class Touch:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_npy_is_never_unpickled(read, tmp_path):
    witness = tmp_path / "unpickled"
    for content in (npy(np.array([Touch(witness)])), pickle.dumps(Touch(witness))):
        with pytest.raises(SpecError, match=r"numpy\.save"):
            read(content, name="table.npy")
    assert not witness.exists()


def test_a_workbook_is_measured_unpacked(read, monkeypatch):
    monkeypatch.setattr(limits, "TABLE_BYTES", 2**20)
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", b" " * 2**21)
    with pytest.raises(SpecError, match="unpacks to over 1 MB"):
        read(file.getvalue())


def test_tasks_share_a_file_s_array_until_the_file_changes(write):
    first = read_numbers(path := write("m.csv", CLEAN))
    assert read_numbers(path) is first
    assert read_numbers(write("m.csv", "2")).tolist() == [[2]]


@settings(max_examples=200)
@given(
    values=st.integers(2, 4).flatmap(
        lambda n: st.lists(
            st.lists(st.integers(-3, 3) | st.floats(-1, 1), min_size=n, max_size=n), min_size=n, max_size=n
        )
    ),
    style=st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", "."), ("\t", ","), (" ", ".")]),
    labels=st.tuples(st.booleans(), st.booleans()),
    title=st.sampled_from(["", "Plant 2, draft\n\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_whatever_pandas_writes_reads_back_exactly(tmp_path, values, style, labels, title, encoding):
    text = pd.DataFrame(values).to_csv(sep=style[0], decimal=style[1], index=labels[0], header=labels[1])
    (path := tmp_path / "m.csv").write_bytes((title + text).encode(encoding))
    assert read_numbers(path, "matrix").tolist() == values


PIECES = st.sampled_from([*'01,;\t "\n\n.-e#x\xa0\r', "0.5", "1,5", "NA", "V1", "sep=;"])
PREFIXES = st.sampled_from([b"", b"\xff\xfe", b"PK\x03\x04", npy(np.eye(2))[:10], npy(np.eye(2))[:40]])


@settings(max_examples=600)
@given(
    content=st.lists(PIECES, max_size=25).map(lambda pieces: "".join(pieces).encode())
    | st.tuples(PREFIXES, st.binary()).map(b"".join),
    shape=st.sampled_from(["vector", "matrix", None]),
)
def test_any_file_gives_finite_numbers_or_our_own_error(tmp_path, content, shape):
    (path := tmp_path / "m.csv").write_bytes(content)
    try:
        values = read_numbers(path, shape)
    except SpecError as error:
        assert error.remedy
    else:
        assert values.size
        assert np.isfinite(values).all()


def test_a_dash_in_a_matrix_is_zero(read):
    assert read("1,-\n\u2013,1\n") == [[1, 0], [0, 1]]


@pytest.mark.parametrize("separator", [",", ";", " ", "\t"])
def test_a_matrix_that_is_too_wide_is_refused_by_its_first_rows(read, separator):
    row = separator.join(["0.001"] * 5001) + "\n"
    with pytest.raises(SpecError, match="line 2: the table has more than 5,000"):
        read("Title\n" + row * 80 + "\0 is met only by reading it all")
    labelled = "".join(f"{index}{row[5:]}" for index in range(80))
    with pytest.raises(SpecError, match="NUL"):
        read(labelled + "\0")


def test_other_keys_show_whether_a_zero_is_a_heading(write):
    column, square = write("v.csv", "0\n-1.5\n-0.5\n"), write("m.csv", "1,0\n0,1\n")

    def drift(**keys):
        return validate(Rbm, {"drift": str(column), **keys}).drift.tolist()

    assert drift(dim=2) == drift(covariance=str(square)) == drift(start=[1, 1]) == [-1.5, -0.5]
    assert drift(dim=3) == [0, -1.5, -0.5]


def test_a_workbook_may_hold_each_key_on_a_sheet_of_its_name(tmp_path):
    (path := tmp_path / "m.xlsx").write_bytes(workbook(Drift=[[-1, -2]], reflection=MATRIX))
    model = validate(Rbm, {"drift": str(path), "reflection": str(path)})
    assert (model.drift.tolist(), model.reflection.tolist()) == ([-1, -2], MATRIX)


def test_two_files_must_list_their_labels_in_one_order(write):
    keys = {"drift": write("v.csv", "b,-1\na,-2\n"), "covariance": write("m.csv", ",a,b\na,1,0\nb,0,4\n")}
    with pytest.raises(SpecError, match="same labels as `drift` in another order"):
        validate(Rbm, {key: str(path) for key, path in keys.items()})


def test_a_percentage_in_a_spec_is_the_very_number():
    assert validate(Rbm, {"drift": ["-7%", "-0.7 %"]}).drift.tolist() == [-0.07, -0.007]
