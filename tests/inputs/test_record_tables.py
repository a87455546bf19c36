import io
import unicodedata

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rbmcli.errors import SpecError
from rbmcli.inputs.headings import Column, Columns
from rbmcli.inputs.tables import read_records

TEXT, NUMBERS = ("name", "to"), ("service_mean", "arrival_rate")
COLUMNS = Columns(*(Column(key, "text") for key in TEXT), *map(Column, NUMBERS))
RECORDS = [
    {"name": "Café 2", "service_mean": 0.5, "arrival_rate": 1.25, "to": "pack: 0.9; redo: 0.1"},
    {"name": "redo", "service_mean": 2.0, "to": "pack"},
    {"name": "pack", "service_mean": 0.25},
]
FRAME = pd.DataFrame(RECORDS)
CLEAN = FRAME.to_csv(index=False)


def excel(frame, **options):
    frame.to_excel(file := io.BytesIO(), **options)
    return file.getvalue()


@pytest.fixture
def read(tmp_path):
    def call(content):
        (path := tmp_path / "stations.csv").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        return read_records(path, COLUMNS)

    return call


FORMS = {
    "clean": CLEAN,
    "bom and crlf": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16 with tabs": FRAME.to_csv(index=False, sep="\t").encode("utf-16"),
    "windows-1252": CLEAN.encode("cp1252"),
    "separate accents": unicodedata.normalize("NFD", CLEAN),
    "decimal commas": FRAME.to_csv(index=False, sep=";", decimal=","),
    "title and empty rows": "Line 2, by name\n,,,\n" + CLEAN.replace("\nredo", "\n\n,,,\nredo"),
    "headings as words": CLEAN.replace("service_mean", " Service Mean ").replace("name", "NAME"),
    "pandas index": FRAME.to_csv(),
    "pandas index read back": "Unnamed: 0" + FRAME.to_csv(),
    "names as the index": FRAME.set_index("name").rename_axis(None).to_csv(),
    "pandas printed": FRAME.to_string(na_rep=""),
    "r write.csv": FRAME.set_axis([1, 2, 3]).to_csv(na_rep="NA").replace("service_mean", "service.mean"),
    "r write.table": '"name" "service_mean" "arrival_rate" "to"\n'
    '"1" "Café 2" 0.5 1.25 "pack: 0.9; redo: 0.1"\n'
    '"2" "redo" 2 NA "pack"\n"3" "pack" 0.25 NA NA\n',
    "aligned": "Line 2\n\n"
    "Name    Service mean  Arrival rate  To\n"
    "------  ------------  ------------  --\n"
    "Café 2  0.5           1.25          pack: 0.9; redo: 0.1\n"
    "redo    2                           pack\n"
    "pack    0.25\n",
    "workbook": excel(FRAME, startrow=2, startcol=1),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_table_reads_the_same_however_it_was_saved(read, form):
    assert read(FORMS[form]) == RECORDS


def test_records_know_their_lines(read):
    records = read(FORMS["title and empty rows"])
    assert [record.places["name"].line for record in records] == [4, 7, 8]


def test_other_columns_are_left_out_with_a_warning(read, caplog):
    assert read("name,Remarks,Operator name\ncut,new,A\n") == [{"name": "cut"}]
    assert "ignoring 'Remarks', 'Operator name'" in caplog.text


def test_na_is_a_name_where_a_record_has_it(read):
    assert read("name,to\nEU,NA\nNA,\n") == [{"name": "EU", "to": "NA"}, {"name": "NA"}]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("name,service_mean\ncut,0,5\n", "line 2: '5' is in a column with no heading"),
        ("name,service_mean\n,min\ncut,1\n", "is read as service_mean, which is not in minutes"),
        ("name,service_mean\ncut,5%\n", "as a fraction"),
        ('name,service_mean\ncut,"1,500"\n', "ambiguous"),
        ("name,service_mean,Service Mean\ncut,1,2\n", "repeated"),
        ("name,service_mean\ncut,1\npack,2\nTotal,3\n", "line 4: this row holds totals"),
        ("name service_mean arrival_rate to\ncut 1\n", "line 2: it is not clear which column"),
        ("name,service_mean\n", "no rows below"),
        ("name,arival_rate\ncut,1\n", "mattered. Write 'arrival_rate'"),
        ("name,Arrivals per hour\ncut,1\n", "looks as if it mattered"),
        ("name,Onwards\ncut,pack\npack\n", "Head it 'to'"),
        ("cut,1\n", "no row has the headings"),
        ("name,to\nCafé,".encode() + "Café\n".encode("cp1252"), "line 2: the encoding"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(read, content, message):
    with pytest.raises(SpecError) as refusal:
        read(content)
    assert message in str(refusal.value)


PIECES = st.sampled_from([*'01,;\t "\n\n.x\xa0\x0c', "  ", "--", "0.5", "NA", "total", *TEXT, *NUMBERS])


@settings(max_examples=600)
@given(
    header=st.sampled_from(["", "name,service_mean\n", " name  to service mean\n"]),
    pieces=st.lists(PIECES, max_size=25),
)
def test_any_file_gives_typed_records_or_our_own_error(read, header, pieces):
    try:
        records = read(header + "".join(pieces))
    except SpecError as error:
        assert error.remedy
    else:
        for record in records:
            assert all(isinstance(v, float if name in NUMBERS else str) for name, v in record.items())
