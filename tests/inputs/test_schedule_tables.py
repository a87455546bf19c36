import datetime

import numpy as np
import pandas as pd
import pytest

from rbmcli.errors import SpecError
from tests.inputs.forms import excel, network, saved

RATES = {"0": 4.0, "60": 6.5, "120": 0.0}
FRAME = pd.DataFrame({"time": [0, 60, 120], "rate": [4, 6.5, 0]})
CLEAN = FRAME.to_csv(index=False)
FORMS = {
    "clean": CLEAN,
    "no headings": "0,4\n60,6.5\n120,0\n",
    "headings in another language": "Zeit;Anrufe\n0;4\n60;6,5\n120;0\n",
    "rate first": FRAME[["rate", "time"]].to_csv(index=False),
    "with an index": FRAME.to_csv(),
    "a Series saved": FRAME.set_index("time").rename_axis(None).rate.rename(None).to_csv(),
    "aligned": FRAME.to_string(index=False),
    "two rows": "time,0,60,120\nrate,4,6.5,0\n",
    "title, comment and note": "Calls in May 2026\n\n"
    + CLEAN.replace("60,", "#30,9\n60,")
    + "Source: log, 2026\n",
    "a column of remarks": FRAME.assign(remark=["quiet", "", "closed"]).to_csv(index=False),
    "beside the servers": FRAME.assign(agents=[3, 5, 1]).to_csv(index=False),
    "from and to": "from,to,rate\n0,60,4\n60,120,6.5\n120,180,0\n",
    "spans": "interval,rate\n0-60,4\n60-120,6.5\n120-180,0\n",
    "hours": "hour,Calls per hour\n0,240\n1,390\n2,0\n",
    "units in headings": "Start (h),Rate (per min)\n0,4\n1,6.5\n2,0\n",
    "a row of units": "time,rate\nh,1/h\n0,240\n1,390\n2,0\n",
    "units in cells": "time,rate\n0,240/h\n1 h,6.5/min\n120 min,0\n",
    "counts": "time,Calls per 30 min\n0,120\n60,195\n120,0\n",
    "a clock": "time,rate\n00:00,4\n01:00,6.5\n02:00,0\n",
    "spans on a clock": "time,rate\n00:00-01:00,4\n01:00-02:00,6.5\n02:00-03:00,0\n",
    "a clock of twelve hours": "time,rate\n12:00 AM,4\n1 am,6.5\n2:00 AM,0\n",
    "workbook": excel(stations=pd.DataFrame({"name": ["a"], "servers": [1], "service_mean": [1]}), day=FRAME),
    "workbook with times of day": excel(day=FRAME.assign(time=[datetime.time(h) for h in range(3)])),
    "DataFrame": FRAME,
    "DataFrame indexed by time": FRAME.set_index("time"),
    "Series": pd.Series([4, 6.5, 0], index=[0, 60, 120]),
    "array": np.array(FRAME),
    "mapping with units": {"0": "240/h", "1 h": 6.5, "2:00": 0},
}


def desk(**keys):
    keys = {"name": "desk", "service_mean": 0.1, "arrival_rate": 1} | keys
    return network({"time": 180, "unit": "min"}, stations=[keys]).tasks[0].question.model.stations[0]


@pytest.mark.parametrize("form", FORMS)
def test_a_form_of_the_table_gives_the_same_schedule(tmp_path, form):
    assert desk(arrival_rate=saved(tmp_path, FORMS[form])).arrival_rate == RATES


@pytest.mark.parametrize(
    "text",
    ["0: 4; 60: 6.5; 120: 0", "{0: 240/h, 1 h: 6.5/min, 2 h: 0}", "0:00: 240; 1:00: 390; 2:00: 0 per hour"],
)
def test_a_schedule_may_stand_in_one_cell(text):
    assert desk(arrival_rate=text).arrival_rate == RATES


def test_one_table_may_give_both_the_arrivals_and_the_servers(tmp_path):
    path = saved(tmp_path, FORMS["beside the servers"])
    station = desk(arrival_rate=path, servers=path)
    assert (station.arrival_rate, station.servers) == (RATES, {"0": 3, "60": 5, "120": 1})


def test_a_column_that_may_hold_counts_is_pointed_out(tmp_path, caplog):
    desk(arrival_rate=saved(tmp_path, CLEAN.replace("rate", "calls")))
    assert "'calls' is read as arrivals per unit of time" in caplog.text


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            "time,rate\n0,4\n60,\n120,1\n",
            "line 3: model.stations.1.arrival_rate: station 'desk' (row 1): this row has no",
        ),
        ("time,rate\n0,n/a\n60,4\n", "line 2"),
        ("time,rate\n0,4\n60,5\n120,\n", "line 4"),
        ("time,rate\n0,4\n60,-1\n", "line 3"),
        ("time,rate\n0,4\n60,5\n30,1\n", "the time 30 does not come after 60"),
        ("time,rate\n08:00,4\n09:00,5\n", "it begins at 480"),
        ("time,rate\n0,4\n60,5\nTotal,9\n", "'Total' is not a time"),
        ("time,rate\n0,4\n60,5,5\n", "it is not clear which columns"),
        ("time,Monday,Tuesday\n0,4,5\n", "it is not clear which columns"),
        ("time,agents\n0,4\n", "it is not clear which columns"),
        ("time,interarrival\n0,4\n", "is not the arrival_rate"),
        ("time,Spacing (min)\n0,4\n", "is in minutes"),
        ("time,mean gap\n0,4\n", "holds gaps"),
        ("time,rate\n0000,4\n0830,5\n", "'0000' is not a time"),
        ("time,rate\n0,4\nafter the lunch break,5\n", "line 3"),
        ("from,to,rate\n0,60,4\n90,120,5\n", "the one before ends at 60"),
    ],
)
def test_what_could_change_the_answer_is_refused(tmp_path, content, message):
    with pytest.raises(SpecError) as refusal:
        desk(arrival_rate=saved(tmp_path, content))
    assert message in str(refusal.value)
