import io

import pandas as pd
import pytest

from rbmcli.errors import SpecError
from tests.inputs.forms import excel, identity, network, saved

STATIONS = [{"name": "triage"}, {"name": "doctor", "servers": 4}, {"name": "010"}]
CLASSES = [
    {
        "name": "urgent", "arrival_rate": 0.05, "priority": 1,
        "route": [{"station": "triage", "service_mean": 3}, {"station": "doctor", "service_mean": 20}],
    },
    {
        "name": "routine", "arrival_rate": 0.1, "priority": 2,
        "route": [
            {"station": "triage", "service_mean": 6},
            {"station": "010", "service": {"dist": "triangular", "low": 2, "mode": 3, "high": 7}},
        ],
    },
]  # fmt: skip
CLEAN = """class,station,arrival_rate,priority,service_mean,service
urgent,triage,0.05,1,3,
urgent,doctor,,,20,
routine,triage,0.1,2,6,
routine,010,,,,"triangular(2, 3, 7)"
"""
FRAME = pd.read_csv(io.StringIO(CLEAN))
TIMES = FRAME.assign(service_mean=[3, 20, 6, "triangular(2, 3, 7)"]).drop(columns="service")
FORMS = {
    "clean": CLEAN,
    "usual names": FRAME.set_axis(["Job type", "Node", "lambda", "Prio", "Mean time", "service"], axis=1),
    "name and step": CLEAN.replace("class,station", "name,step"),
    "merged cells": CLEAN.replace("urgent,doctor", ",doctor").replace("routine,010", ",010"),
    "repeated values": FRAME.assign(arrival_rate=FRAME.arrival_rate.ffill(), priority=FRAME.priority.ffill()),
    "zero on later rows": FRAME.fillna({"arrival_rate": 0}),
    "out of order": FRAME.assign(step=[1, 2, 1, 2]).iloc[[1, 3, 0, 2]].to_csv(index=False),
    "empty marks": FRAME.to_csv(index=False, na_rep="-"),
    "semicolons": FRAME.to_csv(index=False, sep=";", decimal=","),
    "comment and note": CLEAN.replace("routine,t", "#urgent,010,,,5,\nroutine,t") + "\nSource: ward log\n",
    "one column of times": TIMES.to_csv(index=False),
    "units in headings": TIMES.rename(columns={"service_mean": "Service time (min)"}).to_csv(index=False),
    "units in cells": TIMES.assign(
        service_mean=["180 s", "20 min", "6 min", "triangular(2, 3, 7) min"],
        arrival_rate=["3/h", "", "6/h", ""]
    ),
    "one workbook for both": excel(stations=pd.DataFrame(STATIONS), classes=FRAME),
    "DataFrame": FRAME,
    "DataFrame indexed by class and station": FRAME.set_index(["class", "station"]),
}  # fmt: skip


@pytest.fixture
def read(tmp_path):
    return lambda content, stations=STATIONS: network(stations=stations, classes=saved(tmp_path, content))


@pytest.mark.parametrize("form", FORMS)
def test_a_form_of_the_table_gives_the_same_task(read, form):
    assert identity(read(FORMS[form])) == identity(read(CLASSES))


@pytest.mark.parametrize(
    "route", ["triage > doctor", "triage -> doctor", "triage; doctor", '"triage, doctor"']
)
def test_a_row_may_hold_a_whole_route(read, route):
    written = [{"name": "all", "arrival_rate": 0.1, "service_mean": 2, "route": ["triage", "doctor"]}]
    assert identity(read(f"class,arrival_rate,service_mean,route\nall,0.1,2,{route}\n")) == identity(
        read(written)
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            CLEAN.replace("doctor,,", "doctor,0.2,"),
            "line 3: model.classes: class 'urgent' has another `arrival_rate`",
        ),
        (CLEAN.replace("routine,triage", "#routine,triage").replace("routine,010", ",010"), "names no class"),
        (CLEAN.replace("urgent,doctor", "urgent,docter"), "line 3"),
        (FRAME.assign(then=["doctor", None, "010", None]), "it holds the names of stations"),
        (CLEAN.replace("urgent,doctor", "Urgent,doctor"), "'urgent' and 'Urgent' are spelt almost alike"),
        (CLEAN.replace("0.05", "#DIV/0!"), "line 2: model.classes: column arrival_rate holds the error"),
        (CLEAN.replace("0.05", "about 0.05"), "'about 0.05' is not a rate"),
        (FRAME.assign(step=[1, 1, 1, 2]), "have the same number"),
        (FRAME.assign(servers=2), "the column 'servers' is unknown"),
        (CLEAN.replace('"', ""), "line 5: model.classes: '3' is in a column with no heading"),
    ],
)
def test_what_could_change_the_answer_is_refused(read, content, message):
    with pytest.raises(SpecError) as refusal:
        read(content)
    assert message in str(refusal.value)


def test_a_class_without_jobs_is_pointed_out(read):
    (warning,) = (
        read(CLEAN.replace("0.05", "n/a").replace("010", "doctor"), STATIONS[:2])
        .tasks[0]
        .question.model.warnings()
    )
    assert "Class 'urgent' has no jobs" in warning
