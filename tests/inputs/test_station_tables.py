import io

import pandas as pd
import pytest

from rbmcli.errors import SpecError
from tests.inputs.forms import excel, identity, network, saved

HEADINGS = "name,arrival_rate,arrival_scv,service_mean,service_scv,to"
ROWS = """
cut,0.16,0.64,5,0.25,weld
weld,,,5.5,1,inspect
inspect,,,4.5,0.25,pack: 0.88; rework: 0.1
rework,,,45,4,inspect
pack,,,5.25,0,
"""
CLEAN = HEADINGS + ROWS
FRAME = pd.read_csv(io.StringIO(CLEAN))
TEXTS = pd.read_csv(io.StringIO(CLEAN), dtype=str)


def csv(frame=FRAME, without=(), **columns):
    return frame.assign(**columns).drop(columns=list(without)).to_csv(index=False)


def headed(**names):
    return FRAME.rename(columns=names).to_csv(index=False)


SAME = {
    "next": headed(to="next"),
    "destination": headed(to="Destination", name="Station"),
    "ca2 and cs2": headed(arrival_scv="ca2", service_scv="cs2"),
    "superscripts": headed(arrival_scv="Ca\u00b2", service_scv="c_s^2", arrival_rate="\u03bb"),
    "in words": headed(name="Work centre", service_mean="Avg. processing time", to="Next station"),
    "words and tabs": headed(service_mean="Service mean", service_scv="Service SCV").replace(",", "\t"),
    "camel case": headed(service_mean="meanServiceTime", arrival_rate="arrivalRate", to="nextStation"),
    "cv": csv(without=["service_scv"], cv=[0.5, 1, 0.5, 2, 0]),
    "cv as a percentage": csv(without=["service_scv"], cv=["50%", "100%", "50%", "200%", "0%"]),
    "arrival cv": csv(without=["arrival_scv"], ca=[0.8, None, None, None, None]),
    "one machine each": csv(machines=1),
    "fifty titles": "Line 2\n" * 50 + CLEAN,
    "commented row": CLEAN + "#oldpack,0.01,,5.2,0.25,pack\n",
    "commented row inside": CLEAN.replace("\nweld", "\n# old,0.01,,5.2,0.25,pack\nweld"),
    "commented headings": "# " + CLEAN,
    "old headings in a comment": "# name,to,service_mean,arrival_rate,arrival_scv,service_scv\n" + CLEAN,
    "source": CLEAN + "\nSource: plant survey 2026\n",
    "source, padded": CLEAN + ",,,,,\nSource: plant survey 2026,,,,,\n",
    "sentence": CLEAN + "All times were measured in May, June and July.\n",
    "footnotes": CLEAN + "\nNotes\n1. Rework is done by hand\n2. Checked in 2026\n",
    "note of two lines": csv(notes=["checked\nin May, twice", "", "", "", ""]),
    "machine id": csv(machine_id="M1"),
    "numbered machine id": csv(machine_id=[101, 102, 103, 104, 105]),
    "owner and cost": csv(owner="Kim", hourly_cost=40.5),
    "note that names stations": csv(comment=["weld", "cut", "", "", ""]),
    **{f"{mark} for empty": FRAME.to_csv(index=False, na_rep=mark) for mark in ("-", "n/a", "NaN", "NULL")},
    "percentages": CLEAN.replace("0.88", "88%").replace("0.1\n", "10%\n"),
    "exits": CLEAN.replace("0,\n", "0,Exit\n").replace("0.1\n", "0.1; exit: 0.02\n"),
    "fcfs and no limit": csv(discipline="FCFS", capacity="\u221e"),
    "markdown": "".join(
        f"| {line.replace(',', ' | ')} |\n"
        for line in [HEADINGS, ",".join(["---"] * 6), *ROWS.split("\n")[1:]]
    ),
    "headings down the side": TEXTS.T.to_csv(header=False),
    "workbook": excel(Sheet1=FRAME),
    "workbook with other sheets": excel(about=pd.DataFrame({"total": ["=1+1"]}), line=FRAME),
    "DataFrame": FRAME,
    "a DataFrame's records": FRAME.to_dict("records"),
    "DataFrame of text": TEXTS,
    "DataFrame with names as its index": FRAME.set_index("name"),
    "DataFrame with nullable types": FRAME.convert_dtypes(),
    "DataFrame of single precision": FRAME.astype(dict.fromkeys(FRAME.columns[1:5], "float32")),
    "DataFrame with mappings": FRAME.assign(
        to=["weld", "inspect", {"pack": 0.88, "rework": 0.1}, ["inspect"], None]
    ),
}
IN_MINUTES = {
    "one cell": CLEAN.replace(",5,", ",5 min,"),
    "every cell": csv(service_mean=TEXTS.service_mean + "min", arrival_rate=TEXTS.arrival_rate + "/min"),
    "headings": headed(service_mean="Service mean (min)", arrival_rate="Arrivals per minute"),
    "suffixes": headed(service_mean="service_mean_minutes", arrival_rate="arrival_rate [1/min]"),
    "a row of units": HEADINGS + "\n,1/min,,min,," + ROWS,
    "a rate per hour": headed(service_mean="Service mean (min)").replace("0.16", "9.6/h"),
    "mixed cells": csv(
        service_mean=["5 min", "330 s", "4.5 minutes", "0.75 h", "5 min 15 s"],
        arrival_rate=["9.6 per hour", None, None, None, None],
    ),
    "on a clock": csv(
        service_mean=["0:05:00", "0:05:30", "0:04:30", "0:45:00", "0:05:15"],
        arrival_rate=TEXTS.arrival_rate + "/min",
    ),
    "timedeltas": FRAME.assign(
        service_mean=pd.to_timedelta(FRAME.service_mean, "min"), arrival_rate=TEXTS.arrival_rate + "/min"
    ),
}


@pytest.fixture
def read(tmp_path):
    return lambda content: network(stations=saved(tmp_path, content))


@pytest.mark.parametrize("form", [*SAME, *IN_MINUTES])
def test_a_form_of_the_table_gives_the_same_task(read, form):
    experiment = read({**SAME, **IN_MINUTES}[form])
    assert identity(experiment) == identity(read(CLEAN))
    assert experiment.resolved.get("unit") == ("minutes" if form in IN_MINUTES else None)


def test_a_note_says_how_each_heading_was_taken(read):
    (note,) = read(headed(to="next", service_mean="AHT", service_scv="cv")).notes
    assert note.endswith(
        "line 1: reading 'AHT' as service_mean; 'cv' as the root of service_scv; 'next' as to."
    )


def test_the_usual_names_reach_the_model(read):
    table = "Station,Arrivals,Mean,SD,Agents\ndesk,2,1.5,0.75,4\n"
    (desk,) = read(table).tasks[0].question.model.stations
    assert (desk.arrival_rate, desk.service_mean, desk.service_sd, desk.servers) == (2, 1.5, 0.75, 4)


@pytest.mark.parametrize(
    "names", [["010", "020"], ["1.1", "1.10"], ["1e3", "1000"], ["#1", "#2"], ["NA", "no"]]
)
def test_a_name_is_the_text_that_was_typed(read, names):
    table = "name,arrival_rate,service_mean,to\n{0},1,0.5,{1}\n{1},,0.5,\n".format(*names)
    first, second = read(table).tasks[0].question.model.stations
    assert [first.name, second.name, first.to] == [*names, {names[1]: 1}]


@pytest.mark.parametrize(
    ("columns", "service"),
    [
        ("mean,sd,distribution\nd,0.1,3,1,Log-normal", {"dist": "lognormal", "mean": 3, "sd": 1}),
        ("mean,distribution\nd,0.1,3,constant", {"dist": "deterministic", "value": 3}),
        ('service\nd,0.1,"TRIA(1, 2, 6)"', {"dist": "triangular", "low": 1, "mode": 2, "high": 6}),
        ('service\nd,0.1,"uniform(min=1, max=2)"', {"dist": "uniform", "low": 1, "high": 2}),
        ("service\nd,0.1,{data}", {"dist": "empirical", "values": [2.5, 4]}),
    ],
)
def test_a_distribution_may_be_written_in_the_usual_ways(read, tmp_path, columns, service):
    table = "name,arrival_rate," + columns.format(data=saved(tmp_path, "took\n2.5\n4\n", "data"))
    assert identity(read(table)) == identity(read([{"name": "d", "arrival_rate": 0.1, "service": service}]))


@pytest.mark.parametrize(
    ("keys", "remedy"),
    [
        ({"next": "d"}, "Write 'to'"),
        ({"service_cv": 2}, "Square it, and write 'service_scv'"),
        ({"patience": {"dist": "lognormal", "mean": 1, "cv": 2}}, "Square it, and write 'scv'"),
        ({"patience": {"dist": "exponential", "rate": 1}}, "Use one of: dist, mean."),
        ({"service_mean": 0}, "Give a number above 0"),
    ],
)
def test_a_slip_in_a_spec_gets_a_remedy_that_keeps_the_meaning(read, keys, remedy):
    with pytest.raises(SpecError) as refusal:
        read([{"name": "d", "arrival_rate": 0.1, "service_mean": 1} | keys])
    assert remedy in str(refusal.value)


def test_names_in_a_spec_are_as_typed_too(rbm, write):
    spec = """
        model:
          kind: network
          stations:
            - {name: 010, arrival_rate: 1, service_mean: 0.5, to: {020: 0.9}}
            - {name: 020, service_mean: 0.5}
    """
    shown = rbm("check", write("spec.yaml", spec), "--set", "model.stations.020.service_mean=1")
    assert "020, with utilisation 0.9" in shown.stdout


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            headed(to="hand-over"),
            "'hand-over' is unknown, and it holds the names of stations",
        ),
        (headed(service_scv="servce_scv"), "Write 'service_scv' if"),
        (CLEAN + "#2 press,0.01,,5,1,pack\n", "'#2 press' may be a name or a comment"),
        (CLEAN.replace("0.1\n", "0.1; exit: 0.2\n"), "sum to 1.18"),
        ("Line 2\n" * 51 + CLEAN, "51 rows of titles above them, and the limit is 50"),
        (FRAME[:0], "the DataFrame is empty"),
        (csv(buffer=5), "Write 'capacity'"),
        (csv(nurses=2), "Write 'servers'"),
        (csv(probability=0.9), "Give the probabilities in the column 'to'"),
        (csv(setup_time=2), "looks as if it mattered"),
        (csv(unit="min"), "it holds units"),
        (csv(next="pack"), "the column to is repeated"),
        (headed(arrival_scv="cv", service_scv="cs2"), "may be about the arrivals or the service"),
        (headed(service_mean="Service mean (per hour)"), "which is not per hour"),
        (CLEAN.replace(",5,", ",5/h,"), "line 2: model.stations.1.service_mean: '5/h' is a rate, not a time"),
        (CLEAN.replace(",5,", ",5:30,"), "line 2: model.stations.1.service_mean: the unit of '5:30' is not"),
        (CLEAN.replace(",5,", ",5 months,"), "the unit of '5 months' is not clear"),
        (CLEAN.replace(",5,", ",5 min,").replace("0.16", "9.6/h"), "line 3: model.stations.2.service_mean"),
        (CLEAN.replace("weld,,", "#weld,,").replace(",weld", ",wield"), "no station is named 'wield'"),
        (FRAME.assign(service_mean=[5, -1, 1, 1, 1]), "row 2 of the DataFrame"),
    ],
)
def test_what_could_change_the_answer_is_refused(read, content, message):
    with pytest.raises(SpecError) as refusal:
        read(content)
    assert message in str(refusal.value)
    assert refusal.value.remedy


def test_a_long_line_with_feedback_has_the_flows_of_its_traffic_equations(read):
    rows = [f"s{i},{int(i == 0)},0.1,{f's{i + 1}' if i < 499 else 's0: 50%'}" for i in range(500)]
    model = read("\n".join(["name,arrival_rate,service_mean,to", *rows])).tasks[0].question.model
    assert model.traffic_until(1).visits == pytest.approx([2] * 500)
