from pathlib import Path

import pandas as pd
import pytest

from rbmcli.errors import SpecError
from rbmcli.inputs.notes import collecting_notes
from rbmcli.inputs.observations import read_column
from tests.inputs.forms import excel, saved

TIMES = (2.5, 4.0, 0.75)
FRAME = pd.DataFrame({"id": [7, 8, 9], "took": TIMES, "by": ["Kim, A", "Lee", "Kim, A"]})
ALONE = {
    "bare": "2.5\n4\n0.75\n",
    "headed": "took\n2.5\n4\n0.75\n",
    "a heading of several words": "Time at the desk\n2.5\n4\n0.75\n",
    "decimal commas": "took\n2,5\n4\n0,75\n",
    "one row": "2.5, 4, 0.75\n",
    "a Series": pd.Series(TIMES).to_csv(),
    "an index": FRAME[["took"]].to_csv(),
    "beside text": FRAME[["by", "took"]].to_csv(index=False),
    "numpy": "# took\n2.5e+00\n4.0e+00\n7.5e-01\n",
    "gaps, a comment and a note": "took\n2.5\nNA\n#99\n4\n\n0.75\n\nSource: log 2026\n",
    "workbook": excel(Sheet1=pd.DataFrame(TIMES)),
}
NAMED = {
    "clean": FRAME.to_csv(index=False),
    "semicolons": FRAME.to_csv(sep=";", decimal=","),
    "a title with a number": "Survey,2026\n" + FRAME.to_csv(index=False),
    "another case": FRAME.rename(columns=str.upper).to_csv(index=False),
    "two exports joined": FRAME[:2].to_csv(index=False) + FRAME[2:].to_csv(index=False),
    "a shorter column": "id,took\n1,2.5\n2,4\n3,0.75\n4,\n5\n",
    "r write.table": '"id" "took"\n"1" 7 2.5\n"2" 8 4\n"3" 9 0.75\n',
    "workbook": excel(other=pd.DataFrame({"x": [1, 2]}), log=FRAME),
}
IN_MINUTES = {
    "heading": "id,Took (min)\n1,2.5\n2,4\n3,0.75\n",
    "suffix": "took_minutes\n2.5\n4\n0.75\n",
    "a row of units": "id,took\n,min\n1,2.5\n2,4\n3,0.75\n",
    "cells": "took\n2.5 min\n4min\n45 s\n",
    "a clock": "took [min]\n0:02:30\n0:04:00\n0:00:45\n",
}


@pytest.fixture
def read(tmp_path):
    return lambda content, heading=None: read_column(Path(saved(tmp_path, content)), heading)


@pytest.mark.parametrize("form", ALONE)
def test_a_single_column_needs_no_name(read, form):
    assert read(ALONE[form]) == (TIMES, None)


@pytest.mark.parametrize("form", NAMED)
def test_a_column_is_found_by_its_heading(read, form):
    assert read(NAMED[form], "took") == (TIMES, None)


@pytest.mark.parametrize("form", IN_MINUTES)
def test_a_column_may_have_a_unit(read, form):
    times, unit = read(IN_MINUTES[form], "took")
    assert (times, unit.name) == (pytest.approx(TIMES), "minutes")


def test_data_may_be_longer_than_any_other_table(read):
    assert len(read("took\n" + "1.5\n" * 6_000).times) == 6_000


def test_a_gap_is_pointed_out_each_time_the_file_is_read(read):
    for _ in range(2):
        with collecting_notes() as notes:
            read("id,took\n1,2\n2,\n3,n/a\n4,5\n", "took")
        assert "line 3: a cell without a time is left out (2 in all)" in notes[0]


@pytest.mark.parametrize(
    ("content", "heading", "message"),
    [
        (NAMED["clean"], None, "Add `column`, with one of: id, took, by"),
        (NAMED["clean"], "tok", "Write 'took'"),
        ("a,b\n1,2\n3,4\n", "2", "`column` takes a heading"),
        ("took,count\n1,50\n2,3\n", "took", "List each time as often as it was seen"),
        ("took,unit\n5,min\n30,s\n", "took", "Put each unit in its cell"),
        ("took,took\n1,2\n", "took", "several columns go by"),
        ("2,5\n4,5\n", None, "several columns"),
        ("took\n1\nbroken\n2\n", None, "line 3: 'broken'"),
        ("took\n>60\n1\n2\n", None, "line 2: '>60'"),
        ("took\nabout 5\n1\n2\n", None, "line 2: 'about 5'"),
        ("#REF!\n1\n2\n", None, "line 1: '#REF!'"),
        ("took\n1\n-2\n", None, "line 3: the time -2 is negative"),
        ("took\n5:30\n4:10\n", None, "line 2: '5:30' is not clearly a time"),
        ("took\n5 min\n30\n", None, "line 3: '30' has no unit"),
        ("took\n1,500\n2,250\n", None, "ambiguous"),
        ("id,took\n1,2,5\n", "took", "line 2: this row has more cells"),
        ("id,took\n1,2\n2,4\nAverage,3\n", "took", "line 4: this row sums up"),
        ("took\n" + "2\n" * 9 + "18\n", None, "line 11: this time is the total"),
        ("0\n2.5\n4.5\n", None, "the heading that pandas writes"),
        ("Calls per hour\n4\n", None, "is per hour"),
    ],
)
def test_what_could_change_the_answer_is_refused(read, content, heading, message):
    with pytest.raises(SpecError) as refusal:
        read(content, heading)
    assert message in str(refusal.value)
